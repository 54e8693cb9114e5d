"""Takes a circuit's operations, and gives the cache shared by all circuits of the same *structure*.

A circuit's structure is all of it but its parameters' values. The least recently used structures are evicted first.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from threading import Lock
from typing import Any, TypeVar

from cachetools import LRUCache
from pennylane.operation import Operator

from qclique_gpu.frontend.keys import key_of
from qclique_gpu.limits import collector_paused

Value = TypeVar("Value")

#: The cache holds about this many steps in all, at a few hundred bytes each. Each structure counts for at least 1/256.
MAX_STEPS = 2**19
_BYTES_PER_STEP = 256


class _Key:
    """A structure's key. A long one is slow to hash, so only a sample is hashed, but it is compared in full."""

    def __init__(self, keys: tuple[Hashable, ...], size: int) -> None:
        self.keys, self._hash = keys, hash((len(keys), keys[:: 1 + len(keys) // 500]))
        self.weight = len(keys) // 3 + size // _BYTES_PER_STEP

    @classmethod
    def of(cls, operations: Sequence[Operator]) -> "_Key | None":
        return None if (key := key_of(operations)) is None else cls(*key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Key) or not (self.keys is other.keys or self.keys == other.keys):
            return False
        # The cache compares several times in one look-up, and sharing the tuple makes the rest instant.
        other.keys = self.keys
        return True


class CircuitStructure:
    """What is cached for one structure: one value under each name, with the version that it was made for."""

    def __init__(self, key: _Key | None) -> None:
        self._key = key
        self._entries: dict[str, tuple[Any, Any, int]] = {}

    @property
    def is_cached(self) -> bool:
        """Whether it has a key, by which later circuits can find it."""
        return self._key is not None

    @property
    def weight(self) -> int:
        """Its size, in steps, as counted towards the cache's bound."""
        steps = self._key.weight if self._key else 0
        return max(MAX_STEPS // 256, steps + sum(weight for _, _, weight in list(self._entries.values())))

    def cached(
        self, name: str, version: Any, make: Callable[[], Value], steps: Callable[[Value], Iterable[Any]] = lambda _: ()
    ) -> Value:
        """The value cached under `name` for an equal version, or else make(), which replaces it.

        steps(value) lists what counts towards the cache's bound.
        """
        if (entry := self._entries.get(name)) is None or entry[0] != version:
            value = make()
            weight = sum(map(_weight_of, steps(value))) + _bytes_in(version) // _BYTES_PER_STEP if self._key else 0
            entry = self._entries[name] = version, value, weight
            if weight:
                _store(self)
        return entry[1]


def _weight_of(step: Any) -> int:
    arrays = getattr(step, "kraus", None) or [getattr(step, "data", None)]
    return 1 + sum(getattr(array, "size", 0) for array in arrays) * 16 // _BYTES_PER_STEP


def _bytes_in(version: Any) -> int:
    return sum(map(_bytes_in, version)) if type(version) is tuple else len(version) if type(version) is bytes else 8


_structures: LRUCache[_Key, CircuitStructure] = LRUCache(MAX_STEPS, lambda structure: structure.weight)
_lock = Lock()


def _store(structure: CircuitStructure) -> None:
    """Put a structure in the cache, or put it back so that its new weight counts."""
    assert structure._key is not None
    with _lock, suppress(ValueError):  # larger than the whole cache
        _structures.pop(structure._key, None)
        _structures[structure._key] = structure


def structure_of(operations: Sequence[Operator]) -> CircuitStructure:
    """The operations' structure. It is a new one if they have no key, or if the cache does not hold it."""
    # A key that is already cached is freed before the garbage collector would scan it.
    with collector_paused():
        if (key := _Key.of(operations)) is None:
            return CircuitStructure(None)
        with _lock:
            structure: CircuitStructure | None = _structures.get(key)
    if structure is None:
        _store(structure := CircuitStructure(key))
    return structure
