"""`qclique estimate`."""

import math
from contextlib import suppress
from dataclasses import asdict
from typing import Annotated, Any

from typer import Argument, Option

import qclique_gpu as qc
from qclique_gpu.algorithms.methods import CONTENDERS, find_method
from qclique_gpu.cli import flags
from qclique_gpu.cli.terminal import count, ledger_fields, print_json, print_ledger, print_table
from qclique_gpu.names import DEFAULT_FAILURE

#: The sizes that a plot executes, to set real runs beside the curves.
_PLOTTED_SIZES = (16, 64, 256)


def estimate(
    n: Annotated[str, Argument(metavar="N", help="The number of vertices, such as 1000, 1e12 or 10^100.")],
    method: flags.Method = "quantum",
    constants: flags.Constants = "paper",
    max_weight: flags.MaxWeight = "100",
    failure: flags.Failure = DEFAULT_FAILURE,
    bandwidth: flags.Bandwidth = None,
    paths: Annotated[bool, Option("--paths", help="Charge for paths too. The crossings are for distances.")] = False,
    plot: flags.Plot = None,
    json: flags.Json = False,
) -> None:
    """Give the worst-case rounds for any size, with nothing simulated, and where the methods cross."""
    from qclique_gpu.algorithms.estimator import crossings, curves

    size, bound = flags.big_integer("N", n), flags.big_integer("--max-weight", max_weight)
    if plot is not None:
        from qclique_gpu.cli import plots

        plots.require_plottable(plot)
    shared: dict[str, Any] = {"failure": failure, "bandwidth": bandwidth}
    chosen = qc.estimate(size, bound, method, constants, paths=paths, **shared)
    record = find_method(method, constants)
    ledgers = {
        name: chosen if choice == record else qc.estimate(size, bound, **choice.arguments, paths=paths, **shared)
        for name, choice in CONTENDERS.items()
    }
    found = crossings(curves(bound, **shared))
    if json:
        fields = {"n": size, "max_weight": bound, "method": method, "constants": constants, **ledger_fields(chosen)}
        others = {name: ledger_fields(ledger) for name, ledger in ledgers.items()}
        print_json(fields | {"methods": others, "crossings": list(map(asdict, found))})
    else:
        label = f"{method} with the {constants} constants" if record.constants else method
        print(f"Worst case for n = {count(size)} and weights up to {count(bound)}: {label}")
        print_ledger(chosen)
        rows = ((name, *map(count, (ledger.rounds, ledger.bits, ledger.qubits))) for name, ledger in ledgers.items())
        print_table(("method", "rounds", "bits", "qubits"), rows)
        print(*sorted(found, key=lambda crossing: crossing.n or math.inf), sep="\n")
    if plot is not None:
        title = f"Rounds by phase, worst case for n = {count(size)}"
        plots.draw(plot, bound, shared, _path_runs(bound, shared), ledgers, title)


def _path_runs(bound: int, shared: dict[str, Any]) -> dict[str, list[tuple[int, int]]]:
    """Executed runs on a directed path, which needs every squaring."""
    from qclique_gpu.graphs.families import directed_path

    runs: dict[str, list[tuple[int, int]]] = {name: [] for name in CONTENDERS}
    for name, choice in CONTENDERS.items():
        with suppress(qc.LimitError, OverflowError):
            for size in _PLOTTED_SIZES:
                result = qc.apsp(directed_path(size, bound), seed=0, **choice.arguments, **shared)
                runs[name].append((size, result.ledger.rounds))
    return runs
