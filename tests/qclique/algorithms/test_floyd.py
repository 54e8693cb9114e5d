"""`floyd`, and the closed forms of the patterns that it and its rivals bill."""

from itertools import product

import numpy as np
import pytest

import qclique_gpu as qc
import reference
from qclique_gpu.algorithms import floyd
from qclique_gpu.algorithms.common.options import Options
from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.common.rectangles import cheapest_tiling
from qclique_gpu.algorithms.improved.minimum_plan import MinimumPlan, minimum_grid
from qclique_gpu.algorithms.tasks import plan_closure
from qclique_gpu.algorithms.traffic.homes import AllToGroups, HomesToWorkers, RowsToHomes
from qclique_gpu.algorithms.traffic.layout import Grid, Partition
from qclique_gpu.algorithms.traffic.patterns import (
    Broadcast,
    GroupAllToAll,
    GroupLists,
    HRelation,
    LegsToWorkers,
    PairsToSearchers,
    Pattern,
    RowLists,
    Transpose,
)
from qclique_gpu.algorithms.traffic.tiling import DealtToWorkers, Redistribute, RowOwners


@pytest.mark.parametrize(("side", "steps"), [(1, 2), (2, 3), (3, 2), (4, 5), (2, 11)])
@pytest.mark.parametrize("audit", [False, True])
def test_any_tiles_and_pivot_blocks(monkeypatch, side, steps, audit):
    monkeypatch.setattr(floyd, "cheapest_floyd", lambda *arguments: floyd.BlockedFloydWarshall(*arguments, side, steps))
    weights = reference.random_weights(np.random.default_rng(steps), 22, density=0.15)
    result = qc.apsp(weights, method="floyd", audit=audit, paths=True)
    reference.assert_shortest_paths(result, weights)
    assert np.array_equal(result.distances, reference.distances(weights))
    assert result.ledger == qc.estimate(22, int(abs(weights[np.isfinite(weights)]).max()), "floyd", paths=True)
    for cycle in ([21], [0, 1], [3, 19, 7], list(range(22))):
        cyclic = np.where(np.isfinite(weights), -30 if len(cycle) == 22 else 99, np.inf)
        cyclic[cycle, np.roll(cycle, -1)] = [-len(cycle), *[1] * (len(cycle) - 1)]
        with pytest.raises(qc.NegativeCycleError):
            qc.apsp(cyclic, method="floyd", audit=audit)


def test_it_takes_half_of_kleene_s_rounds():
    assert 1.8 * qc.estimate(1e20, "n", "floyd").rounds <= qc.estimate(1e20, "n", "kleene").rounds
    # 4.33·n^⅓ words, each twice as wide as a link.
    assert qc.estimate(1e90, "n", "floyd").rounds == pytest.approx(2 * 4.33e30, rel=0.01)


@pytest.mark.parametrize("n", [10**9, 10**14, 10**20])
def test_no_other_number_of_steps_is_much_cheaper(n):
    way = plan_closure(Options("floyd"), n, n).solver
    others = (floyd.BlockedFloydWarshall(way.problem, n, way.side, round(1.3**power)) for power in range(3, 45))
    assert way.rounds <= 1.03 * min(other.rounds for other in others)


def every_pattern(n, size, coarse):
    grid = Grid(Partition(size, coarse), Partition(size, min(size, n // coarse**2)), n // coarse**2)
    tiles = [HomesToWorkers(n, grid, side) for side in ("left", "right", "pairs")]
    yield from (*tiles, *(RowsToHomes(n, size, tile.stride, coarse) for tile in tiles), AllToGroups(n, grid, 1, 3))
    yield from (
        LegsToWorkers(n, grid, "left"),
        LegsToWorkers(n, grid, "right"),
        RowLists(n, grid, False),
        RowLists(n, grid, True),
    )
    yield from (PairsToSearchers(n, grid, 2), GroupLists(n, grid, 1, 5), Broadcast(n, size), Transpose(n))
    yield from (GroupAllToAll(n, coarse, n // coarse, 3), HRelation(n, size, 7))
    for sizes in ((size, size, size), (coarse, size, n), (n, 2 * coarse, size)):
        tiling = cheapest_tiling(n, *sizes)
        for multicast in (tiling.left(n), tiling.right(n), tiling.pairs(n)):
            shape = multicast.homes.rows.size, multicast.homes.columns.size
            yield from (
                multicast,
                Redistribute(n, *shape, RowOwners(shape[1]), multicast.homes),
                Redistribute(n, *shape, multicast.homes, DealtToWorkers(multicast)),
            )


@pytest.mark.parametrize("n", [16, 32, 64, 128, 25, 36, 81, 100, 17, 61, 127])
def test_closed_forms_at_powers_of_two_squares_and_primes(n):
    for size, coarse in product((n, n // 2, n // 2 + 1), (1, 2, 4)):
        for pattern in every_pattern(n, size, coarse):
            counted = Pattern.count(pattern, np.bincount)
            assert all(np.less_equal(counted, pattern.load_bound())), pattern
            assert pattern.count(np.bincount).total == counted.total, pattern


@pytest.mark.parametrize(("n", "coarse"), [(2**12, 2), (2**12, 4), (60**2, 3), (4099, 2)])
def test_a_column_s_words_on_one_home(n, coarse):
    grid = Grid(Partition(n // 2, coarse), Partition(n // 2, 16), n // coarse**2)
    plan = MinimumPlan(Problem(plan_closure(Options("minimum"), n, 9).params, 9), grid, balanced=True)
    left, right = plan.loading.patterns
    along = np.arange(grid.fine.largest)
    homes = left.route(0, 0, along)[0] % n, right.route(0, along, 0)[0] % n
    assert [np.bincount(nodes).max() for nodes in homes] == [left.congestion, right.congestion]


def test_the_sample_s_legs_are_padded_for_a_congested_home():
    n = 2**89
    problem = Problem(plan_closure(Options("minimum"), n, n).params, n * n)
    plan = MinimumPlan(problem, minimum_grid(n, n // 4, 2**32, 2**33), balanced=True)
    left, right = (exchange.pattern.length for exchange, _ in list(plan.loading_exchanges())[:2])
    assert left < 1000 < 16_000_000 < plan.loading.patterns[1].congestion <= right
