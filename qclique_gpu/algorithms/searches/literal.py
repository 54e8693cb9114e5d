"""Lock-step searches as they would really run: each attempt is one circuit on the network device, and one shot.

Nothing here counts solutions. A searcher's gates depend on its own thresholds alone, and a worker's on its own blocks.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np

from qclique_gpu.algorithms.common.run import Queries
from qclique_gpu.errors import QCliqueError
from qclique_gpu.network.clique import Clique
from qclique_gpu.network.ledger import Cost
from qclique_kernels.arrays import HostArray
from qclique_kernels.semiring import infinity

Wires = tuple[Any, ...]


def _bits(number: int, width: int) -> list[int]:
    return [number >> place & 1 for place in reversed(range(width))]


def write_query(address: Wires, block: int, register: Wires, code: int) -> Iterator[Any]:
    """Add the code to the block's register where the address is that block."""
    import pennylane as qp

    if code:
        write = qp.BasisState(np.array(_bits(code, len(register))), register)
        yield qp.ctrl(write, address, _bits(block, len(address)))


def mark_above(register: Wires, limit: int) -> Iterator[Any]:
    """The phase −1 on codes above the limit: those that first differ from it at a place where it has a 0."""
    import pennylane as qp

    digits = _bits(limit, len(register))
    for place, digit in enumerate(digits):
        if not digit:
            yield qp.FlipSign([*digits[:place], 1], register[: place + 1])


class _Layout:
    """Each pair's wires at its searcher: an address, and a query register for each worker."""

    def __init__(self, queries: Queries, network: Clique) -> None:
        wires, width = queries.wires, queries.span.width
        free = [iter(network.register(node)) for node in range(len(queries.searchers))]

        def take(node: int, count: int) -> Wires:
            return tuple(next(free[node]) for _ in range(count))

        self.pairs = list(np.ndenumerate(queries.searchers))
        self.addresses = {pair: take(node, wires) for pair, node in self.pairs}
        self.registers = {
            (w, *pair): take(node, width) for pair, node in self.pairs for w in range(len(queries.minima))
        }

    def list_of(self, searcher: int, worker: int) -> list[Any]:
        """The wires of the query registers that a searcher sends to a worker."""
        return [wire for pair, node in self.pairs if node == searcher for wire in self.registers[worker, *pair]]


def grover_iteration(queries: Queries, layout: _Layout) -> list[Any]:
    """The operations of one iteration for every pair: write the queries, send, mark, send back, uncompute, reflect.

    A code is 0 for no query, and otherwise counts down from the highest f(u, v). So solutions are the high codes.
    """
    import pennylane as qp

    from qclique_gpu.quantum.send import Send

    span, inf = queries.span, infinity(queries.pair_weights.dtype)
    writes: list[Any] = []
    marks: list[Any] = []
    for (worker, u, v), register in layout.registers.items():
        weight, least = int(queries.pair_weights[u, v]), int(queries.minima[worker, u, v])
        code = span.high + 1 - weight if weight < inf else 0
        writes += write_query(layout.addresses[u, v], worker, register, code)
        if least < inf and (limit := max(0, span.high + 1 + least)) < 2**span.width:
            marks += mark_above(register, limit)
    links = list(product(range(len(queries.searchers)), range(len(queries.minima))))
    out = [Send(layout.list_of(searcher, worker), to=worker) for searcher, worker in links]
    back = [Send(layout.list_of(searcher, worker), to=searcher) for searcher, worker in links]
    return [*writes, *out, *marks, *back, *writes, *map(qp.GroverOperator, layout.addresses.values())]


class NetworkCircuits:
    """`LiteralCircuits` that runs the attempts on `qclique.gpu`, with a `Clique` whose links have this noise."""

    def __init__(self, bandwidth: int, noise: Callable[[Any], Any] | None, backend: str, seed: int) -> None:
        self._bandwidth, self._noise, self._backend = bandwidth, noise, backend
        # Measurement outcomes must be independent of the public random choices.
        self._random = np.random.default_rng([seed, 1])

    def attempts(self, queries: Queries, counts: list[int], charged: Cost) -> Iterator[HostArray]:
        import pennylane as qp

        from qclique_gpu.compat.recording import unrecorded
        from qclique_gpu.quantum.costs import checked_schedule

        n, blocks = len(queries.searchers), len(queries.minima)
        network = Clique(n, n * (queries.wires + blocks * queries.span.width), self._bandwidth, noise=self._noise)
        device = qp.device("qclique.gpu", network=network, backend=self._backend, seed=self._random)
        layout = _Layout(queries, network)
        addresses = [wire for address in layout.addresses.values() for wire in address]
        with unrecorded():
            start, iteration = list(map(qp.Hadamard, addresses)), grover_iteration(queries, layout)
            shot = [qp.sample(wires=addresses)]
            tapes = {j: qp.tape.QuantumScript(start + iteration * j, shot, 1, trainable_params=[]) for j in set(counts)}
        # The device's own count. A tracker would give the same, and take as long as the circuits do.
        costs = {j: checked_schedule(tape, network).cost for j, tape in tapes.items()}
        rounds, qubits = sum(costs[j].rounds for j in counts), sum(costs[j].qubits for j in counts)
        if qubits != charged.qubits or rounds > charged.rounds:
            raise QCliqueError(
                f"the circuits sent {qubits:,} qubits in {rounds:,} rounds, "
                f"but the ledger has {charged.qubits:,} in {charged.rounds:,}"
            )
        samples = qp.execute([tapes[j] for j in counts], device, diff_method=None)
        return (np.reshape(bits, (n, n, -1)) @ (1 << np.arange(queries.wires))[::-1] for bits in samples)
