"""The round counts that the docs quote. Nothing here is timed, so any machine gives the same figures."""

import math
from dataclasses import replace

import qclique_gpu as qc
from harness import verdict
from qclique_gpu.algorithms.common.options import Options
from qclique_gpu.algorithms.common.params import PaperConstants, Problem, search_steps
from qclique_gpu.algorithms.estimator import ONE_CLASS, curves, last_crossing
from qclique_gpu.algorithms.improved.tuned_plan import TunedPlan, cheapest_grid, tuned_grid
from qclique_gpu.algorithms.methods import NETWORK_METHODS
from qclique_gpu.algorithms.paper.promise import PaperFindEdges
from qclique_gpu.algorithms.pivot_blocks import PivotBlocks
from qclique_gpu.algorithms.searches.chain import plan_minimum
from qclique_gpu.algorithms.searches.schedule import _greedy_attempts, ladder
from qclique_gpu.algorithms.tasks import plan_closure
from qclique_gpu.algorithms.traffic.exchange import BIT
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_gpu.graphs.families import random_digraph

WEIGHT = 100


def row(name, values, style=".2g"):
    print(f"{name:<34}", *(f"{value:>10{style}}" for value in values))


def race():
    def ratio(n, rival, method):
        return qc.estimate(n, "n", rival).rounds / qc.estimate(n, "n", method).rounds

    def goal(work, figure, least):
        print(f"At W = n, {work}: {figure:.2f}× cheaper (goal: {least}×, {verdict(figure >= least)})")

    goal("floyd against kleene at 1e20", ratio(10**20, "kleene", "floyd"), 1.8)
    goal("shuffle against floyd at 1e24", ratio(10**24, "floyd", "shuffle"), 4)
    goal("kleene against semiring at 1e12", ratio(10**12, "semiring", "kleene"), 8)
    goal("minimum against kleene at 1e30", ratio(10**30, "kleene", "minimum"), 2)
    for pair, latest in ((("shuffle", "floyd"), 1e15), (("minimum", "kleene"), 1e20)):
        crossing = last_crossing(pair, curves("n"))
        print(f"{crossing} (goal: {latest:g} or less, {verdict(crossing.winner == pair[0] and crossing.n <= latest)})")
    sizes = [10**exponent for exponent in (3, 6, 12, 14, 16, 18, 20, 24, 30, 50)]
    ways = [plan_closure(Options("shuffle"), n, n).solver for n in sizes]
    ledgers = [qc.estimate(n, "n", "shuffle") for n in sizes]
    row("n =", sizes)
    row("floyd's rounds", (qc.estimate(n, "n", "floyd").rounds for n in sizes))
    row("floyd's over shuffle's", (ratio(n, "floyd", "shuffle") for n in sizes), ".3g")
    row("share with no qubits", (1 - each.phases["grover iterations"].rounds / each.rounds for each in ledgers), ".0%")
    row("share in floyd's blocks", (in_floyd(way) / way.rounds for way in ways), ".0%")
    last_stages = [way.plans[1].stages[-1] for way in ways]
    row("last stage's attempts", (len(stage.attempts) for stage in last_stages), "d")
    row("its iterations over √N", (sum(stage.attempts) / stage.addresses**0.5 for stage in last_stages))
    print(f"a product on 2^14 blocks, to e^-80: {plan_minimum(2**14, -80).evaluations / 2**7:.0f}√M evaluations")


def in_floyd(way):
    return way.count * in_floyd(way.corner) if isinstance(way, PivotBlocks) else way.rounds


def methods():
    sizes, lines, scanned = (256, 10**6, 10**12, 10**20, 10**30, 10**100), curves("n", for_plot=True), curves("n")
    row("worst case at W = n =", sizes)
    for name, method in NETWORK_METHODS.items():
        low, *rounds = (qc.estimate(n, "n", **method.arguments).rounds for n in (10**80, *sizes))
        row(f"{name} (exponent {math.log10(rounds[-1] / low) / 20:.3f})", rounds)
    row(ONE_CLASS, (lines[ONE_CLASS](math.log10(n)) for n in sizes))
    for quantum in (name for name, method in NETWORK_METHODS.items() if method.quantum):
        print(
            *(last_crossing((quantum, rival), scanned) for rival in ("floyd", "kleene", "semiring", "broadcast")),
            sep="\n",
        )
    graph = random_digraph(256, 256, 0)
    for name, method in NETWORK_METHODS.items():
        row(f"executed at n = 256: {name}", [qc.apsp(graph, seed=0, **method.arguments).ledger.rounds], ",")


def schedules_and_copies():
    greedy, rungs = (
        _greedy_attempts(12, math.ceil(250 / math.log(2))),
        ladder(12).repeated(math.ceil(250 / math.log(4))),
    )
    excess = (rungs.iterations + rungs.checks) / sum((j + 1) * times for j, times in greedy.items())
    print(f"at 12 wires and e^-250, the ladder costs {excess:.1f}× the greedy schedule")
    ledger = qc.estimate(10**47, WEIGHT, constants="tuned")
    print(f"at 1e47, copying legs is {ledger.phases['copy workers'].rounds / ledger.rounds:.0%} of tuned's rounds")


def savings(n):
    """The rounds of the widest product, as the tuned changes are made one after another."""
    params = plan_closure(Options(), n, WEIGHT).params
    problem, steps = Problem(params, params.max_bound), search_steps(params.max_bound)

    def rounds(plan, extra=lambda meter: None):
        meter = Meter(n, params.bandwidth)
        plan.charge(meter, steps)
        extra(meter)
        return meter.ledger.rounds

    def paper(constants, tripartite=True):
        return PaperFindEdges(Problem(replace(params, constants=constants), params.max_bound, tripartite))

    unpromised = PaperConstants(one_class=True, promise=2.0 * n)
    papers_blocks = TunedPlan(problem, tuned_grid(n, 2 ** (n.bit_length() // 2), 3))
    tuned = TunedPlan(problem, cheapest_grid(params))

    def travelling_state(meter):
        meter.charge(tuned.deal, steps)
        meter.charge(tuned.deal.reply("report pairs", BIT), steps)

    def reloading(meter, plan):
        plan.workers.charge(meter, steps - 1)
        travelling_state(meter)

    return {
        "the paper": rounds(paper(PaperConstants())),
        "classes merged": rounds(paper(PaperConstants(one_class=True))),
        "no promise reduction": rounds(paper(unpromised)),
        "three roles on n nodes": rounds(paper(unpromised, tripartite=False)),
        "a partition, and β from tails": rounds(papers_blocks, lambda meter: reloading(meter, papers_blocks)),
        "block sizes from the cost model": rounds(tuned, lambda meter: reloading(meter, tuned)),
        "legs loaded once": rounds(tuned, travelling_state),
        "state kept at the searchers": rounds(tuned),
        "(blocks searched)": tuned.grid.fine.blocks,
        "(balanced)": tuned.balanced,
    }


if __name__ == "__main__":
    race()
    methods()
    schedules_and_copies()
    sizes = (256, 10**12, 10**40)
    tables = [savings(n) for n in sizes]
    row("one product at n =", sizes)
    for step in tables[0]:
        row(step, (table[step] for table in tables))
