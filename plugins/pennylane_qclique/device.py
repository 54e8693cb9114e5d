"""The device: a thin adapter over `qclique_gpu.quantum` and `qclique_gpu.engine`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.devices import ExecutionConfig
from pennylane.math import Interface
from pennylane.tape import QuantumScript

from pennylane_qclique import routing
from pennylane_qclique.adjoint import plain_obstacle
from pennylane_qclique.gradients import default_gradient, shift_obstacle
from pennylane_qclique.runs import Call
from pennylane_qclique.simulation import SimulatingDevice
from pennylane_qclique.tapes import Tape
from pennylane_qclique.transforms import expand_broadcasts, held_to_the_model, validate
from qclique_gpu.backends import choose_backend, requested_backend
from qclique_gpu.engine.simulate import WIDEST_ALWAYS_DENSE
from qclique_gpu.network.nodes import Nodes

#: The device option of a configuration that is settled. It has the request, if the device meets the framework itself.
_OWN_GRADIENT = "own_gradient"


class CliqueDevice(SimulatingDevice):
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
        self._debugger = None

    @property
    def backend(self) -> str:
        """Where large states live: "cuda", "cpu" or "lightning"."""
        return choose_backend(self._requested_backend).name

    def supports_derivatives(self, execution_config: Any = None, circuit: Any = None) -> bool:
        """The method "best" is always the device's to choose."""
        if execution_config is None or execution_config.gradient_method == "best":
            return True
        return execution_config.gradient_method == "adjoint" and (
            circuit is None or not plain_obstacle(circuit, self.network)
        )

    def supports_vjp(self, execution_config: Any = None, circuit: Any = None) -> bool:
        """Where the adjoint method does not apply, the products come from shifted circuits."""
        return True

    def setup_execution_config(self, config: Any = None, circuit: Any = None) -> Any:
        config = config or ExecutionConfig()
        method = config.gradient_method
        if _OWN_GRADIENT in config.device_options:
            return config
        if method == "adjoint" or (method == "best" and self._prefers_adjoint(config, circuit)):
            # PennyLane takes the interface for NumPy, and so hands the tapes over as they were written.
            request = config.interface, method == "adjoint", bool(config.use_device_jacobian_product)
            options = {**config.device_options, _OWN_GRADIENT: request}
            config = replace(config, gradient_method="adjoint", interface="numpy", device_options=options)
        elif method == "best" and config.interface == Interface.NUMPY:
            # Nothing will be differentiated, and PennyLane takes milliseconds to set a transform up.
            config = replace(config, gradient_method="parameter-shift")
        elif method == "best" or method is qp.gradients.param_shift:
            by_name = method != "best" or circuit is None or shift_obstacle(circuit) is None
            config = replace(config, gradient_method=default_gradient(by_name))
        if self.network is not None and getattr(config.gradient_method, "expand_transform", None):
            held = held_to_the_model(config.gradient_method, self.network)
            config = replace(
                config, gradient_method=held, device_options={**config.device_options, _OWN_GRADIENT: None}
            )
        own = config.gradient_method == "adjoint"
        return replace(
            config,
            use_device_gradient=own,
            grad_on_execution=bool(config.grad_on_execution),
            use_device_jacobian_product=own and bool(config.use_device_jacobian_product),
        )

    def _prefers_adjoint(self, config: ExecutionConfig, circuit: QuantumScript | None) -> bool:
        if self.network is not None or config.derivative_order > 1 or config.gradient_keyword_arguments:
            return False
        if circuit is None or plain_obstacle(circuit, None):
            return circuit is None
        if config.interface == Interface.NUMPY or (self.wires and len(self.wires) <= WIDEST_ALWAYS_DENSE):
            return True
        tape = Tape.of(circuit)
        trained = tuple(n for n, value in enumerate(tape.engine_circuit.data) if qp.math.requires_grad(value))
        return not trained or Call(self, config, config.interface, False, False).is_worthwhile(tape, trained)

    def preprocess_transforms(self, execution_config: Any = None) -> Any:
        pipeline = qp.CompilePipeline()
        pipeline.add_transform(validate, self.network, self.wires)
        if self.network is not None:  # each member is a run of the protocol, with a cost of its own
            pipeline.add_transform(expand_broadcasts)
        return pipeline

    def execute(self, circuits: Any, execution_config: Any = None) -> Any:
        request = execution_config and execution_config.device_options.get(_OWN_GRADIENT)
        if not request or request[0] == Interface.NUMPY:
            return super().execute(circuits, execution_config)
        if isinstance(circuits, QuantumScript):
            return self.execute([circuits], execution_config)[0]
        return routing.results(Call(self, execution_config, *request), circuits)

    def compute_derivatives(self, circuits: Any, execution_config: Any = None) -> Any:
        if isinstance(circuits, QuantumScript):
            return self.compute_derivatives([circuits])[0]
        self.note(derivative_batches=1, derivatives=len(circuits))
        return tuple(routing.jacobian(self, tape) for tape in circuits)

    def compute_vjp(self, circuits: Any, cotangents: Any, execution_config: Any = None) -> Any:
        if isinstance(circuits, QuantumScript):
            return self.compute_vjp([circuits], [cotangents])[0]
        self.note(vjp_batches=1, vjps=len(circuits))
        return tuple(routing.product(self, *pair) for pair in zip(circuits, cotangents, strict=True))
