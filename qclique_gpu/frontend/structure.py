"""What has been worked out for a circuit's *shape*, which is all of it but its parameters' values."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from threading import Lock
from typing import Any, TypeVar

from cachetools import LRUCache
from pennylane.operation import Operator

from qclique_gpu.frontend.keys import key_of
from qclique_gpu.limits import collector_paused

Kept = TypeVar("Kept")

#: The cache holds about this many steps in all, at a few hundred bytes each. No shape counts for less than a 256th.
MAX_STEPS = 2**19
_BYTES_A_STEP = 256


class _Key:
    """A long circuit's key takes a while to hash, so a sample of it serves. It is still compared in full."""

    def __init__(self, keys: tuple[Hashable, ...], size: int) -> None:
        self.keys, self._hash = keys, hash((len(keys), keys[:: 1 + len(keys) // 500]))
        self.weight = len(keys) // 3 + size // _BYTES_A_STEP

    @classmethod
    def of(cls, operations: Sequence[Operator]) -> "_Key | None":
        return None if (key := key_of(operations)) is None else cls(*key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Key) or not (self.keys is other.keys or self.keys == other.keys):
            return False
        # The cache asks several times for one look-up.
        other.keys = self.keys
        return True


class CircuitStructure:
    """It keeps one thing under each name, with the version that it was made for."""

    def __init__(self, key: _Key | None) -> None:
        self._key = key
        self._kept: dict[str, tuple[Any, Any, int]] = {}

    @property
    def is_cached(self) -> bool:
        return self._key is not None

    @property
    def weight(self) -> int:
        steps = self._key.weight if self._key else 0
        return max(MAX_STEPS // 256, steps + sum(weight for _, _, weight in list(self._kept.values())))

    def cached(
        self, name: str, version: Any, make: Callable[[], Kept], steps: Callable[[Kept], Iterable[Any]] = lambda _: ()
    ) -> Kept:
        """What `make` gave for an equal version, or gives now. `steps` lists what counts towards the cache's bound."""
        if (entry := self._kept.get(name)) is None or entry[0] != version:
            made = make()
            weight = sum(map(_weight_of, steps(made))) + _bytes_in(version) // _BYTES_A_STEP if self._key else 0
            entry = self._kept[name] = version, made, weight
            if weight:
                _store(self)
        return entry[1]


def _weight_of(step: Any) -> int:
    arrays = getattr(step, "kraus", None) or [getattr(step, "data", None)]
    return 1 + sum(getattr(array, "size", 0) for array in arrays) * 16 // _BYTES_A_STEP


def _bytes_in(version: Any) -> int:
    return sum(map(_bytes_in, version)) if type(version) is tuple else len(version) if type(version) is bytes else 8


_structures: LRUCache[_Key, CircuitStructure] = LRUCache(MAX_STEPS, lambda shape: shape.weight)
_lock = Lock()


def _store(shape: CircuitStructure) -> None:
    assert shape._key is not None
    with _lock, suppress(ValueError):  # larger than the whole cache
        _structures.pop(shape._key, None)
        _structures[shape._key] = shape


def structure_of(operations: Sequence[Operator]) -> CircuitStructure:
    """A new one if the circuit has no key, or has not been met lately."""
    # A key that is already there is let go before the collector would look through it.
    with collector_paused():
        if (key := _Key.of(operations)) is None:
            return CircuitStructure(None)
        with _lock:
            shape: CircuitStructure | None = _structures.get(key)
    if shape is None:
        _store(shape := CircuitStructure(key))
    return shape
