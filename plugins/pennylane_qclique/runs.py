"""Tapes as a function of their differentiated parameters, for a framework to call."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, islice, pairwise
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane.devices import ExecutionConfig
from pennylane.exceptions import DeviceError
from pennylane.math import Interface
from pennylane.tape import QuantumScript

from pennylane_qclique.adjoint import is_worthwhile, obstacle, opened
from pennylane_qclique.gradients import default_gradient
from pennylane_qclique.simulation import SimulatingDevice
from pennylane_qclique.tapes import Tape, retrained
from qclique_gpu.engine.gradients import adjoint
from qclique_gpu.engine.gradients.adjoint import Wanted
from qclique_gpu.engine.measuring.batches import Task
from qclique_gpu.engine.simulate import shaped
from qclique_gpu.quantum.internals import unrecorded
from qclique_kernels.arrays import HostArray


class Call(NamedTuple):
    """What the user asked of the gradient."""

    device: SimulatingDevice
    config: ExecutionConfig
    interface: Interface
    #: Whether they named the adjoint method, and whether they asked for its vector–Jacobian products.
    by_name: bool
    products: bool

    def opened(self, tape: Tape, wanted: Wanted) -> Tape:
        with unrecorded():
            return opened(tape, wanted, self.device.network) if wanted else tape

    def suits(self, tape: Tape, wanted: Wanted, passes: int = 1) -> bool:
        """Whether the adjoint method is to take the tape, in so many backward passes."""
        with unrecorded():
            if obstacle(tape, wanted, self.device.network):
                return False
        return self.by_name or not wanted or self.is_worthwhile(tape, wanted, passes)

    def is_worthwhile(self, tape: Tape, wanted: Wanted, passes: int = 1) -> bool:
        task = tape.task(self.device.wires)
        return self.device.on_hardware(lambda hardware: is_worthwhile(task, wanted, passes, hardware), [task])

    def allow_shifts(self, tape: Tape, wanted: Wanted) -> None:
        if self.by_name:
            with unrecorded():
                found = obstacle(tape, wanted, self.device.network)
            raise DeviceError(f"the adjoint method does not support {found}; use diff_method='best'")

    def shifted(self, tapes: Sequence[QuantumScript], order: int = 1) -> tuple[Any, ...]:
        """The results by PennyLane's own boundary, which the framework can differentiate `order` times."""
        plain = [retrained(QuantumScript(tape.operations, tape.measurements, tape.shots)) for tape in tapes]
        options = {"max_diff": order, "postselect_mode": self.config.mcm_config.postselect_mode}
        return tuple(qp.execute(plain, self.device, default_gradient(False), self.interface, **options))


class Run:
    """`parameters` and the results are flat lists, over the tapes in turn."""

    def __init__(self, call: Call, tapes: Sequence[Tape], wanted: Sequence[Wanted]) -> None:
        self.call, self.tapes, self.wanted = call, tapes, wanted
        self.tasks = [tape.task(call.device.wires) for tape in tapes]
        self.parameters = [tape.engine_circuit.data[number] for tape, own in self._each() for number in own]

    def _each(self) -> Iterator[tuple[Tape, Wanted]]:
        return zip(self.tapes, self.wanted, strict=True)

    def at(self, *points: Sequence[Any]) -> "Run":
        """The same tapes, once for each of these lists of parameters."""
        tapes = []
        with unrecorded():
            for values in map(iter, points):
                tapes += [tape.at(dict(zip(own, values, strict=False))) for tape, own in self._each()]
        return Run(self.call, tapes, [*self.wanted] * len(points))

    def only(self, kept: Sequence[bool]) -> "Run":
        """With the other parameters held still."""
        flags = iter(kept)
        return Run(self.call, self.tapes, [tuple([number for number in own if next(flags)]) for own in self.wanted])

    def written(self) -> list[Tape]:
        """The tapes, with their present parameters in their operations."""
        with unrecorded():
            return [Tape(tape.engine_circuit.rebound(), tape.measurements) for tape in self.tapes]

    def _by_tape(self, flat: Sequence[Any]) -> list[list[Any]]:
        remaining = iter(flat)
        return [list(islice(remaining, len(tape.measurements))) for tape in self.tapes]

    def _flat(self, results: Sequence[Any]) -> list[Any]:
        pairs = zip(self.tapes, results, strict=True)
        return [each for tape, own in pairs for each in ([own] if len(tape.measurements) == 1 else own)]

    def nested(self, flat: Sequence[Any]) -> list[Any]:
        return list(map(shaped, self._by_tape(flat)))

    def results(self) -> list[HostArray]:
        return self._flat(SimulatingDevice.execute(self.call.device, self.tapes, self.call.config))

    def shifted(self, parameters: Sequence[Any], order: int = 2) -> list[Any]:
        return self._flat(self.call.shifted(self.at(parameters).written(), order))

    def gradients(self, cotangents: Sequence[HostArray]) -> list[HostArray]:
        """One for each parameter, in the engine's convention for complex numbers."""
        tasks, wanted, weights = [], [], []
        for task, own, given in zip(self.tasks, self.wanted, self._by_tape(cotangents), strict=True):
            if own:
                tasks.append(task)
                wanted.append(own)
                weights.append([each if task.circuit.batch_size else np.asarray(each)[None] for each in given])
        self._note(len(tasks), as_products=self.call.products or not self.call.by_name)
        found = self.call.device.on_hardware(
            lambda hardware: adjoint.gradients(tasks, wanted, weights, hardware), tasks
        )
        return [each for own in zip(tasks, wanted, found, strict=True) for each in _by_parameter(*own)]

    def jacobians(self) -> list[HostArray]:
        """For each tape, gradients[member, row, entry]."""
        self._note(len(tasks := self.tasks), as_products=False)
        return self.call.device.on_hardware(lambda hardware: adjoint.jacobians(tasks, self.wanted, hardware), tasks)

    def _note(self, count: int, as_products: bool) -> None:
        name = "vjp" if as_products else "derivative"
        self.call.device.note(**{f"{name}_batches": 1, f"{name}s": count})


def _by_parameter(task: Task, wanted: Wanted, gradient: HostArray) -> Iterator[HostArray]:
    total, spans = gradient.sum(axis=0), pairwise(accumulate(adjoint.entries(task.circuit, wanted), initial=0))
    for number, (start, stop) in zip(wanted, spans, strict=True):
        shape, broadcast, real, _ = task.circuit.forms[number]
        own = gradient[:, start:stop].reshape(-1, *shape) if broadcast else total[start:stop].reshape(shape)
        yield own.real if real else own
