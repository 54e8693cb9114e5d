"""What the nodes of one run share, none of which they can see."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from qclique_gpu.errors import QCliqueError
from qclique_gpu.network.nodes import Nodes
from qclique_gpu.nodes.post import Mailbox

if TYPE_CHECKING:
    from qclique_gpu.nodes.qubit_store import QubitStore


class RunContext(ExitStack):
    """PennyLane records operations as they are made. Those of the node whose `active_node` it is wait in one queue."""

    def __init__(self, network: Nodes, seed: int, shot: int) -> None:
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
        self.active_node = self._qubit_store = self._queue = None

    def _start_recording(self) -> None:
        from pennylane.queuing import AnnotatedQueue, QueuingManager

        self._queue, self._manager = self.enter_context(AnnotatedQueue()), QueuingManager

    def generator(self, stream: int) -> np.random.Generator:
        """Stream 0 is nature's, and each node has one of the others."""
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(self._shot, stream)))

    @property
    def qubit_store(self) -> "QubitStore":
        if self._qubit_store is None:
            from qclique_gpu.nodes.qubit_store import QubitStore

            self._qubit_store = QubitStore(self.mailbox, self.generator(0))
            if self._queue is None:
                self._start_recording()
        return self._qubit_store

    def flush(self) -> None:
        """Apply the operations that the node has made."""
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
