"""The device's base class, which checks tapes against the network and simulates them."""

import weakref
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from pennylane.devices import ExecutionConfig
from pennylane.devices.modifiers import simulator_tracking, single_tape_support

from pennylane_qclique import backprop
from pennylane_qclique.seeds import Seed, generator_of
from pennylane_qclique.tapes import Tape
from qclique_gpu import Cost, backends
from qclique_gpu.compat.workflow import DeviceBase
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.frontend.batches import Task
from qclique_gpu.frontend.circuit import Circuit
from qclique_gpu.frontend.simulate import Simulator
from qclique_gpu.network.nodes import BaseNetwork
from qclique_gpu.quantum.costs import checked_operations
from qclique_gpu.quantum.messages import has_messages
from qclique_gpu.quantum.rounds import require_wires

Result = TypeVar("Result")
#: The device option that sends tapes to PennyLane's simulators. It names the framework.
BACKPROP = "backprop"


@simulator_tracking
@single_tape_support
class SimulatingDevice(DeviceBase):
    """A device that only executes tapes. `key` holds the numbers of a JAX key, if the seed was one."""

    network: BaseNetwork | None
    c_dtype: Any = np.complex128
    _requested_backend: str
    _random: np.random.Generator
    key: Any = None

    def execute(self, circuits: Sequence[Any], execution_config: Any = None) -> tuple[Any, ...]:
        config = execution_config or ExecutionConfig()
        tapes = list(map(Tape.of, circuits))
        checked = list(map(self._task_and_cost, tapes))
        tasks = [task for task, _ in checked]
        if framework := config.device_options.get(BACKPROP):
            results = [self._backpropagated(*pair, framework) for pair in zip(tapes, tasks, strict=True)]
        else:
            results = self._simulate(tasks, self._generator(tapes), config.mcm_config.postselect_mode)
        for cost in [cost for _, cost in checked if cost] if self.tracker.active else ():
            self.tracker.update(rounds=cost.rounds, qubits_sent=cost.qubits, bits_sent=cost.bits, ebits_used=cost.ebits)
        return tuple(results)

    def _backpropagated(self, tape: Tape, task: Task, framework: str) -> Any:
        """PennyLane's results, checked by the engine where it can be: for a few operations they are silently wrong."""
        results = backprop.simulate(task, framework, self._debugger)
        if not (tape.is_abstract or tape.needs_backprop):
            (expected,) = self.on_hardware(lambda hardware: Simulator(hardware, self._random).run([task]), [task])
            backprop.require_agreement(results, expected)
        return results

    def _generator(self, tapes: Sequence[Tape]) -> np.random.Generator:
        """The generator for these tapes' shots: a fresh one from the JAX key if there is one, or else the device's."""
        if self.key is None or not any(tape.shots for tape in tapes):
            return self._random
        keys = [op.data[0] for tape in tapes for op in tape.operations[-1:] if type(op) is Seed]
        return generator_of(keys[0] if keys else self.key)

    def _simulate(self, tasks: Sequence[Task], random: np.random.Generator, mode: str | None) -> list[Any]:
        starts: list[Any] = []

        def attempt(hardware: Hardware) -> tuple[list[Any], list[tuple[Any, Any]]]:
            # A retry, after the GPU's memory has run out, draws the same numbers.
            if starts:
                random.bit_generator.state = starts[0]
            starts.append(random.bit_generator.state)
            taken: list[tuple[Any, Any]] = []
            snapshot = (lambda *entry: taken.append(entry)) if self._debugger and self._debugger.active else None
            return Simulator(hardware, random, mode, snapshot).run(tasks), taken

        results, snapshots = self.on_hardware(attempt, tasks)
        for tag, result in snapshots:
            self._keep_snapshot(tag, result)
        return results

    def _task_and_cost(self, tape: Tape) -> tuple[Task, Cost | None]:
        """The tape's task, with the links' noise, and its cost. A circuit structure's pass of the rules is cached."""
        network, circuit, cost = self.network, tape.engine_circuit, Cost()
        if network is None:  # where messages have no cost, not even 0
            has_no_cost = self.tracker.active and has_messages(
                circuit.element(0, circuit.data) if circuit.batch_size else tape.operations
            )
            return tape.task(self.wires), None if has_no_cost else cost
        require_wires((wire for m in tape.measurements for wire in m.wires.labels), network)
        if self.tracker.active or network.is_noisy or not circuit.structure.is_cached:
            operations, cost = checked_operations(tape, network, timed=self.tracker.active)
            circuit = Circuit(operations) if network.is_noisy else circuit
        else:
            key = weakref.ref(network)  # or the cache would keep the network alive
            circuit.structure.cached("checked", key, lambda: checked_operations(tape, network, timed=False)[1])
        return tape.task_on(network.wires).of(circuit), cost

    def on_hardware(self, work: Callable[[Hardware], Result], tasks: Sequence[Task]) -> Result:
        """The result of `work` on the backend that suits the tasks' sizes."""
        name = self._requested_backend
        narrowest, elements = backends.min_gpu_wires(name), sum(task.count for task in tasks)
        wide = any(elements << len(task.wires) >> narrowest for task in tasks)
        return backends.run_on_backend(name, lambda backend: work(Hardware(backend, self.c_dtype, narrowest)), wide)

    def note(self, **counts: int) -> None:
        """Record these counts in the tracker, if it is active."""
        if self.tracker.active:
            self.tracker.update(**counts)
            self.tracker.record()
