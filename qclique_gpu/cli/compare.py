"""`qclique compare`."""

import sys
import time
from typing import Any

import typer

import qclique_gpu as qc
from qclique_gpu.algorithms.methods import REGISTRY
from qclique_gpu.cli import flags
from qclique_gpu.cli.terminal import as_flags, complain, count, doing, print_json, print_table
from qclique_gpu.names import DEFAULT_FAILURE

_ALL = ",".join(REGISTRY)


def compare(
    file: flags.File,
    methods: flags.Methods = _ALL,
    plot: flags.Plot = None,
    json: flags.Json = False,
    source: flags.Source = None,
    target: flags.Target = None,
    weight: flags.Weight = None,
    unweighted: flags.Unweighted = False,
    directed: flags.Directed = None,
    kind: flags.Format = None,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    header: flags.Header = None,
    decimal_mark: flags.DecimalMark = None,
    zero_is_edge: flags.ZeroIsEdge = None,
    decimals: flags.Decimals = None,
    failure: flags.Failure = DEFAULT_FAILURE,
    bandwidth: flags.Bandwidth = None,
    backend: flags.Backend = None,
    audit: flags.Audit = False,
    seed: flags.Seed = None,
) -> None:
    """Run every method on one graph, side by side."""
    import numpy as np

    from qclique_gpu.cli import plots, summary
    from qclique_gpu.io.edge_table import ReadContext

    names = flags.parse_methods(methods, REGISTRY)
    if plot is not None:
        with doing("preparing"):
            plots.require_plottable(plot)
    context = ReadContext(weight, directed, encoding, header, decimal_mark, zero_is_edge, source, target, sheet, kind)
    graph = flags.load_file(file, context, unweighted)
    options: dict[str, Any] = {"decimals": decimals, "failure": failure, "bandwidth": bandwidth, "backend": backend}
    with doing("preparing"):
        from qclique_gpu import api
    reference = api.apsp(graph, method="direct", seed=seed, progress=sys.stderr.isatty(), **options)
    n = len(graph.nodes)
    if n > flags.QUICK_VERTICES and (slow := [name for name in names if REGISTRY[name].finder]):
        complain("note", f"on {n:,} vertices, {', '.join(slow)} can each take minutes or more; see --methods")
    rows: dict[str, dict[str, Any]] = {}
    ledgers = {}
    for name in names:
        choice = REGISTRY[name].arguments
        # So that the time leaves out PennyLane's import and most compiling.
        with doing(f"preparing {name}"):
            api.apsp([[0, 1], [1, 0]], backend=backend, **choice)
        start = time.perf_counter()
        try:
            result = api.apsp(
                graph, audit=audit, seed=reference.seed, progress=sys.stderr.isatty(), **choice, **options
            )
        except qc.LimitError as error:
            complain("warning", f"{name} was not run: {as_flags(str(error))}")
            rows[name] = {"error": str(error)}
            continue
        seconds, agrees = time.perf_counter() - start, np.array_equal(result.distances, reference.distances)
        rows[name] = summary.result_fields(result, choice["constants"]) | {"seconds": seconds, "agrees": bool(agrees)}
        ledgers[name] = result.ledger

    fields = summary.graph_fields(graph)
    if json:
        print_json(fields | {"seed": reference.seed, "methods": rows})
    else:
        summary.print_graph(fields)
        headings = "method", "rounds", "bits", "qubits", "failure bound", "seconds", "agrees"
        print_table(headings, (_cells(name, row) for name, row in rows.items()))
    if plot is not None:
        from qclique_gpu.graphs.weights import weighted_graph

        bound = weighted_graph(graph, None, decimals).weights.bound
        runs = {name: [(n, ledger.rounds)] for name, ledger in ledgers.items()}
        title = f"Rounds by phase, executed on {n:,} vertices"
        with doing(f"drawing {plot.name}"):
            plots.draw(plot, bound, {"failure": failure, "bandwidth": bandwidth}, runs, ledgers, title)
    if not all(row.get("agrees", True) for row in rows.values()):
        raise typer.Exit(1)


def _cells(name: str, row: dict[str, Any]) -> list[str]:
    """A method's row of the table."""
    if "error" in row:
        return [name, "not run"]
    figures = [count(row[key]) for key in ("rounds", "bits", "qubits")]
    return [name, *figures, f"{row['failure_bound']:.2g}", f"{row['seconds']:.2f}", "yes" if row["agrees"] else "NO"]
