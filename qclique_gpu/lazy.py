"""A cached property that takes no lock."""

import functools
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class cached_property(functools.cached_property[Value], Generic[Value]):
    """A `functools.cached_property` with no lock, as in Python 3.12.

    In 3.11 all instances share a lock, so a getter that waits for another thread can deadlock.
    """

    def __get__(self, instance: Any, owner: Any = None) -> Value:  # type: ignore[override]
        if instance is None:
            return self  # type: ignore[return-value]
        value = vars(instance)[self.attrname or ""] = self.func(instance)
        return value
