"""The memory that a run will take, worked out before it starts."""

from math import prod

from qclique_gpu.algorithms.common.options import Options
from qclique_gpu.algorithms.common.params import Problem
from qclique_gpu.algorithms.common.product import plan_product
from qclique_gpu.algorithms.divide_and_conquer import DivideAndConquer
from qclique_gpu.algorithms.methods import resolve_class
from qclique_gpu.algorithms.traffic.audit import BYTES_PER_CELL
from qclique_gpu.algorithms.traffic.meter import Meter
from qclique_gpu.algorithms.traffic.patterns import Load, Pattern
from qclique_gpu.errors import LimitError
from qclique_gpu.limits import MAX_UNCHECKED_BYTES, available_memory, describe_size, require_memory

#: Bytes for each pair of vertices: the input, the working copies and the result.
_DIRECT_BYTES = 28
_PATH_BYTES = 40
#: On a network, also the traffic tables and the searches' masks and counts.
_NETWORK_BYTES = 200
#: Divide and conquer multiplies blocks of half the side, unless it is asked for paths.
_HALVED_BYTES = 56
_NO_MATRIX = "NetworkX's diameters and centralities with backend='qclique' need no matrix"


class _LargestExchange(Meter):
    """A meter that also notes the most cells of any exchange, which decide an audit's memory."""

    cells = 0

    def load(self, pattern: Pattern) -> Load:
        self.cells = max(self.cells, prod(axis.size for axis in pattern.axes))
        return super().load(pattern)


def require_run_memory(
    options: Options, n: int, *, itemsize: int = 2, apsp: bool = False, paths: bool = False, tripartite: bool = True
) -> None:
    """Raise `LimitError` unless a run on n vertices fits, with weights of `itemsize` bytes."""
    what, extra = f"the method {options.method!r} on {n:,} vertices", _PATH_BYTES * paths
    least = (_DIRECT_BYTES + extra) * n**2
    if not options.uses_network(n):
        require_memory(least, what, _NO_MATRIX)
        return
    if options.literal and n > (most := options.method_spec.literal_up_to):
        raise LimitError(f"a literal run takes at most {most} vertices, not {n:,}; an ordinary run has the same ledger")
    product = plan_product(options.method_spec, Problem(options.params(n, [1]), 1, tripartite))
    halved = apsp and not paths and issubclass(resolve_class(options.method_spec.closure), DivideAndConquer)
    size = ((_HALVED_BYTES if halved else _NETWORK_BYTES) + extra + product.matrices * itemsize) * n**2
    if size > MAX_UNCHECKED_BYTES:
        direct = f"the method 'direct' needs {describe_size(least)}"
        advice = f"{direct} for the same answer" if least <= available_memory() else f"even {direct}, but {_NO_MATRIX}"
        require_memory(size, what, f"{advice}; `estimate` gives rounds for any size")
    if options.audit:
        meter = _LargestExchange(n, options.link_bits(n))
        product.charge(meter)
        require_memory(size + BYTES_PER_CELL * meter.cells, f"an audit of {what}", "the ledger is the same without it")
