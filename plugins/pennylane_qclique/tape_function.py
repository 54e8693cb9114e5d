"""Tapes as a function of their differentiated parameters, for a framework to call."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate, islice, pairwise
from typing import Any, NamedTuple

import numpy as np
from pennylane.devices import ExecutionConfig

from pennylane_qclique.adjoint import is_worthwhile, obstacle
from pennylane_qclique.simulation import SimulatingDevice
from pennylane_qclique.tapes import Tape
from qclique_gpu.frontend import adjoint
from qclique_gpu.frontend.adjoint import Wanted
from qclique_gpu.frontend.batches import Task
from qclique_gpu.frontend.simulate import shaped
from qclique_kernels.arrays import HostArray

#: A function of the parameters, as a framework's values, to a flat list of results that it can differentiate.
Surrogate = Callable[..., list[Any]]


class Call(NamedTuple):
    """What the user asked of the gradient."""

    device: SimulatingDevice
    config: ExecutionConfig
    framework: str
    method: str
    products: bool

    @property
    def allows_adjoint(self) -> bool:
        return self.method == "adjoint" or (self.method == "best" and self.device.network is None)

    def suits(self, tape: Tape, wanted: Wanted, passes: int = 1) -> bool:
        """Whether the adjoint method is to take the tape, in so many backward passes."""
        if not self.allows_adjoint or obstacle(tape, wanted, self.device.network):
            return False
        if self.method == "adjoint" or not wanted:
            return True
        task = tape.task(self.device.wires)
        return self.device.on_hardware(partial(is_worthwhile, task, wanted, passes), [task])


class TapeFunction(NamedTuple):
    """The engine gives the results. `parameters` and the results are flat lists, over the tapes in turn."""

    call: Call
    tapes: Sequence[Tape]
    wanted: Sequence[Wanted]
    is_adjoint: bool
    derive: Callable[["TapeFunction", bool], Surrogate]
    known: list[HostArray] | None = None

    @property
    def tasks(self) -> list[Task]:
        return [tape.task(self.call.device.wires) for tape in self.tapes]

    @property
    def parameters(self) -> list[Any]:
        return [tape.engine_circuit.data[number] for tape, own in self.each() for number in own]

    def each(self) -> Iterator[tuple[Tape, Wanted]]:
        return zip(self.tapes, self.wanted, strict=True)

    def at(self, *points: Sequence[Any]) -> "TapeFunction":
        """The same tapes, once for each of these lists of parameters."""
        tapes = []
        for values in map(iter, points):
            tapes += [tape.at(dict(zip(wanted, values, strict=False))) for tape, wanted in self.each()]
        return self._replace(tapes=tapes, wanted=[*self.wanted] * len(points), known=None)

    def apart(self) -> list["TapeFunction"]:
        """A run for each tape. They are still simulated together."""
        each = zip(self.each(), self._by_tape(self.results()), strict=True)
        return [self._replace(tapes=[tape], wanted=[wanted], known=known) for (tape, wanted), known in each]

    def only(self, kept: Sequence[bool]) -> "TapeFunction":
        """With the other parameters as constants."""
        flags = iter(kept)
        return self._replace(wanted=[tuple([number for number in own if next(flags)]) for own in self.wanted])

    def surrogate(self, parameters: Sequence[Any], is_first: bool = False) -> Surrogate:
        """A function with this run's derivative at these parameters, where the adjoint method cannot give it."""
        return self.derive(self.at(parameters), is_first)

    def _by_tape(self, flat: Sequence[Any]) -> list[list[Any]]:
        remaining = iter(flat)
        return [list(islice(remaining, len(tape.measurements))) for tape in self.tapes]

    def flat(self, results: Sequence[Any]) -> list[Any]:
        pairs = zip(self.tapes, results, strict=True)
        return [each for tape, own in pairs for each in ([own] if len(tape.measurements) == 1 else own)]

    def nested(self, flat: Sequence[Any]) -> list[Any]:
        return list(map(shaped, self._by_tape(flat)))

    def results(self) -> list[HostArray]:
        return self.known or self.flat(SimulatingDevice.execute(self.call.device, self.tapes, self.call.config))

    def gradients(self, cotangents: Sequence[HostArray]) -> list[HostArray]:
        """One for each parameter, in the engine's convention for complex numbers."""
        tasks, wanted, weights = [], [], []
        for task, own, given in zip(self.tasks, self.wanted, self._by_tape(cotangents), strict=True):
            if own:
                tasks.append(task)
                wanted.append(own)
                weights.append([each if task.circuit.batch_size else np.asarray(each)[None] for each in given])
        self._note(len(tasks), as_products=self.call.products or self.call.method != "adjoint")
        found = self.call.device.on_hardware(partial(adjoint.gradients, tasks, wanted, weights), tasks)
        return [each for own in zip(tasks, wanted, found, strict=True) for each in _by_parameter(*own)]

    def jacobians(self) -> list[HostArray]:
        """For each tape, gradients[member, row, entry]."""
        self._note(len(tasks := self.tasks), as_products=False)
        return self.call.device.on_hardware(partial(adjoint.jacobians, tasks, self.wanted), tasks)

    def _note(self, count: int, as_products: bool) -> None:
        name = "vjp" if as_products else "derivative"
        self.call.device.note(**{f"{name}_batches": 1, f"{name}s": count})


def _by_parameter(task: Task, wanted: Wanted, gradient: HostArray) -> Iterator[HostArray]:
    total, spans = gradient.sum(axis=0), pairwise(accumulate(adjoint.entries(task.circuit, wanted), initial=0))
    for number, (start, stop) in zip(wanted, spans, strict=True):
        shape, broadcast, real, _ = task.circuit.specs[number]
        own = gradient[:, start:stop].reshape(len(gradient), *shape) if broadcast else total[start:stop].reshape(shape)
        yield own.real if real else own
