"""Steps 3 and 4 of `shuffle`: one Grover search on every link. Only the live items are followed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qclique_gpu.algorithms.common.run import SearchCircuits
from qclique_gpu.algorithms.improved.shuffle_plan import ShufflePlan
from qclique_kernels.arrays import HostArray


class Items(NamedTuple):
    """Some of a group's items, in columns. An item is a worker and a pair, with that worker's least sum for it.

    It is *live* while that value is below the pair's threshold T.
    """

    workers: HostArray
    pairs: HostArray
    values: HostArray

    @classmethod
    def where(cls, chosen: HostArray, values: HostArray) -> "Items":
        """The items at the `chosen` places of values[worker, pair]."""
        places = np.flatnonzero(chosen)
        workers, pairs = np.divmod(places, values.shape[1])
        return cls(workers, pairs, values.ravel()[places])

    def select(self, chosen: HostArray) -> "Items":
        places = np.flatnonzero(chosen)
        return Items(*(column[places] for column in self))

    def lower_thresholds(self, best: HostArray) -> None:
        """Lower each pair's T, in `best`, to these items' values."""
        np.minimum.at(best, self.pairs, self.values)


def measure_buckets(
    circuits: SearchCircuits, random: np.random.Generator, buckets: HostArray, addresses: int, iterations: int
) -> HostArray:
    """Which live items an attempt finds: in each bucket, with the device's probability, one of them at random."""
    if not len(buckets):
        return np.zeros(0, np.bool_)
    counts, coins = np.bincount(buckets), random.random(len(buckets))
    highest = np.zeros(len(counts))
    np.maximum.at(highest, buckets, coins)
    found = coins == highest[buckets]
    live = np.minimum(counts[buckets[found]], addresses)
    cases = [(t, iterations) for t in range(1, live.max() + 1)]
    found[found] = random.random(len(live)) >= circuits.misses(addresses, cases)[live - 1]
    return np.asarray(found)


class GroupSearch:
    """One group's searches, stage by stage.

    values[worker, pair] are its items, and best[pair] is T, which falls as the stages go by. nodes[pair] is the node
    that has the pair.
    """

    def __init__(
        self,
        plan: ShufflePlan,
        circuits: SearchCircuits,
        random: np.random.Generator,
        values: HostArray,
        best: HostArray,
    ) -> None:
        self._plan, self._circuits, self._random, self._values, self.best = plan, circuits, random, values, best
        self.nodes = plan.deal(random, len(best))

    def buckets(self, items: Items) -> HostArray:
        """Each item's bucket: the number of the link from its pair's node to its worker."""
        return np.asarray(self.nodes[items.pairs] * self._plan.workers + items.workers)

    def live(self) -> Items:
        """The live items, whatever their stage."""
        return Items.where(self._values < self.best, self._values)

    def stages(self) -> Iterator[Items]:
        """Run the stages, and yield each one's live items at its start and after each attempt."""
        plan, random = self._plan, self._random
        draws = random.random(self._values.shape, np.float32)
        done = draws < plan.shares[0]
        self._send_first_stage(Items.where(done, self._values))
        for stage, share in zip(plan.stages, plan.shares[1:], strict=True):
            before, done = done, draws < share
            yield (live := Items.where((done ^ before) & (self._values < self.best), self._values))
            for iterations in stage.attempts:
                self.nodes = plan.deal(random, len(self.best))
                found = measure_buckets(self._circuits, random, self.buckets(live), stage.addresses, iterations)
                live.select(found).lower_thresholds(self.best)
                yield (live := live.select(live.values < self.best[live.pairs]))

    def _send_first_stage(self, items: Items) -> None:
        """Send the first stage's values with no search, as far as each link's capacity goes."""
        buckets = self.buckets(items)
        sent = np.bincount(buckets, minlength=1)[buckets] <= self._plan.first_capacity
        crowded = np.flatnonzero(~sent)
        crowded = crowded[np.argsort(buckets[crowded], kind="stable")]
        rank_in_bucket = np.arange(len(crowded)) - buckets[crowded].searchsorted(buckets[crowded])
        sent[crowded] = rank_in_bucket < self._plan.first_capacity
        items.select(sent).lower_thresholds(self.best)
