"""Patterns, the charging rule, and the audit that holds them to account."""

import dataclasses
import itertools
from collections import Counter

import numpy as np
import pytest

import qclique_gpu as qc
import reference
from qclique_gpu.algorithms.traffic import audit, meter
from qclique_gpu.algorithms.traffic.audit import Audit, AuditError
from qclique_gpu.algorithms.traffic.exchange import BIT, Exchange, Span, weight_span
from qclique_gpu.algorithms.traffic.layout import Grid, Partition
from qclique_gpu.algorithms.traffic.patterns import (
    Broadcast,
    GroupLists,
    LegsToWorkers,
    PairsToSearchers,
    RowLists,
    Transpose,
)
from qclique_gpu.algorithms.traffic.transport import Transport
from qclique_gpu.backends import cpu_backend
from qclique_kernels.semiring import infinity


@pytest.mark.parametrize(("size", "blocks"), [(1, 1), (7, 3), (12, 4), (3, 5), (100, 7)])
def test_partitions(size, blocks):
    partition = Partition(size, blocks)
    members = [list(range(partition.start(b), partition.start(b + 1))) for b in range(blocks)]
    assert list(itertools.chain(*members)) == list(range(size))
    assert all(partition.block_of(i) == b for b, block in enumerate(members) for i in block)
    assert partition.largest == max(map(len, members)) <= min(map(len, members)) + 1


def patterns(n):
    grid = Grid(Partition(3 * n, 2), Partition(3 * n, 3), 4)
    active = np.random.default_rng(n).random((4, 4)) < 0.5
    yield from (
        Broadcast(n, 3 * n, 2),
        Broadcast(n, 1),
        Transpose(n),
        LegsToWorkers(n, grid, "left"),
        LegsToWorkers(n, grid, "right"),
    )
    yield from (PairsToSearchers(n, grid, grid.coarse.largest), RowLists(n, grid, False), RowLists(n, grid, True))
    yield from (GroupLists(n, grid, 3, 50), GroupLists(n, grid, 4, 7, active.tobytes()))


def cell_by_cell(pattern):
    links = Counter()
    for cell in itertools.product(*(range(axis.size) for axis in pattern.axes)):
        blocks = [axis.block_of(index) for axis, index in zip(pattern.axes, cell, strict=True)]
        sender, receiver = (endpoint % pattern.n for endpoint in pattern.route(*blocks))
        links[sender, receiver] += int(sender != receiver and pattern.words(*blocks) > 0)
    node_loads = [
        sum(words for link, words in links.items() if link[side] == node)
        for side in (0, 1)
        for node in range(pattern.n)
    ]
    return max(links.values()), max(node_loads), links.total()


@pytest.mark.parametrize("n", [1, 2, 5, 6, 11, 17])
def test_loads_are_counted_exactly_and_bounded_by_their_closed_forms(n):
    for pattern in patterns(n):
        load = Transport(n, 1, cpu_backend()).load(pattern)
        assert load == cell_by_cell(pattern) == meter.CountingMeter(n, 1).load(pattern)
        assert all(counted <= bound for counted, bound in zip(load, pattern.load_bound(), strict=True))


def test_the_cheaper_route_is_charged():
    pairs = Grid(Partition(10, 1), Partition(10, 1), 2)
    network = Transport(10, 4, cpu_backend())
    # Two nodes swap 100 bytes: 200 rounds on their link, but 2·⌈200/10⌉ by the relay.
    assert network.charge(Exchange("relayed", GroupLists(10, pairs, 2, 100), Span(0, 255)), times=3) == 40
    assert network.charge(Exchange("direct", Broadcast(10, 10), Span(0, 255), quantum=True)) == 2
    assert network.ledger.phases == {"relayed": qc.Cost(120, 3 * 1600, 0), "direct": qc.Cost(2, 0, 90 * 8)}
    assert (network.ledger.rounds, network.ledger.bits, network.ledger.qubits) == (122, 4800, 720)


def test_a_width_comes_from_the_range():
    assert [span.width for span in (BIT, Span(0, 0), Span(0, 255), weight_span(127), weight_span(128))] == [
        1,
        1,
        8,
        8,
        9,
    ]


@pytest.mark.parametrize(("n", "bandwidth", "bound"), [(2, 1, 3), (5, 3, 100), (11, 4, 2**59), (6, 1000, 9)])
def test_an_audit_delivers_every_cell(n, bandwidth, bound):
    random, network = np.random.default_rng(n), Transport(n, bandwidth, cpu_backend(), audit=True)
    for pattern, backwards in itertools.product(list(patterns(n))[:-1], (False, True)):
        cells = random.choice([-bound, 0, 1, bound, infinity(np.int64)], [axis.size for axis in pattern.axes])
        arrived = network.send(Exchange("test", pattern, weight_span(bound), tag=5, backwards=backwards), cells)
        assert np.array_equal(arrived, cells)
        assert not np.shares_memory(arrived, cells)


WEIGHTS = reference.random_weights(np.random.default_rng(0), 27)


def tampered(monkeypatch, builder, change):
    original = getattr(audit, builder)
    monkeypatch.setattr(audit, builder, lambda *arguments: change(original(*arguments)))


@pytest.mark.parametrize("builder", ["direct_schedule", "relay_schedule"])
def test_the_audit_catches_two_words_in_one_slot(monkeypatch, builder):
    def collide(schedule):
        links, firsts = schedule.hops[-1]
        links[-1], firsts[-1] = links[0], firsts[0]
        return schedule

    tampered(monkeypatch, builder, collide)
    with pytest.raises(AuditError, match=r"link from node \d+ to node \d+ is overloaded in round \d+"):
        qc.apsp(WEIGHTS, method="scan", audit=True)


def test_the_audit_catches_a_ledger_that_charges_one_round_too_few(monkeypatch):
    charge = meter.Meter.charge
    monkeypatch.setattr(meter.Meter, "charge", lambda self, exchange, times=1: charge(self, exchange, times) - 1)
    for method in ("broadcast", "quantum"):
        with pytest.raises(AuditError, match="overloaded"):
            qc.apsp(WEIGHTS, method=method, audit=True)


def test_the_audit_catches_a_word_left_out_of_the_schedule(monkeypatch):
    def drop(schedule):
        hops = tuple((links[1:], firsts[1:]) for links, firsts in schedule.hops)
        return dataclasses.replace(schedule, starts=schedule.starts[1:], lengths=schedule.lengths[1:], hops=hops)

    tampered(monkeypatch, "direct_schedule", drop)
    with pytest.raises(AuditError, match="drops a word"):
        qc.apsp(WEIGHTS, method="semiring", audit=True)


def make_links_lossy(monkeypatch, n):
    """The routing kernel loses the later half of every transfer of more than n² words."""
    scatter = cpu_backend().scatter_bits

    def lossy(source, starts, target, node_loads, lengths):
        kept = slice(len(lengths) // 2 if len(lengths) > n**2 else None)
        scatter(source, starts[kept], target, node_loads[kept], lengths[kept])

    monkeypatch.setattr(cpu_backend(), "scatter_bits", lossy)


def test_the_audit_catches_a_word_lost_on_the_way(monkeypatch):
    make_links_lossy(monkeypatch, len(WEIGHTS))
    with pytest.raises(AuditError, match=r"load blocks: a word from node \d+ to node \d+ did not arrive"):
        qc.apsp(WEIGHTS, method="semiring", audit=True)


@pytest.mark.parametrize("name", reference.NETWORK)
def test_nodes_compute_on_what_arrives(monkeypatch, name):
    # Below 64 vertices `minimum` has one group, and so makes no copies to lose.
    weights = reference.random_weights(np.random.default_rng(0), 64) if name == "minimum" else WEIGHTS
    make_links_lossy(monkeypatch, len(weights))
    monkeypatch.setattr(Audit, "_confirm", lambda *arguments: None)
    a = np.abs(np.where(np.isinf(weights), 9, weights))
    product = qc.distance_product(a, a, audit=True, seed=0, **reference.NETWORK[name]).matrix
    assert not np.array_equal(product, reference.min_plus(a, a))


def test_the_audit_refuses_a_value_outside_its_range():
    with pytest.raises(AuditError, match="outside its announced range"):
        Transport(2, 1, cpu_backend(), audit=True).send(Exchange("test", Transpose(2), Span(0, 3)), np.full((2, 2), 4))


def test_padded_buffers_travel_once_and_are_charged_every_time(monkeypatch):
    moved, scatter = [], cpu_backend().scatter_bits
    monkeypatch.setattr(cpu_backend(), "scatter_bits", lambda *parts: (moved.append(parts[-1].sum()), scatter(*parts)))
    network = Transport(4, 2, cpu_backend(), audit=True)
    query = Exchange("queries", GroupLists(4, Grid(Partition(4, 1), Partition(4, 4), 4), 4, 10), Span(0, 7), 2, True)
    network.send_buffers(query, 5)
    network.send_buffers(query, 2)
    assert moved == [12 * 10 * 5] * 2  # onto the links, and into the inboxes
    assert network.ledger.phases == {"queries": qc.Cost(7 * 25, 0, 7 * 600)}
