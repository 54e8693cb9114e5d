"""What the commands say about a graph and about a run on it."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from qclique_gpu.algorithms.methods import find_method
from qclique_gpu.cli.terminal import ledger_fields, print_fact, print_ledger
from qclique_gpu.graphs.graph_file import GraphFile
from qclique_gpu.io.writers import plain_number

if TYPE_CHECKING:
    from qclique_gpu.results import ApspResult


def graph_fields(graph: GraphFile) -> dict[str, Any]:
    """The `--json` fields that describe the graph."""
    return {"nodes": len(graph.nodes), "edges": len(graph.tails), "directed": graph.directed, "assumed": graph.assumed}


def result_fields(result: "ApspResult", constants: str) -> dict[str, Any]:
    """The `--json` fields of a run. The statistics are over reachable ordered pairs of distinct vertices."""
    reachable = np.isfinite(result.distances)
    np.fill_diagonal(reachable, False)
    pairs = int(reachable.sum())
    total = sum(math.fsum(row[mask].tolist()) for row, mask in zip(result.distances, reachable, strict=True)) + 0.0
    # Fifteen digits hide the rounding of a sum of decimals.
    rounded = total if total.is_integer() else float(f"{total:.15g}")
    largest = float(result.distances.max(where=reachable, initial=-math.inf))
    return {
        "reachable_pairs": pairs,
        "distance_sum": plain_number(rounded) if math.isfinite(total) else None,
        "max_distance": plain_number(largest) if pairs else None,
        "method": result.method,
        "constants": find_method(result.method, constants).constants,
        "backend": result.backend,
        "seed": result.seed,
        "squarings": result.squarings,
        "failure_bound": result.failure_bound,
        **ledger_fields(result.ledger),
    }


def print_graph(fields: dict[str, Any]) -> None:
    """Print the graph's size, and what its reader assumed."""
    print_fact("graph", f"{fields['nodes']:,} vertices, {fields['edges']:,} edges")
    if assumed := fields.get("assumed"):
        for name in ("format", "ends", "direction", "weight"):
            print_fact(name, assumed[name])
        print_fact("parallel edges", f"{assumed['parallel_edges_merged']:,} merged, keeping the lightest")
        for note in assumed["notes"]:
            print_fact("note", note)


def print_result(result: "ApspResult", fields: dict[str, Any]) -> None:
    """Print a run's summary, and its ledger."""
    method = fields["method"] + (f", {fields['constants']} constants" if fields["constants"] else "")
    distances = f"{fields['reachable_pairs']:,} reachable pairs"
    if fields["reachable_pairs"]:
        distances += f", sum {fields['distance_sum'] or 0:,}, largest {fields['max_distance']:,}"
    squarings = f", in {result.squarings} squaring{'s' * (result.squarings > 1)}" if result.squarings else ""
    print_fact("method", f"{method} (backend {fields['backend']}, seed {fields['seed']})")
    print_fact("distances", distances)
    print_fact("failure bound", f"{fields['failure_bound']:.3g}")
    print_fact("rounds", f"{fields['rounds']:,}{squarings}")
    if result.ledger.phases:
        print_ledger(result.ledger)
