"""`qclique apsp` and `qclique demo`."""

import sys
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from qclique_gpu.algorithms.methods import BEST_CLASSICAL, BEST_QUANTUM
from qclique_gpu.cli import flags
from qclique_gpu.cli.terminal import complain, count, doing, print_fact, print_json
from qclique_gpu.names import DEFAULT_FAILURE


def apsp(
    file: flags.File,
    method: flags.Method = "quantum",
    constants: flags.Constants = "paper",
    path: Annotated[
        tuple[str, str] | None, Option(metavar="U V", help="Also find a shortest path from U to V.")
    ] = None,
    paths: Annotated[bool, Option("--paths", help="Compute all paths, for --out, and charge for them.")] = False,
    out: Annotated[Path | None, Option(help="Write the distances to a .csv, .npz or .json file.")] = None,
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
    attempts: flags.Attempts = None,
    bandwidth: flags.Bandwidth = None,
    device: Annotated[
        str | None, Option(help="The PennyLane device for the searches. By default, qclique.gpu.")
    ] = None,
    backend: flags.Backend = None,
    audit: flags.Audit = False,
    literal: Annotated[
        bool, Option("--literal", help="Run every search as a real circuit on the network. Needs --constants tuned.")
    ] = False,
    link_error: Annotated[
        float | None,
        Option(metavar="P", help="With --literal: depolarise each qubit that crosses a link with chance P."),
    ] = None,
    seed: flags.Seed = None,
    progress: Annotated[
        bool | None, Option("--progress/--no-progress", help="By default, shown on a terminal.")
    ] = None,
) -> None:
    """Find all shortest paths in a graph, and the rounds that they cost."""
    from qclique_gpu.cli import summary
    from qclique_gpu.io.edge_table import ReadContext
    from qclique_gpu.io.writers import WRITERS, Distances, plain_number, require_writable, write_distances

    method, constants = flags.method_and_constants(method, constants)
    if out is not None:
        require_writable(out, WRITERS)
        if file != "-" and out.exists() and out.samefile(file):
            raise ValueError(f"--out would overwrite the graph itself, {file}")
    context = ReadContext(weight, directed, encoding, header, decimal_mark, zero_is_edge, source, target, sheet, kind)
    graph = flags.load_file(file, context, unweighted)
    endpoints = [_vertex(graph.nodes, name) for name in path or ()]
    with doing("preparing"):
        from qclique_gpu import api

        _warn_of_a_wait(len(graph.nodes), method, constants, paths or bool(endpoints))
        simulator = None if device is None else _device(device)
        noise = None if link_error is None else _depolarising(link_error)
    result = api.apsp(
        graph,
        method=method,
        paths=paths or bool(endpoints),
        constants=constants,
        failure=failure,
        attempts=attempts,
        bandwidth=bandwidth,
        device=simulator,
        backend=backend,
        audit=audit,
        decimals=decimals,
        seed=seed,
        progress=sys.stderr.isatty() if progress is None else progress,
        literal=literal,
        noise=noise,
    )
    with doing("summing up"):
        fields = summary.graph_fields(graph) | summary.result_fields(result, constants)
    if endpoints:
        fields["path"] = result.path(*endpoints)
        fields["path_distance"] = fields["path"] and plain_number(result.distance(*endpoints))
    if out is not None:
        with doing(f"writing {out.name}"):
            write_distances(out, Distances(result.nodes, result.distances, result.successors, fields))
    if json:
        print_json(fields)
        return
    summary.print_graph(fields)
    summary.print_result(result, fields)
    if endpoints:
        route = fields["path"] and f"{' -> '.join(map(str, fields['path']))} (distance {fields['path_distance']:,})"
        print_fact("path", route or f"none: {endpoints[1]} is unreachable from {endpoints[0]}")


def _warn_of_a_wait(n: int, method: str, constants: str, paths: bool) -> None:
    """Say that a triangle-finding method will be slow on a large graph, unless it will not even fit in memory."""
    from qclique_gpu.algorithms.common.options import Options
    from qclique_gpu.algorithms.footprint import require_run_memory

    options = Options(method, constants)
    if n > flags.QUICK_VERTICES and options.method_spec.finder:
        require_run_memory(options, n, apsp=True, paths=paths)
        complain(
            "note",
            f"simulating --method {method} on {n:,} vertices can take minutes or more; --method direct gives the same "
            f"distances far sooner, and --method {BEST_QUANTUM} is a quicker quantum protocol",
        )


def _vertex(nodes: Sequence[Hashable], name: str) -> Hashable:
    """The vertex that prints as this name."""
    from difflib import get_close_matches

    names = {str(node): node for node in nodes}
    if name not in names:
        similar = get_close_matches(name, list(names)[:10_000], 3) or list(names)[:3]
        raise ValueError(f"--path: {name!r} is not a vertex; some that are: {', '.join(map(repr, similar)) or 'none'}")
    return names[name]


def _depolarising(probability: float) -> Callable[[Any], Any]:
    if not 0 <= probability <= 1:
        raise ValueError(f"--link-error must be a probability from 0 to 1, not {probability}")
    import pennylane as qp

    return lambda wire: qp.DepolarizingChannel(probability, wire)


def _device(name: str) -> Any:
    import pennylane as qp

    try:
        return qp.device(name)
    except (qp.exceptions.DeviceError, TypeError, ImportError) as error:
        raise ValueError(f"--device {name}: {error}") from None


def demo(seed: flags.Seed = None, backend: flags.Backend = None, json: flags.Json = False) -> None:
    """Run the quantum method on the characters of Les Misérables, and check it against NetworkX."""
    with doing("preparing"):
        import networkx as nx
        import numpy as np

        from qclique_gpu import api
        from qclique_gpu.cli import summary

        graph = nx.les_miserables_graph()
    result = api.apsp(graph, seed=seed, backend=backend, progress=sys.stderr.isatty())
    agrees = bool(np.array_equal(result.distances, nx.floyd_warshall_numpy(graph, backend="networkx")))
    fields = {"nodes": len(graph), "edges": graph.size(), "directed": False, "matches_networkx": agrees}
    fields |= summary.result_fields(result, "paper")
    if json:
        print_json(fields)
    else:
        print("Les Misérables: characters, weighted by the chapters that they share (Knuth, via NetworkX)\n")
        summary.print_graph(fields)
        summary.print_result(result, fields)
        classical = api.apsp(graph, method=BEST_CLASSICAL, backend=backend, progress=sys.stderr.isatty()).ledger.rounds
        print_fact("check", f"the distances {'match' if agrees else 'DO NOT match'} NetworkX's")
        print_fact("for comparison", f"the classical method {BEST_CLASSICAL!r} takes {count(classical)} rounds")
    if not agrees:
        raise typer.Exit(1)
