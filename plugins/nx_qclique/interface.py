"""What NetworkX's dispatcher asks of a backend."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import networkx as nx

from nx_qclique import FUNCTIONS, MEASURES, algorithms, dispatched
from nx_qclique.graph import EdgeWeights, Graph, unwrapped
from qclique_gpu import LimitError

#: Our cost for a call, an edge, a triple of vertices and a returned distance: rough seconds, whose ratios matter.
_OUR_CALL, _OUR_EDGE, _OUR_TRIPLE, _OUR_RESULT = 1e-3, 1e-6, 6e-11, 1.5e-7
#: NetworkX's cost for each triple of vertices, and for each vertex or edge that a search scans.
_THEIR_TRIPLE = {"floyd_warshall_numpy": 1e-9, "floyd_warshall": 8e-8, "floyd_warshall_predecessor_and_distance": 8e-8}
_THEIR_SCAN = {
    "all_pairs_dijkstra_path_length": 1.5e-7,
    "all_pairs_bellman_ford_path_length": 3e-7,
    "all_pairs_shortest_path_length": 1.5e-8,
}
#: A measure is worth loading the compiled searches only if NetworkX would take this long, plus our cost per distance.
_WORTH_LOADING, _OUR_DISTANCE = 0.02, 5e-9
_PROBED_SOURCES, _MIN_SEARCH_VERTICES = 4, 50

_OUR_NAMES = dispatched()
_UNKNOWN = "an argument is unknown to this backend"
_signature = cache(inspect.signature)


def _theirs(name: str) -> Any:
    """NetworkX's own function, past its dispatcher."""
    return getattr(nx, name).orig_func


def _ours(name: str) -> Any:
    if name not in MEASURES:
        return getattr(algorithms, name)
    from nx_qclique import measures  # it loads the compiler

    return getattr(measures, name)


def _bind(name: str, args: Any, kwargs: Any) -> dict[str, Any] | None:
    """A call's arguments by name, with NetworkX's defaults. None if they do not fit NetworkX's own function."""
    try:
        bound = _signature(_theirs(name)).bind(*args, **kwargs)
    except TypeError:
        return None
    bound.apply_defaults()
    return bound.arguments


def _supported(name: str, arguments: dict[str, Any] | None) -> dict[str, Any] | None:
    """The arguments that our function takes. None if any other is not at its default, and so may change the result."""
    ours, theirs = _signature(_ours(name)).parameters, _signature(_theirs(name)).parameters
    if arguments is None or any(arguments[key] is not theirs[key].default for key in arguments if key not in ours):
        return None
    return {key: value for key, value in arguments.items() if key in ours}


def _scanned_per_search(graph: Any) -> float:
    """The vertices and edges that a search meets, on average over a few sources."""
    sources = list(graph)[:: max(1, len(graph) // _PROBED_SOURCES)]
    reached = (nx.single_source_shortest_path_length(graph, source, backend="networkx") for source in sources)
    return sum(1 + len(graph[node]) for nodes in reached for node in nodes) / max(1, len(sources))


def _gains_by_searches(graph: Any, arguments: dict[str, Any]) -> bool:
    """Whether our compiled searches are likely to beat NetworkX's on this call of a measure."""
    is_one_search = arguments.get("u") is not None or arguments.get("v") in graph
    is_given = arguments.get("e") is not None or arguments.get("sp") is not None or arguments.get("usebounds")
    # Programs make such calls in loops, where even a probe would show.
    if is_one_search or is_given or len(graph) < _MIN_SEARCH_VERTICES:
        return False
    is_weighted = arguments.get("weight", arguments.get("distance")) is not None
    rate = _THEIR_SCAN["all_pairs_dijkstra_path_length" if is_weighted else "all_pairs_shortest_path_length"]
    return len(graph) * rate * _scanned_per_search(graph) > _WORTH_LOADING + _OUR_DISTANCE * len(graph) ** 2


@cache
def _tables_match() -> bool:
    """Whether our `floyd_warshall` orders its rows as this release does, which NetworkX does not promise."""
    graphs = (kind([(2, 4), (3, 0), (2, 1), (0, 2), (3, 1), (5, 6)]) for kind in (nx.Graph, nx.DiGraph))
    theirs = _theirs("floyd_warshall_predecessor_and_distance")
    tables = [(algorithms.floyd_warshall(graph), theirs(graph)[1]) for graph in graphs]
    return all(len({repr([(u, *row.items()) for u, row in table.items()]) for table in pair}) == 1 for pair in tables)


def _difference(name: str, graph: Any, weight: Any) -> str | None:
    """What a program could tell apart from NetworkX's own result: a value, a type or an order."""
    if "predecessor" in name or "bellman_ford" in name:
        return "the order of the results, or the choice among equal paths, would differ"
    weights = EdgeWeights(graph, None if callable(weight) else weight)
    if reason := weights.why_unsupported(allow_negative=False):
        return reason
    if not weights.add_exactly:
        return "sums of these weights would be rounded differently"
    is_table = name == "floyd_warshall"
    missing = algorithms.missing_weight_type() if is_table else int
    if name != "floyd_warshall_numpy" and not weights.have_one_type(missing):
        return "the distances would be of other types"
    if is_table and (nx.number_of_selfloops(graph) or not _tables_match()):
        return "the order or the types of the results would differ"
    return None


class BackendInterface:
    """The backend's entry point. A static method for each function is added below."""

    @staticmethod
    def convert_from_nx(graph: Any, *args: Any, **kwargs: Any) -> Graph:
        return Graph(unwrapped(graph))

    @staticmethod
    def convert_to_nx(result: Any, *, name: str | None = None) -> Any:
        return unwrapped(result)

    @staticmethod
    def can_run(name: str, args: Any, kwargs: Any) -> bool | str:
        """True, or the reason why not."""
        from qclique_gpu.algorithms.common.options import Options
        from qclique_gpu.algorithms.footprint import require_run_memory

        if (name := _OUR_NAMES.get(name, name)) not in FUNCTIONS:
            return "it is not implemented"
        # Whatever we cannot do with these is handed to NetworkX's own code.
        if name in MEASURES or (arguments := _supported(name, _bind(name, args, kwargs))) is None:
            return True
        graph, weight = unwrapped(arguments["G"]), arguments.get("weight")
        if callable(weight):
            return "weight functions are not supported"
        try:
            require_run_memory(Options("direct"), len(graph), paths="predecessor" in name)
        except LimitError as error:
            return str(error)
        return EdgeWeights(graph, weight).why_unsupported(allow_negative="dijkstra" not in name) or True

    @staticmethod
    def should_run(name: str, args: Any, kwargs: Any) -> bool | str:
        """True, or the reason why NetworkX is likely to be faster, or would give something else."""
        name = _OUR_NAMES.get(name, name)
        if (arguments := _bind(name, args, kwargs)) is None:
            return _UNKNOWN
        graph = unwrapped(arguments["G"])
        # This comes first, so that a small call never loads the compiler.
        if name in MEASURES and not _gains_by_searches(graph, arguments):
            return "the work is too small, or the graph too scattered, to gain"
        if _supported(name, arguments) is None:
            return _UNKNOWN
        if name in MEASURES:
            return True
        if name == "negative_edge_cycle" or arguments.get("cutoff") is not None:
            return "NetworkX can stop early, and a matrix method cannot"
        n = len(graph)
        ours = _OUR_CALL + _OUR_EDGE * graph.number_of_edges() + _OUR_TRIPLE * n**3
        if name in _THEIR_TRIPLE:
            faster = ours < _THEIR_TRIPLE[name] * n**3
        else:
            faster = ours + _OUR_RESULT * n**2 < _THEIR_SCAN[name] * n * _scanned_per_search(graph)
        if not faster:
            return "the graph is too small or too sparse to gain from a matrix method"
        return _difference(name, graph, arguments.get("weight")) or True


def _measure(name: str, **arguments: Any) -> Any:
    """Run our measure, or NetworkX's if ours falls back."""
    from nx_qclique.searches import NetworkXFallback

    with suppress(NetworkXFallback):
        return _ours(name)(**arguments)
    return _theirs(name)(**arguments)


def _entry_point(name: str) -> Callable[..., Any]:
    """The function that the dispatcher calls, which hands arguments that we do not support to NetworkX."""

    def run(G: Any, *args: Any, **kwargs: Any) -> Any:
        graph = unwrapped(G)
        # A view is not worth keeping, and NetworkX would warn the next caller that it might be stale.
        (getattr(graph, "__networkx_cache__", None) or {}).get("backends", {}).pop("qclique", None)
        if (arguments := _supported(name, _bind(name, (graph, *args), kwargs))) is None:
            return _theirs(name)(graph, *args, **kwargs)
        return _measure(name, **arguments) if name in MEASURES else _ours(name)(**arguments)

    return run


for _their_name, _name in _OUR_NAMES.items():
    setattr(BackendInterface, _their_name, staticmethod(_entry_point(_name)))
