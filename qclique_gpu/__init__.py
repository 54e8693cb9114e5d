"""Quantum protocols on a simulated CONGEST or CONGEST-CLIQUE network, with the rounds that they cost."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qclique_gpu.errors import (
    BackendError,
    GraphFormatError,
    LimitError,
    LocalityError,
    NegativeCycleError,
    QCliqueError,
)

if TYPE_CHECKING:
    from qclique_gpu import routines
    from qclique_gpu.algorithms.estimator import estimate
    from qclique_gpu.api import apsp, distance_product, negative_triangles
    from qclique_gpu.io.reading import read_graph
    from qclique_gpu.network.clique import Clique
    from qclique_gpu.network.ledger import Cost, Ledger
    from qclique_gpu.network.network import Network
    from qclique_gpu.nodes.node import Node
    from qclique_gpu.nodes.outcome import Outcome
    from qclique_gpu.nodes.running import run
    from qclique_gpu.quantum.costs import cost, draw, trace
    from qclique_gpu.quantum.oracles import Compute, Mark
    from qclique_gpu.quantum.search import DistributedSearch
    from qclique_gpu.quantum.send import NextRound, Send, SharedPair
    from qclique_gpu.quantum.tell import Tell
    from qclique_gpu.results import ApspResult, ProductResult, TrianglesResult

__version__ = "0.1.0"

__all__ = [
    "ApspResult",
    "BackendError",
    "Clique",
    "Compute",
    "Cost",
    "DistributedSearch",
    "GraphFormatError",
    "Ledger",
    "LimitError",
    "LocalityError",
    "Mark",
    "NegativeCycleError",
    "Network",
    "NextRound",
    "Node",
    "Outcome",
    "ProductResult",
    "QCliqueError",
    "Send",
    "SharedPair",
    "Tell",
    "TrianglesResult",
    "apsp",
    "cost",
    "distance_product",
    "draw",
    "estimate",
    "negative_triangles",
    "read_graph",
    "routines",
    "run",
    "trace",
]

# Loaded on first use: PennyLane takes seconds to import, and Numba a good part of one.
_HOMES = {
    "algorithms.estimator": ["estimate"],
    "api": ["apsp", "distance_product", "negative_triangles"],
    "io.reading": ["read_graph"],
    "network.clique": ["Clique"],
    "network.ledger": ["Cost", "Ledger"],
    "network.network": ["Network"],
    "nodes.node": ["Node"],
    "nodes.outcome": ["Outcome"],
    "nodes.running": ["run"],
    "quantum.costs": ["cost", "draw", "trace"],
    "quantum.oracles": ["Compute", "Mark"],
    "quantum.search": ["DistributedSearch"],
    "quantum.send": ["NextRound", "Send", "SharedPair"],
    "quantum.tell": ["Tell"],
    "results": ["ApspResult", "ProductResult", "TrianglesResult"],
}


def __getattr__(name: str) -> Any:
    if name == "routines":
        return import_module(f"{__name__}.{name}")
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
