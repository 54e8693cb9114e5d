"""Each phase's rounds, derived from the rules in docs/model.md with none of the library's patterns or formulas."""

import math
from collections import Counter, defaultdict
from itertools import product

import numpy as np

import qclique_gpu as qc


class Rules:
    def __init__(self, n):
        self.n, self.bandwidth, self.phases = n, math.ceil(math.log2(n)), defaultdict(lambda: [0, 0, 0])

    def exchange(self, phase, messages, times=1, quantum=False):
        """`messages` are (sender, receiver, bits), between vertices or labels."""
        links, sent, received = Counter(), Counter(), Counter()
        for sender, receiver, bits in messages:
            if (sender := sender % self.n) != (receiver := receiver % self.n):
                links[sender, receiver] += bits
                sent[sender] += bits
                received[receiver] += bits
        direct = math.ceil(max(links.values()) / self.bandwidth)
        words = math.ceil(max(*sent.values(), *received.values()) / self.bandwidth)
        self.phases[phase][0] += times * min(direct, 2 * math.ceil(words / self.n))
        self.phases[phase][1 + quantum] += times * links.total()

    def announce(self, phase, bits, speakers=None, times=1):
        self.exchange(phase, [(u, v, bits) for u in range(speakers or self.n) for v in range(self.n)], times)

    def check(self, ledger):
        assert ledger.phases == {phase: qc.Cost(*cost) for phase, cost in self.phases.items()}


def bits_for(values):
    return math.ceil(math.log2(values))


def path(n):
    """Weights up to 3, and a longest path that needs every squaring."""
    return np.where(np.eye(n, k=1), 3, np.inf)


def test_the_quantum_ledger():
    n, size, attempts = 6, 18, 3
    rules = Rules(n)
    coarse, fine = [range(9), range(9, 18)], [range(4), range(4, 9), range(9, 13), range(13, 18)]
    labels = list(enumerate(product(range(2), range(2), range(4))))
    rules.announce("share seed", 64, speakers=1)
    rules.announce("learn W", 6)
    rules.announce("learn W", 2)
    for bound in (3, 6, 12):
        leg, closing = bits_for(2 * bound + 2), bits_for(4 * bound + 3)
        calls = bits_for(4 * bound + 2)  # the binary search; N is too small for a sampled call
        left = [(row, k, leg * len(fine[w])) for k, (u, _, w) in labels for row in coarse[u]]
        right = [(row, k, leg * len(coarse[v])) for k, (_, v, w) in labels for row in fine[w]]
        rules.exchange("load blocks", left, calls)
        rules.exchange("load blocks", right, calls)
        # The cover's probability is clamped, so each searcher gets all 81 pairs of its group.
        rules.exchange("deal pairs", [(row, k, 9 * closing) for k, (u, _, _) in labels for row in coarse[u]], calls)
        # So is the sample's. No worker has 10 log N = 41.7 of the 18 wanted pairs, so all are in class 0 of 0 … 1.
        rules.announce("identify classes", size * (closing + bits_for(size)), speakers=size, times=calls)
        rules.announce("identify classes", 1, speakers=16, times=calls)
        # β is above 81, so each link carries 81 queries: a pair, its weight and an answer.
        query = 81 * (bits_for(81) + closing + 1)
        out = [(k, worker, query) for k, (u, v, _) in labels for worker, (a, b, _) in labels if (a, b) == (u, v)]
        for messages in (out, [(worker, k, bits) for k, worker, bits in out]):
            # On four items, three attempts do best with 0, 1 and 0 iterations.
            rules.exchange("grover iterations", messages, calls, quantum=True)
            rules.exchange("check outcomes", messages, calls * attempts)
        rules.exchange("report pairs", [(k, row, 9) for k, (u, _, _) in labels for row in coarse[u]], calls)
        rules.announce("agree to stop", 2)
    result = qc.apsp(path(n), attempts=attempts, seed=0)
    assert result.squarings == 3
    rules.check(result.ledger)


def test_the_semiring_and_listing_ledgers():
    blocks, labels = [range(9 * i, 9 * i + 9) for i in range(3)], list(enumerate(product(range(3), repeat=3)))
    semiring, listing = Rules(27), Rules(27)
    for rules in (semiring, listing):
        rules.announce("learn W", 6)
        rules.announce("learn W", 2)
        for bound in (3, 6, 12, 24, 48):
            leg, total = bits_for(2 * bound + 2), bits_for(4 * bound + 2)
            rules.exchange("load blocks", [(row, k, 9 * leg) for k, (u, _, _) in labels for row in blocks[u]])
            rules.exchange("load blocks", [(row, k, 9 * leg) for k, (_, _, w) in labels for row in blocks[w]])
            owners = [(k, row) for k, (u, _, _) in labels for row in blocks[u]]
            if rules is semiring:
                rules.exchange("partial products", [(k, row, 9 * total) for k, row in owners])
            else:
                rules.exchange("deal pairs", [(row, k, 9 * bits_for(4 * bound + 3)) for k, row in owners], total)
                rules.exchange("report pairs", [(k, row, 9) for k, row in owners], total)
            rules.announce("agree to stop", 2)
    semiring.check(qc.apsp(path(27), method="semiring").ledger)
    listing.check(qc.apsp(path(27), method="listing").ledger)


def test_the_broadcast_ledger():
    rules = Rules(10)
    rules.announce("learn W", 6)
    rules.announce("learn W", 2)
    rules.announce("broadcast rows", 10 * bits_for(8))
    rules.check(qc.apsp(path(10), method="broadcast").ledger)
