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
    """One call of the device, and what the user asked of its gradient.

    Attributes:
        framework: "autograd", "torch" or "jax".
        method: "best", "adjoint", "backprop" or "parameter-shift".
        products: whether they asked for the device's vector–Jacobian products.
    """

    device: SimulatingDevice
    config: ExecutionConfig
    framework: str
    method: str
    products: bool

    @property
    def allows_adjoint(self) -> bool:
        return self.method == "adjoint" or (self.method == "best" and self.device.network is None)

    def uses_adjoint(self, tape: Tape, wanted: Wanted, passes: int = 1) -> bool:
        """Whether the adjoint method is to differentiate the tape, if it would take `passes` backward passes."""
        if not self.allows_adjoint or obstacle(tape, wanted, self.device.network):
            return False
        if self.method == "adjoint" or not wanted:
            return True
        task = tape.task(self.device.wires)
        return self.device.on_hardware(partial(is_worthwhile, task, wanted, passes), [task])


class TapeFunction(NamedTuple):
    """Tapes as a function from their differentiated parameters to their results, which the engine evaluates.

    The parameters and the results are flat lists, tape after tape.

    Attributes:
        wanted: for each tape, the numbers of its differentiated parameters.
        is_adjoint: whether the adjoint method may give the first derivative.
        make_surrogate: for any other derivative. `make_surrogate(func, is_first)` has the same derivative as
            `func` at that one's parameters, and the framework can differentiate it again.
        cached: the results, if they are known already.
    """

    call: Call
    tapes: Sequence[Tape]
    wanted: Sequence[Wanted]
    is_adjoint: bool
    make_surrogate: Callable[["TapeFunction", bool], Surrogate]
    cached: list[HostArray] | None = None

    @property
    def tasks(self) -> list[Task]:
        return [tape.task(self.call.device.wires) for tape in self.tapes]

    @property
    def parameters(self) -> list[Any]:
        return [tape.engine_circuit.data[number] for tape, wanted in self.pairs() for number in wanted]

    def pairs(self) -> Iterator[tuple[Tape, Wanted]]:
        """Each tape, with the numbers of its differentiated parameters."""
        return zip(self.tapes, self.wanted, strict=True)

    def at(self, *points: Sequence[Any]) -> "TapeFunction":
        """The same tapes, once for each of these lists of parameters."""
        tapes = []
        for values in map(iter, points):
            tapes += [tape.at(dict(zip(wanted, values, strict=False))) for tape, wanted in self.pairs()]
        return self._replace(tapes=tapes, wanted=[*self.wanted] * len(points), cached=None)

    def split(self) -> list["TapeFunction"]:
        """A function for each tape. The tapes are simulated here, all together."""
        pairs = zip(self.pairs(), self._by_tape(self.results()), strict=True)
        return [self._replace(tapes=[tape], wanted=[wanted], cached=cached) for (tape, wanted), cached in pairs]

    def restrict(self, mask: Sequence[bool]) -> "TapeFunction":
        """The function of only the parameters that `mask` selects. The others become constants."""
        flags = iter(mask)
        return self._replace(wanted=[tuple([number for number in wanted if next(flags)]) for wanted in self.wanted])

    def surrogate(self, parameters: Sequence[Any], is_first: bool = False) -> Surrogate:
        """A function with this one's derivative at these parameters, for where the adjoint method cannot give it."""
        return self.make_surrogate(self.at(parameters), is_first)

    def _by_tape(self, flat: Sequence[Any]) -> list[list[Any]]:
        remaining = iter(flat)
        return [list(islice(remaining, len(tape.measurements))) for tape in self.tapes]

    def flat(self, results: Sequence[Any]) -> list[Any]:
        """One result for each measurement, from PennyLane's nesting by tape."""
        pairs = zip(self.tapes, results, strict=True)
        return [value for tape, result in pairs for value in ([result] if len(tape.measurements) == 1 else result)]

    def nested(self, flat: Sequence[Any]) -> list[Any]:
        """The inverse of `flat`."""
        return list(map(shaped, self._by_tape(flat)))

    def results(self) -> list[HostArray]:
        return self.cached or self.flat(SimulatingDevice.execute(self.call.device, self.tapes, self.call.config))

    def gradients(self, cotangents: Sequence[HostArray]) -> list[HostArray]:
        """The adjoint method's gradient in each parameter, in the engine's convention for complex numbers."""
        tasks, wanted, weights = [], [], []
        for task, numbers, arrays in zip(self.tasks, self.wanted, self._by_tape(cotangents), strict=True):
            if numbers:
                tasks.append(task)
                wanted.append(numbers)
                weights.append([array if task.circuit.batch_size else np.asarray(array)[None] for array in arrays])
        self._note(len(tasks), as_products=self.call.products or self.call.method != "adjoint")
        gradients = self.call.device.on_hardware(partial(adjoint.gradients, tasks, wanted, weights), tasks)
        return [array for triple in zip(tasks, wanted, gradients, strict=True) for array in _by_parameter(*triple)]

    def jacobians(self) -> list[HostArray]:
        """The adjoint method's Jacobian of each tape, indexed by [batch element, row, entry]."""
        self._note(len(tasks := self.tasks), as_products=False)
        return self.call.device.on_hardware(partial(adjoint.jacobians, tasks, self.wanted), tasks)

    def _note(self, count: int, as_products: bool) -> None:
        name = "vjp" if as_products else "derivative"
        self.call.device.note(**{f"{name}_batches": 1, f"{name}s": count})


def _by_parameter(task: Task, wanted: Wanted, gradient: HostArray) -> Iterator[HostArray]:
    """A task's gradient[batch element, entry], cut into an array for each parameter, in that one's shape."""
    total, spans = gradient.sum(axis=0), pairwise(accumulate(adjoint.entries(task.circuit, wanted), initial=0))
    for number, (start, stop) in zip(wanted, spans, strict=True):
        shape, broadcast, real, _ = task.circuit.specs[number]
        part = gradient[:, start:stop].reshape(len(gradient), *shape) if broadcast else total[start:stop].reshape(shape)
        yield part.real if real else part
