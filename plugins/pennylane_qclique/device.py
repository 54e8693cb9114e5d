"""The PennyLane device: it configures each call, and leaves the simulation to `qclique_gpu`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane.devices import ExecutionConfig
from pennylane.math import Interface
from pennylane.tape import QuantumScript

from pennylane_qclique import derivatives, routing
from pennylane_qclique.adjoint import static_obstacle
from pennylane_qclique.frameworks import FRAMEWORKS
from pennylane_qclique.gradients import can_shift, default_gradient, shift_obstacle
from pennylane_qclique.observables import with_hermitian_observables
from pennylane_qclique.parameters import in_arrays
from pennylane_qclique.pennylane_boundary import CheckedGradient, prepare
from pennylane_qclique.seeds import has_many_keys, key_of
from pennylane_qclique.simulation import SimulatingDevice
from pennylane_qclique.tape_function import Call
from pennylane_qclique.tapes import Tape, elements_of
from pennylane_qclique.transforms import convert_to_numpy, expand_broadcasts, expose_parameters, validate
from qclique_gpu.backends import choose_backend, requested_backend
from qclique_gpu.frontend.parameters import is_abstract
from qclique_gpu.network.nodes import BaseNetwork

#: The device option that holds the user's `Request`. A configuration that has it is set up already.
_REQUEST = "request"
_DEVICE_METHODS = ("best", "adjoint", "backprop")
_SHIFT_METHODS = ("best", "parameter-shift", qp.gradients.param_shift)


class Request(NamedTuple):
    """The gradient that the user asked for, before `setup_execution_config` renamed it.

    `method` is one of `_DEVICE_METHODS`, or "parameter-shift" for any gradient that runs circuits of its own.
    `products` says whether they asked for the device's vector–Jacobian products.
    """

    method: str = "best"
    products: bool = False


class CliqueDevice(SimulatingDevice):
    """An exact simulator that holds circuits to the CONGEST or CONGEST-CLIQUE model, and counts their rounds.

    Under `qp.Tracker`, each simulated circuit adds its `rounds`, `qubits_sent`, `bits_sent` and `ebits_used`.

    Args:
        wires: as for any device. With a network, they are the network's.
        shots: the default shots. PennyLane now prefers `qp.set_shots` on the QNode.
        network: a `Clique` or a `Network`. Without one, the device is a single node: an ordinary simulator.
        backend: "auto", "cpu", "cuda" or "lightning"; by default the variable QCLIQUE_BACKEND, or "auto".
        seed: anything that `np.random.default_rng` takes, a JAX key, or "global" to draw one from NumPy's state.
        c_dtype: `np.complex128`, or `np.complex64` for dense states of half the size and twice the speed.
        max_workers: ignored, so that code for `default.qubit` runs. The kernels use every core anyway.

    Raises:
        TypeError: `network` is not a `Clique` or a `Network`, or `c_dtype` is neither of those types.
        ValueError: `wires` are not the network's, or `backend` is unknown.
        BackendError: the backend that was asked for cannot be used.

    >>> device = qp.device("qclique.gpu", network=qc.Network(nx.path_graph(2)))
    >>> @qp.qnode(device)
    ... def bell():
    ...     qp.H(0)
    ...     qc.Send(0, to=1)
    ...     qp.CNOT([0, 1])
    ...     return qp.probs()
    >>> with qp.Tracker(device) as tracker:
    ...     bell().round(2)
    array([0.5, 0. , 0. , 0.5])
    >>> tracker.totals["rounds"], tracker.totals["qubits_sent"]
    (1, 1)
    """

    name = "qclique.gpu"

    def __init__(
        self,
        wires: Any = None,
        shots: Any = None,
        *,
        network: BaseNetwork | None = None,
        backend: str | None = None,
        seed: Any = "global",
        c_dtype: Any = np.complex128,
        max_workers: int | None = None,
    ) -> None:
        if not isinstance(network, BaseNetwork | None):
            kind = type(network).__name__
            raise TypeError(f"network must be a Clique or a Network, not {kind}; try qc.Network(graph)")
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
        self.key = key_of(seed)
        self._random = np.random.default_rng(seed if self.key is None else None)

    @property
    def backend(self) -> str:
        """Where large states live: "cuda", "cpu" or "lightning"."""
        return choose_backend(self._requested_backend).name

    def supports_derivatives(self, execution_config: Any = None, circuit: Any = None) -> bool:
        """Whether the device takes the configured gradient method itself. It always takes "best"."""
        method = "best" if execution_config is None else execution_config.gradient_method
        if method == "best" or circuit is None:
            return method in _DEVICE_METHODS
        if method == "backprop":
            return not circuit.shots
        return method == "adjoint" and not static_obstacle(circuit, self.network)

    def supports_vjp(self, execution_config: Any = None, circuit: Any = None) -> bool:
        """Always true: where the adjoint method does not apply, another gives the vector–Jacobian products."""
        return True

    def setup_execution_config(self, config: Any = None, circuit: Any = None) -> Any:
        """The configuration, settled on who differentiates: the device, or PennyLane with a gradient transform."""
        config = config or ExecutionConfig()
        if _REQUEST in config.device_options:
            return config
        method = config.gradient_method
        named = "best" if method is None else method if method in _DEVICE_METHODS else "parameter-shift"
        request = Request(named, bool(config.use_device_jacobian_product))
        if circuit is not None and self._needs_a_callback(config, circuit):
            config = replace(config, interface=Interface.JAX_JIT)
        if owns_gradient := self._owns_gradient(config, circuit):
            # Under this name PennyLane hands the tapes over as they were written, whichever method then takes them.
            method = "adjoint" if method == "adjoint" and config.interface == Interface.NUMPY else "backprop"
        elif config.interface == Interface.NUMPY:  # nothing will be differentiated
            method = "parameter-shift" if method == "best" else method
        elif method is not None:
            method = self._gradient_transform(config, circuit)
        return replace(
            config,
            gradient_method=method,
            device_options={**config.device_options, _REQUEST: request},
            # This puts the device's preprocessing ahead of PennyLane's boundary.
            use_device_gradient=owns_gradient or (method is None and config.interface == Interface.JAX_JIT),
            grad_on_execution=bool(config.grad_on_execution),
            use_device_jacobian_product=owns_gradient and request.products,
        )

    def _needs_a_callback(self, config: ExecutionConfig, circuit: QuantumScript) -> bool:
        """Whether JAX must call us back. PennyLane sees that under `jit`, but not for a traced key or `vmap` alone."""
        if circuit.shots and is_abstract(self.key):
            return True
        values = circuit.get_parameters(trainable_only=False) if config.interface == Interface.JAX else ()
        return any(map(qp.math.is_abstract, values))

    def _owns_gradient(self, config: ExecutionConfig, circuit: QuantumScript | None) -> bool:
        """Whether the device differentiates the tapes itself. If not, PennyLane runs a gradient transform on it."""
        method = config.gradient_method
        if method not in _SHIFT_METHODS or config.gradient_keyword_arguments:
            return method in ("adjoint", "backprop")
        # PennyLane's nested boundaries skip terms that are 0 at the point, and so lose their derivatives. Under
        # `jax.jit` they cannot, and they compile much sooner than ours.
        is_eager = config.interface not in (Interface.NUMPY, Interface.JAX_JIT)
        if config.derivative_order > 1 and circuit is not None and is_eager:
            return routing.is_supported(circuit, self)
        if method != "best" or (circuit is not None and circuit.shots):
            return False
        if self.network is None or circuit is None or config.interface == Interface.NUMPY:
            return self.network is None
        tape = expose_parameters(circuit, self.network)
        return tape.needs_backprop or not (tape.is_abstract or can_shift(tape, tape.differentiated))

    def _gradient_transform(self, config: ExecutionConfig, circuit: QuantumScript | None) -> Any:
        """The gradient for PennyLane to run: a `CheckedGradient`, or the name of one of its own methods."""
        gradient = asked = config.gradient_method
        if asked in _SHIFT_METHODS:
            by_name = asked != "best" or circuit is None or shift_obstacle(in_arrays(circuit)) is None
            gradient = default_gradient(by_name)
            asked = qp.gradients.param_shift if by_name else gradient
        if isinstance(gradient, str):
            return gradient
        return CheckedGradient(gradient, self, order=config.derivative_order, asked=asked)

    def preprocess_transforms(self, execution_config: Any = None) -> Any:
        """The pipeline that validates tapes, splits batches on a network, and readies tapes for PennyLane."""
        config = execution_config or ExecutionConfig()
        pipeline = qp.CompilePipeline()
        pipeline.add_transform(validate, self.network, self.wires)
        if self.network is not None:  # each batch element is a run of the protocol, with a cost of its own
            pipeline.add_transform(expand_broadcasts)
        crosses_boundary = config.interface != Interface.NUMPY and config.gradient_method != "backprop"
        if crosses_boundary and _REQUEST in config.device_options:
            pipeline.add_transform(*((prepare, self) if config.use_device_gradient else (convert_to_numpy,)))
        return pipeline

    def execute(self, circuits: Any, execution_config: Any = None) -> Any:
        """The results of a tape, or a tuple of them for a sequence of tapes."""
        config = execution_config or ExecutionConfig()
        if isinstance(circuits, QuantumScript):
            return self._execute([circuits], config)[0]
        return self._execute(circuits, config)

    def _execute(self, circuits: Sequence[QuantumScript], config: ExecutionConfig) -> tuple[Any, ...]:
        tapes = [expose_parameters(tape, self.network) for tape in circuits]
        if is_abstract(self.key) and any(map(has_many_keys, tapes)):
            batches = map(elements_of, tapes)
            return tuple(join([self._execute([tape], config)[0] for tape in elements]) for elements, join in batches)
        if (framework := _framework(tapes, config)) in FRAMEWORKS:
            request = config.device_options.get(_REQUEST) or Request()
            return routing.results(Call(self, config, framework, *request), tapes)
        rewritten = list(map(with_hermitian_observables, tapes))
        results = super().execute([tape for tape, _ in rewritten], config)
        return tuple(combine(result) for (_, combine), result in zip(rewritten, results, strict=True))

    def compute_derivatives(self, circuits: Any, execution_config: Any = None) -> Any:
        """Each tape's Jacobian in its `trainable_params`, by the adjoint method."""
        if isinstance(circuits, QuantumScript):
            return self.compute_derivatives([circuits])[0]
        self.note(derivative_batches=1, derivatives=len(circuits))
        return tuple(derivatives.jacobian(self, tape) for tape in circuits)

    def compute_vjp(self, circuits: Any, cotangents: Any, execution_config: Any = None) -> Any:
        """Each tape's vector–Jacobian product in its `trainable_params`, by the adjoint method."""
        if isinstance(circuits, QuantumScript):
            return self.compute_vjp([circuits], [cotangents])[0]
        self.note(vjp_batches=1, vjps=len(circuits))
        return tuple(derivatives.product(self, *pair) for pair in zip(circuits, cotangents, strict=True))


def _framework(tapes: list[Tape], config: ExecutionConfig) -> str | None:
    """The framework that is to differentiate the results, or to hold them."""
    if _REQUEST not in config.device_options:  # a direct call, of which PennyLane has seen nothing
        traced = [value for tape in tapes for value in tape.traced]
    elif config.gradient_method == "backprop" and config.interface != Interface.NUMPY:
        return str(config.interface.get_like())
    else:
        # PennyLane has overlooked these, unless it was told to use no interface. Torch's tensors claim to be trained
        # even where nobody asks for a gradient.
        data = (tape.engine_circuit.data[number] for tape in tapes for number in tape.differentiated)
        traced = [value for value in data if qp.math.get_interface(value) != "torch"]
        traced += [value for tape in tapes for value in tape.hidden_trainables]
    return str(qp.math.get_interface(*traced)) if traced else None
