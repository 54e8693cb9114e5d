"""The device: a thin adapter over `qclique_gpu.quantum` and `qclique_gpu.engine`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pennylane as qp
from pennylane import measurements as kinds
from pennylane.devices import Device, ExecutionConfig, preprocess
from pennylane.devices.modifiers import simulator_tracking, single_tape_support

from pennylane_qclique.gradients import default_gradient, shift_obstacle
from pennylane_qclique.transforms import (
    adjoint_obstacle,
    expand_broadcasts,
    expand_for_adjoint,
    held_to_the_model,
    validate,
)
from qclique_gpu import Cost
from qclique_gpu.backends import NARROWEST_DENSE_ON_GPU, choose_backend, requested_backend, run_on_backend
from qclique_gpu.engine.gradients.adjoint import jacobian
from qclique_gpu.engine.simulate import Simulator, shaped
from qclique_gpu.engine.states.hardware import Hardware
from qclique_gpu.network.nodes import Nodes
from qclique_gpu.quantum.accounts import checked_operations
from qclique_gpu.quantum.locality import wires_of

_SAMPLED = (kinds.SampleMeasurement, kinds.ClassicalShadowMP, kinds.ShadowExpvalMP)


@simulator_tracking
@single_tape_support
class CliqueDevice(Device):
    """An exact simulator that holds circuits to the CONGEST or CONGEST-CLIQUE model, and counts their rounds.

    Args:
        wires: as for any device. With a network, they are the network's.
        shots: the default shots. PennyLane now prefers `qp.set_shots` on the QNode.
        network: a `Clique` or a `Network`. Without one, the device is a single node: an ordinary simulator.
        backend: "auto", "cpu", "cuda" or "lightning"; by default the variable QCLIQUE_BACKEND, or "auto".
        seed: anything that `np.random.default_rng` takes, or "global" to draw one from NumPy's global state.
        c_dtype: `np.complex128`, or `np.complex64` for dense states of half the size and twice the speed.

    Under `qp.Tracker`, each simulated circuit adds its `rounds`, `qubits_sent`, `bits_sent` and `ebits_used`.
    """

    name = "qclique.gpu"
    c_dtype: Any = np.complex128

    def __init__(
        self,
        wires: Any = None,
        shots: Any = None,
        *,
        network: Nodes | None = None,
        backend: str | None = None,
        seed: Any = "global",
        c_dtype: Any = np.complex128,
    ) -> None:
        if not isinstance(network, Nodes | None):
            raise TypeError(
                f"network must be a Clique or a Network, not {type(network).__name__}; try qc.Network(graph)"
            )
        super().__init__(wires=network.wires if wires is None and network else wires, shots=shots)
        if network and self.wires.labels != network.wires:
            raise ValueError(f"wires must be left out, or be those of {network}")
        if c_dtype not in (np.complex64, np.complex128):
            raise TypeError(f"c_dtype must be np.complex64 or np.complex128, not {c_dtype!r}")
        self.network, self.c_dtype = network, np.dtype(c_dtype).type
        self._requested_backend = requested_backend(backend)
        choose_backend(self._requested_backend, worth_a_gpu=False)
        if isinstance(seed, str) and seed == "global":
            seed = np.random.randint(2**31)  # noqa: NPY002 - PennyLane's convention
        self._random = np.random.default_rng(seed)
        self._debugger: Any = None

    @property
    def backend(self) -> str:
        """Where large states live: "cuda", "cpu" or "lightning"."""
        return choose_backend(self._requested_backend).name

    def supports_derivatives(self, execution_config: Any = None, circuit: Any = None) -> bool:
        """The adjoint method needs a dense state, so "best" stays with shift rules, which suit any."""
        if execution_config is None:
            return True
        if execution_config.gradient_method == "best":
            return circuit is not None and shift_obstacle(circuit) is not None
        return execution_config.gradient_method == "adjoint" and (
            circuit is None or not adjoint_obstacle(circuit, self.network)
        )

    def setup_execution_config(self, config: Any = None, circuit: Any = None) -> Any:
        config = config or ExecutionConfig()
        if (by_name := config.gradient_method is qp.gradients.param_shift) or config.gradient_method == "best":
            config = replace(config, gradient_method=default_gradient(by_name))
        if self.network is not None and getattr(config.gradient_method, "expand_transform", None):
            config = replace(config, gradient_method=held_to_the_model(config.gradient_method, self.network))
        adjoint = config.gradient_method == "adjoint"
        defaults = {"use_device_gradient": adjoint, "grad_on_execution": False, "use_device_jacobian_product": False}
        return replace(config, **{name: value for name, value in defaults.items() if getattr(config, name) is None})

    def preprocess_transforms(self, execution_config: Any = None) -> Any:
        pipeline = qp.CompilePipeline()
        pipeline.add_transform(validate, self.network, self.wires)
        pipeline.add_transform(
            preprocess.validate_measurements,
            sample_measurements=lambda each: isinstance(each, _SAMPLED),
            name=self.name,
        )
        if execution_config is not None and execution_config.gradient_method == "adjoint":
            pipeline.add_transform(expand_for_adjoint, self.network)
            pipeline.add_transform(preprocess.validate_adjoint_trainable_params)
        pipeline.add_transform(expand_broadcasts)
        return pipeline

    def execute(self, circuits: Sequence[Any], execution_config: Any = None) -> tuple[Any, ...]:
        fill_shots = execution_config is not None and execution_config.mcm_config.postselect_mode == "fill-shots"
        with qp.QueuingManager.stop_recording():
            return tuple(self._execute(tape, fill_shots) for tape in circuits)

    def _execute(self, tape: Any, fill_shots: bool) -> Any:
        operations, cost = tape.operations, Cost()
        if self.network is not None:
            operations, cost = checked_operations(tape, self.network, timed=self.tracker.active)
        wires = self.network.wires if self.network else _wires(tape, self.wires)
        random_state = self._random.bit_generator.state

        def simulate(hardware: Hardware) -> tuple[Any, list[tuple[Any, Any]]]:
            # A second try, after the GPU's memory has run out, starts from the same place.
            self._random.bit_generator.state, seen = random_state, []
            snapshot = (lambda *entry: seen.append(entry)) if self._debugger and self._debugger.active else None
            simulator = Simulator(hardware, wires, self._random, fill_shots)
            return simulator.run(operations, tape.measurements, tape.shots, snapshot), seen

        results, snapshots = self._on_hardware(simulate, len(wires))
        for tag, result in snapshots:
            self._keep_snapshot(tag, result)
        if self.tracker.active:
            self.tracker.update(rounds=cost.rounds, qubits_sent=cost.qubits, bits_sent=cost.bits, ebits_used=cost.ebits)
        return results

    def _on_hardware(self, work: Callable[[Hardware], Any], width: int) -> Any:
        name = self._requested_backend
        narrowest = NARROWEST_DENSE_ON_GPU if name == "auto" else 0
        return run_on_backend(
            name, lambda backend: work(Hardware(backend, self.c_dtype, narrowest)), width >= narrowest
        )

    def _keep_snapshot(self, tag: Any, result: Any) -> None:
        snapshots = self._debugger.snapshots
        if tag in snapshots:
            result = [*snapshots[tag], result] if isinstance(snapshots[tag], list) else [snapshots[tag], result]
        snapshots[len(snapshots) if tag is None else tag] = result

    def compute_derivatives(self, circuits: Sequence[Any], execution_config: Any = None) -> tuple[Any, ...]:
        with qp.QueuingManager.stop_recording():
            tables = [self._on_hardware(partial(jacobian, tape), len(tape.wires)) for tape in circuits]
        return tuple(shaped([shaped(list(map(np.array, row))) for row in table]) for table in tables)


def _wires(tape: Any, available: Any) -> tuple[Any, ...]:
    """The device's, if it has any. Else as on `default.qubit`: 0, 1, … if the gates use those, or by first use."""
    gates = dict.fromkeys(chain.from_iterable(map(wires_of, tape.operations)))
    used = gates | dict.fromkeys(chain.from_iterable(each.wires.labels for each in tape.measurements))
    if available:
        if unknown := used.keys() - available.labels:
            raise qp.exceptions.WireError(f"the circuit uses wires not found on the device: {unknown}")
        return tuple(available.labels)
    return tuple(range(len(used)) if all(wires.keys() == set(range(len(wires))) for wires in (gates, used)) else used)
