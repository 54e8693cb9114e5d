"""The state that the nodes of one run share, and that their programs cannot see."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from qclique_gpu.errors import QCliqueError
from qclique_gpu.network.nodes import BaseNetwork
from qclique_gpu.nodes.post import Mailbox

if TYPE_CHECKING:
    from qclique_gpu.nodes.qubit_store import QubitStore


class RunContext(ExitStack):
    """One run's mailbox, qubits and random streams. It is a context manager, for the length of the run.

    PennyLane records operations as they are made. Those of the `active_node` wait in one queue until `flush`.
    """

    def __init__(self, network: BaseNetwork, seed: int, shot: int) -> None:
        super().__init__()
        self.mailbox, self._seed, self._shot = Mailbox(network), seed, shot
        self.active_node: Any = None
        self._qubit_store: QubitStore | None = None
        self._queue: Any = None
        self._manager: Any = None

    def __enter__(self) -> "RunContext":
        self.callback(self._release)
        if "pennylane" in sys.modules:
            self._start_recording()
        return self

    def _release(self) -> None:
        """Break the reference cycles, so that a state that no wire refers to is freed at once."""
        self.active_node = self._qubit_store = self._queue = None

    def _start_recording(self) -> None:
        from pennylane.queuing import AnnotatedQueue, QueuingManager

        self._queue, self._manager = self.enter_context(AnnotatedQueue()), QueuingManager

    def generator(self, stream: int) -> np.random.Generator:
        """A random generator for this seed and shot. Stream 0 is the simulator's, and node i has stream i + 1."""
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(self._shot, stream)))

    @property
    def qubit_store(self) -> "QubitStore":
        """The run's qubits. It is made on first use, so a classical run loads neither PennyLane nor an engine."""
        if self._qubit_store is None:
            from qclique_gpu.nodes.qubit_store import QubitStore

            self._qubit_store = QubitStore(self.mailbox, self.generator(0))
            if self._queue is None:
                self._start_recording()
        return self._qubit_store

    def flush(self) -> None:
        """Apply the operations that the active node has queued."""
        if self._queue is None:
            return
        if self._manager.active_context() is not self._queue:
            raise QCliqueError(
                "a node cannot measure, send or yield inside qp.adjoint, qp.ctrl, qp.cond on a qp.measure, a QNode or "
                "any other of PennyLane's recordings"
            )
        if self._queue:
            operations = self._queue.queue
            self._queue.clear()
            with self.paused():
                self.qubit_store.run(self.active_node.label, operations)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Stop recording, and so let other threads record, while no node makes operations."""
        if (queue := self._queue) is not None:
            queue.__exit__(None, None, None)
        try:
            yield
        finally:
            if queue is not None:
                queue.__enter__()
