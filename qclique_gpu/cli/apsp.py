"""`qclique apsp` and `qclique demo`."""

import sys
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import qclique_gpu as qc
from qclique_gpu.algorithms.methods import METHODS, RIVAL
from qclique_gpu.cli import flags
from qclique_gpu.cli.terminal import count, print_facts, print_json
from qclique_gpu.limits import require_choice
from qclique_gpu.names import CONSTANTS, DEFAULT_FAILURE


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
    from qclique_gpu.graphs.writers import WRITERS, Distances, plain_number, require_writable, write_distances

    require_choice("method", method, METHODS)
    require_choice("constants", constants, CONSTANTS)
    if out is not None:
        require_writable(out, WRITERS)
        if file != "-" and out.exists() and out.samefile(file):
            raise ValueError(f"--out would overwrite the graph itself, {file}")
    graph = flags.load_file(
        file, kind, weight, unweighted, directed, encoding, header, decimal_mark, zero_is_edge, source, target
    )
    ends = [_vertex(graph.nodes, name) for name in path or ()]
    result = qc.apsp(
        graph,
        method=method,
        paths=paths or bool(ends),
        constants=constants,
        failure=failure,
        attempts=attempts,
        bandwidth=bandwidth,
        device=None if device is None else _device(device),
        backend=backend,
        audit=audit,
        decimals=decimals,
        seed=seed,
        progress=sys.stderr.isatty() if progress is None else progress,
        literal=literal,
        noise=None if link_error is None else _depolarising(link_error),
    )
    fields = summary.graph_fields(graph) | summary.result_fields(result, constants)
    if ends:
        fields["path"] = result.path(*ends)
        fields["path_distance"] = fields["path"] and plain_number(result.distance(*ends))
    if out is not None:
        write_distances(out, Distances(result.nodes, result.distances, result.successors, fields))
    if json:
        print_json(fields)
        return
    summary.print_graph(fields)
    summary.print_result(result, fields)
    if ends:
        route = fields["path"] and f"{' -> '.join(map(str, fields['path']))} (distance {fields['path_distance']:,})"
        print_facts([("path", route or f"none: {ends[1]} is unreachable from {ends[0]}")])


def _vertex(nodes: Sequence[Hashable], name: str) -> Hashable:
    from difflib import get_close_matches

    names = {str(node): node for node in nodes}
    if name not in names:
        similar = get_close_matches(name, list(names)[:10_000], 3) or list(names)[:3]
        raise ValueError(f"--path: {name!r} is not a vertex; some that are: {', '.join(map(repr, similar)) or 'none'}")
    return names[name]


def _depolarising(chance: float) -> Callable[[Any], Any]:
    if not 0 <= chance <= 1:
        raise ValueError(f"--link-error must be a probability from 0 to 1, not {chance}")
    import pennylane as qp

    return lambda wire: qp.DepolarizingChannel(chance, wire)


def _device(name: str) -> Any:
    import pennylane as qp

    try:
        return qp.device(name)
    except (qp.exceptions.DeviceError, TypeError, ImportError) as error:
        raise ValueError(f"--device {name}: {error}") from None


def demo(seed: flags.Seed = None, backend: flags.Backend = None, json: flags.Json = False) -> None:
    """Run the quantum method on the characters of Les Misérables, and check it against NetworkX."""
    import networkx as nx
    import numpy as np

    from qclique_gpu.cli import summary

    graph = nx.les_miserables_graph()
    result = qc.apsp(graph, seed=seed, backend=backend, progress=sys.stderr.isatty())
    agrees = bool(np.array_equal(result.distances, nx.floyd_warshall_numpy(graph, backend="networkx")))
    fields = {"nodes": len(graph), "edges": graph.size(), "directed": False, "matches_networkx": agrees}
    fields |= summary.result_fields(result, "paper")
    if json:
        print_json(fields)
    else:
        print("Les Misérables: characters, weighted by the chapters that they share (Knuth, via NetworkX)\n")
        summary.print_graph(fields)
        summary.print_result(result, fields)
        classical = qc.apsp(graph, method=RIVAL, backend=backend).ledger.rounds
        print_facts([("check", f"the distances {'match' if agrees else 'DO NOT match'} NetworkX's")])
        print_facts([("for comparison", f"the classical method {RIVAL!r} takes {count(classical)} rounds")])
    if not agrees:
        raise typer.Exit(1)
