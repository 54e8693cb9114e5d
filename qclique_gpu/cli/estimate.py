"""`qclique estimate`."""

from contextlib import suppress
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import qclique_gpu as qc
from qclique_gpu.algorithms.methods import BEST_CLASSICAL, BEST_QUANTUM, NETWORK_METHODS, REGISTRY, find_method
from qclique_gpu.cli import flags
from qclique_gpu.cli.terminal import count, doing, ledger_fields, print_json, print_ledger, print_table
from qclique_gpu.names import DEFAULT_FAILURE

if TYPE_CHECKING:
    from qclique_gpu.algorithms.estimator import Crossing, MaxWeight
    from qclique_gpu.network.ledger import Ledger

_SMALL_WEIGHTS = (
    "For a fixed bound on the weights, published classical algorithms that are not run here beat n^(1/4) outright; "
    "--max-weight n is the fair race."
)
_PROVED = (
    "The rounds are proved worst-case bounds, and none is extrapolated. Read a crossing to a power of ten.\n"
    f"The committee and the public schedule of {BEST_QUANTUM} are billed from about n = 1e10, where nothing can run; "
    "they have run only as one small group. The proofs treat the seeded generator as ideal.\n"
    f"{BEST_CLASSICAL} is no lower bound: back-substitution and randomised comparisons would each make it cheaper."
)
#: The sizes that a plot executes, to set real runs beside the curves.
_PLOTTED_SIZES = (16, 64, 256)


def estimate(
    n: Annotated[str, Argument(metavar="N", help="The number of vertices, such as 1000, 1e12 or 10^100.")],
    method: Annotated[
        str | None, Option(help=f"One of {', '.join(REGISTRY)}. By default {BEST_QUANTUM}, or with --json quantum.")
    ] = None,
    constants: flags.Constants = "paper",
    max_weight: flags.MaxWeight = "100",
    failure: flags.Failure = DEFAULT_FAILURE,
    bandwidth: flags.Bandwidth = None,
    paths: Annotated[bool, Option("--paths", help="Charge for paths too. The crossings are for distances.")] = False,
    plot: flags.Plot = None,
    json: flags.Json = False,
) -> None:
    """Give the worst-case rounds for any size, with nothing simulated, and where the methods cross."""
    size = flags.parse_integer("N", n)
    weights: MaxWeight = "n" if max_weight.strip().lower() == "n" else flags.parse_integer("--max-weight", max_weight)
    bound = size if weights == "n" else weights
    if plot is not None:
        from qclique_gpu.cli import plots

        with doing("preparing"):
            plots.require_plottable(plot)
    options: dict[str, Any] = {"failure": failure, "bandwidth": bandwidth}
    asked = method is not None or constants != "paper"
    method, constants = flags.method_and_constants(method or ("quantum" if json or asked else BEST_QUANTUM), constants)
    with doing("estimating"):
        from qclique_gpu.algorithms.estimator import advantage, crossings, curves, last_crossing

        chosen = qc.estimate(size, bound, method, constants, paths=paths, **options)
        record = find_method(method, constants)
        ledgers = {
            name: chosen if choice == record else qc.estimate(size, bound, **choice.arguments, paths=paths, **options)
            for name, choice in NETWORK_METHODS.items()
        }
        lines = curves(weights, **options)
        race = advantage(lines if weights == "n" or json else curves("n", **options))
        if json:
            crossing_list = list(crossings(lines))
        elif asked and record.label in NETWORK_METHODS.keys() - {BEST_CLASSICAL}:
            crossing_list = [last_crossing((record.label, BEST_CLASSICAL), lines)]
        else:
            crossing_list = []
    standing, outlook = _standing(size, "n" if weights == "n" else count(bound), ledgers), _outlook(race)
    if json:
        fields = {"n": size, "max_weight": bound, "method": method, "constants": constants, **ledger_fields(chosen)}
        fields |= {"answer": f"{standing}; it is {outlook}.", "advantage": asdict(race)}
        fields |= {"extrapolated": False, "methods": {name: ledger_fields(ledger) for name, ledger in ledgers.items()}}
        print_json(fields | {"crossings": list(map(asdict, crossing_list))})
    else:
        if weights == "n":
            print(f"{standing}; it is {outlook}.")
        else:
            leaders = f"the best quantum method ({BEST_QUANTUM}) races the best classical one ({BEST_CLASSICAL})"
            print(f"With weights up to n, {leaders}; it is {outlook}.", f"{standing}.", _SMALL_WEIGHTS, sep="\n")
        print(*_classical_share(race, options), _PROVED, sep="\n")
        rows = ((name, *map(count, (ledger.rounds, ledger.bits, ledger.qubits))) for name, ledger in ledgers.items())
        print_table(("method", "rounds", "bits", "qubits"), rows)
        label = f"{method} with the {constants} constants" if record.constants else method
        print(f"Worst case for n = {count(size)} and weights up to {count(bound)}: {label}")
        print_ledger(chosen)
        for crossing in crossing_list:
            print(crossing)
    if plot is not None:
        title = f"Rounds by phase, worst case for n = {count(size)}"
        with doing(f"drawing {plot.name}"):
            plots.draw(plot, weights, options, _path_runs(weights, options), ledgers, title)


def _standing(size: int, weights: str, ledgers: dict[str, "Ledger"]) -> str:
    """A sentence on whether the best quantum method is ahead of the best classical one at this n."""
    (ours, quantum), (theirs, classical) = (
        min((ledgers[name].rounds, name) for name, method in NETWORK_METHODS.items() if method.quantum == side)
        for side in (True, False)
    )
    standing = "ahead of" if ours < theirs else "level with" if ours == theirs else "behind"
    return (
        f"At n = {count(size)} with weights up to {weights}, the best quantum method ({quantum}, {count(ours)} rounds) "
        f"is {standing} the best classical one ({classical}, {count(theirs)} rounds)"
    )


def _outlook(crossing: "Crossing") -> str:
    """A phrase on the n from which the best quantum method is ahead."""
    if crossing.winner != "quantum":
        return "not ahead even at n = 1e100"
    return f"ahead from about n = {crossing.size} on" if crossing.n else "ahead from n = 10 on"


def _classical_share(crossing: "Crossing", options: dict[str, Any]) -> list[str]:
    """A sentence on the share of the best quantum method's rounds that are classical at the crossing, if any."""
    if crossing.n is None:
        return []
    ledger = qc.estimate(round(crossing.n), "n", BEST_QUANTUM, **options)
    classical = sum(cost.rounds for cost in ledger.phases.values() if not cost.qubits)
    return [f"At that crossing, {classical / ledger.rounds:.0%} of {BEST_QUANTUM}'s rounds carry no qubits."]


def _path_runs(weights: "MaxWeight", options: dict[str, Any]) -> dict[str, list[tuple[int, int]]]:
    """Executed runs on a directed path, which needs every squaring."""
    from qclique_gpu.graphs.families import directed_path

    runs: dict[str, list[tuple[int, int]]] = {name: [] for name in NETWORK_METHODS}
    for name, choice in NETWORK_METHODS.items():
        with suppress(qc.LimitError, OverflowError):
            for size in _PLOTTED_SIZES:
                graph = directed_path(size, size if weights == "n" else weights)
                runs[name].append((size, qc.apsp(graph, seed=0, **choice.arguments, **options).ledger.rounds))
    return runs
