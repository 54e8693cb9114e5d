"""The options that the entry points share, checked once."""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

from qclique_gpu.algorithms.common.params import Constants, PaperConstants, PublicParams, TunedConstants, log_failure
from qclique_gpu.algorithms.methods import METHODS, Method, find_method
from qclique_gpu.backends import requested_backend
from qclique_gpu.limits import require_choice, whole_number
from qclique_gpu.names import CONSTANTS, DEFAULT_FAILURE
from qclique_gpu.network.nodes import default_bandwidth

#: True shows a bar on standard error. A function is called with the share of the work done, up to 1.
Progress = bool | Callable[[float], None]
_MAX_ATTEMPTS = 100_000


@dataclass
class Options:
    """The keyword arguments that `apsp` documents. `chosen_seed` is `seed`, or a random one if that is None."""

    method: str = "quantum"
    constants: str | Constants = "paper"
    failure: float = DEFAULT_FAILURE
    attempts: int | None = None
    bandwidth: int | None = None
    device: Any = None
    backend: str | None = None
    audit: bool = False
    decimals: int | None = None
    seed: int | None = None
    progress: Progress = False
    literal: bool = False
    noise: Callable[[Any], Any] | None = None
    chosen_seed: int = field(init=False)

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> "Options":
        """The options among an entry point's arguments, which must include them all."""
        return cls(**{option.name: arguments[option.name] for option in fields(cls) if option.init})

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        if not isinstance(self.constants, Constants):
            require_choice("constants", self.constants, CONSTANTS)
        if not isinstance(self.failure, Real):
            raise TypeError(f"failure must be a probability, not {self.failure!r}")
        if not 0 < float(self.failure) < 1:
            raise ValueError(f"failure must lie strictly between 0 and 1, not {self.failure}")
        for name, least in (("attempts", 1), ("bandwidth", 1), ("decimals", 0), ("seed", 0)):
            if getattr(self, name) is not None:
                setattr(self, name, whole_number(name, getattr(self, name), least))
        if self.attempts is not None and self.attempts > _MAX_ATTEMPTS:
            raise ValueError(f"attempts must be at most {_MAX_ATTEMPTS:,}, not {self.attempts:,}")
        if self.device is not None and not (hasattr(self.device, "execute") and hasattr(self.device, "wires")):
            raise TypeError(
                f"device must be a PennyLane device, such as qp.device('default.qubit'), not {self.device!r}"
            )
        requested_backend(self.backend)
        self._check_literal()
        self.chosen_seed = secrets.randbits(32) if self.seed is None else self.seed

    def _check_literal(self) -> None:
        if self.noise is not None and not self.literal:
            raise ValueError("only a literal run has links to be noisy; add literal=True (--literal)")
        if self.noise is not None and not callable(self.noise):
            raise TypeError(f"noise must be a function of a wire, as for Clique, not {self.noise!r}")
        if self.literal and not (self.method_spec.literal_up_to and isinstance(self.constants, str)):
            limit = find_method("quantum", "tuned").literal_up_to
            raise ValueError(
                f"a literal run needs the method 'quantum' with the constants 'tuned', and at most {limit} vertices"
            )
        if self.literal and self.device is not None:
            raise ValueError("a literal run makes its own qclique.gpu device, with a Clique; leave out the device")

    @property
    def method_spec(self) -> Method:
        """The chosen method's entry in the registry."""
        tuned = self.constants == "tuned" or isinstance(self.constants, TunedConstants)
        return find_method(self.method, "tuned" if tuned else "paper")

    def uses_network(self, n: int) -> bool:
        return self.method_spec.closure is not None and n > 0

    def link_bits(self, n: int) -> int:
        """The bandwidth on n nodes."""
        return self.bandwidth or default_bandwidth(n)

    def params(self, n: int, bounds: list[int]) -> PublicParams:
        """The public parameters of a run that may need products with these bounds."""
        constants = self.constants
        if isinstance(constants, str):
            constants = PaperConstants() if constants == "paper" else TunedConstants()
        per_call = log_failure(self.failure, bounds)
        return PublicParams(n, self.link_bits(n), constants, per_call, self.attempts, max(bounds), self.failure)
