"""The round counts that the docs quote. Nothing here is timed, so any machine gives the same figures."""

import math

import qclique_gpu as qc
from qclique_gpu.algorithms.common.options import Options
from qclique_gpu.algorithms.common.terms import PaperConstants, Problem, search_steps
from qclique_gpu.algorithms.estimator import ONE_CLASS, crossings, curves
from qclique_gpu.algorithms.improved.tuned_plan import TunedPlan, cheapest_grid, tuned_grid
from qclique_gpu.algorithms.paper.promise import PaperFinder
from qclique_gpu.algorithms.squaring import product_bounds
from qclique_gpu.graphs.families import random_digraph
from qclique_gpu.names import CONTENDERS
from qclique_gpu.network.exchange import BIT
from qclique_gpu.network.meter import Meter

WEIGHT = 100


def row(name, values, style=".2g"):
    print(f"{name:<34}", *(f"{value:>10{style}}" for value in values))


def methods():
    sizes = (256, 10**6, 10**12, 10**18, 10**100)
    row("worst case at n =", sizes)
    for name, choice in CONTENDERS.items():
        low, *rounds = (qc.estimate(n, WEIGHT, *choice).rounds for n in (10**80, *sizes))
        row(f"{name} (exponent {math.log10(rounds[-1] / low) / 20:.3f})", rounds)
    lines = curves(WEIGHT, for_plot=True)
    row(ONE_CLASS, (lines[ONE_CLASS](math.log10(n)) for n in sizes))
    print(*crossings(curves(WEIGHT)), *crossings({name: lines[name] for name in (ONE_CLASS, "broadcast")}), sep="\n")
    graph = random_digraph(256, WEIGHT, 0)
    for name, (method, constants) in CONTENDERS.items():
        result = qc.apsp(graph, method=method, constants=constants, seed=0)
        row(f"executed at n = 256: {name}", [result.ledger.rounds], ",")


def savings(n):
    """The rounds of the widest product, as the tuned changes are made one after another."""
    terms = Options().terms(n, product_bounds(n, WEIGHT, False))
    problem, steps = Problem(terms, terms.widest), search_steps(terms.widest)

    def rounds(plan, extra=lambda meter: None):
        meter = Meter(n, terms.bandwidth)
        plan.charge(meter, steps)
        extra(meter)
        return meter.ledger.rounds

    unpromised = PaperConstants(one_class=True, promise=2.0 * n)
    papers_blocks = TunedPlan(problem, tuned_grid(n, 2 ** (n.bit_length() // 2), 3))
    tuned = TunedPlan(problem, cheapest_grid(terms))

    def travelling_state(meter):
        meter.charge(tuned.deal, steps)
        meter.charge(tuned.deal.reply("report pairs", BIT), steps)

    def reloading(meter, plan):
        plan.workers.charge(meter, steps - 1)
        travelling_state(meter)

    return {
        "the paper": rounds(PaperFinder(problem, PaperConstants())),
        "classes merged": rounds(PaperFinder(problem, PaperConstants(one_class=True))),
        "no promise reduction": rounds(PaperFinder(problem, unpromised)),
        "three roles on n nodes": rounds(PaperFinder(Problem(terms, terms.widest, tripartite=False), unpromised)),
        "a partition, and β from tails": rounds(papers_blocks, lambda meter: reloading(meter, papers_blocks)),
        "block sizes from the cost model": rounds(tuned, lambda meter: reloading(meter, tuned)),
        "legs loaded once": rounds(tuned, travelling_state),
        "state kept at the searchers": rounds(tuned),
        "(blocks searched)": tuned.grid.fine.blocks,
        "(balanced)": tuned.balanced,
    }


if __name__ == "__main__":
    methods()
    sizes = (256, 10**12, 10**40)
    tables = [savings(n) for n in sizes]
    row("one product at n =", sizes)
    for step in tables[0]:
        row(step, (table[step] for table in tables))
