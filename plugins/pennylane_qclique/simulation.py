"""The half of the device that holds its state and simulates. It knows no framework."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from pennylane.devices import Device
from pennylane.devices.modifiers import simulator_tracking, single_tape_support

from pennylane_qclique.tapes import Tape
from qclique_gpu import Cost, backends
from qclique_gpu.engine.measuring.batches import Task
from qclique_gpu.engine.program.circuit import Circuit
from qclique_gpu.engine.simulate import Simulator
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.network.nodes import Nodes
from qclique_gpu.quantum.accounts import checked_operations
from qclique_gpu.quantum.internals import unrecorded
from qclique_gpu.quantum.messages import has_messages
from qclique_gpu.quantum.rounds import require_wires

Result = TypeVar("Result")


@simulator_tracking
@single_tape_support
class SimulatingDevice(Device):
    network: Nodes | None
    c_dtype: Any = np.complex128
    _requested_backend: str
    _random: np.random.Generator
    _debugger: Any

    def execute(self, circuits: Sequence[Any], execution_config: Any = None) -> tuple[Any, ...]:
        mode = execution_config and execution_config.mcm_config.postselect_mode

        def simulate(hardware: Hardware) -> tuple[list[Any], list[tuple[Any, Any]]]:
            # A second try, after the GPU's memory has run out, starts from the same place. No other thread has drawn.
            self._random.bit_generator.state, seen = start, []
            snapshot = (lambda *entry: seen.append(entry)) if self._debugger and self._debugger.active else None
            return Simulator(hardware, self._random, mode, snapshot).run(tasks), seen

        with unrecorded():
            checked = [self._checked(Tape.of(tape)) for tape in circuits]
            tasks, start = [task for task, _ in checked], self._random.bit_generator.state
            results, snapshots = self.on_hardware(simulate, tasks)
        for tag, result in snapshots:
            self._keep_snapshot(tag, result)
        for cost in [cost for _, cost in checked if cost] if self.tracker.active else ():
            self.tracker.update(rounds=cost.rounds, qubits_sent=cost.qubits, bits_sent=cost.bits, ebits_used=cost.ebits)
        return tuple(results)

    def _checked(self, tape: Tape) -> tuple[Task, Cost | None]:
        """What is to run, with the links' noise. A shape that has passed the network's rules passes again."""
        network, circuit, cost = self.network, tape.engine_circuit, Cost()
        if network is None:  # where messages have no cost, not even 0
            return tape.task(self.wires), None if self.tracker.active and has_messages(tape.operations) else cost
        if self.tracker.active or network.is_noisy or not circuit.shape.is_cached:
            operations, cost = checked_operations(tape, network, timed=self.tracker.active)
            circuit = Circuit(operations) if network.is_noisy else circuit
        else:
            require_wires((wire for each in tape.measurements for wire in each.wires.labels), network)
            circuit.shape.kept("checked", network, lambda: checked_operations(tape, network, timed=False)[1])
        return Task(circuit, tape.measurements, tape.shots, network.wires), cost

    def on_hardware(self, work: Callable[[Hardware], Result], tasks: Sequence[Task]) -> Result:
        name = self._requested_backend
        narrowest, members = backends.narrowest_on_gpu(name), sum(task.count for task in tasks)
        wide = any(members << len(task.wires) >> narrowest for task in tasks)
        with unrecorded():
            return backends.run_on_backend(name, lambda backend: work(Hardware(backend, self.c_dtype, narrowest)), wide)

    def note(self, **counts: int) -> None:
        if self.tracker.active:
            self.tracker.update(**counts)
            self.tracker.record()

    def _keep_snapshot(self, tag: Any, result: Any) -> None:
        snapshots = self._debugger.snapshots
        if tag in snapshots:
            result = [*snapshots[tag], result] if isinstance(snapshots[tag], list) else [snapshots[tag], result]
        snapshots[len(snapshots) if tag is None else tag] = result
