"""JAX's keys as seeds. As on `default.qubit`, one key gives the same samples at every call."""

from typing import Any

import numpy as np
from pennylane.operation import Operation


def key_of(seed: Any) -> Any:
    """A JAX key's numbers, which JAX may be tracing. None for any other seed."""
    if not hasattr(seed, "aval"):
        return None
    import jax

    return jax.random.key_data(seed) if jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key) else seed


def generator_of(key: Any) -> np.random.Generator:
    """A NumPy generator, seeded by a key's numbers."""
    return np.random.default_rng(np.asarray(key).ravel().tolist())


class Seed(Operation):
    """An operation that does nothing but carry a traced key, as a tape's last parameter, into JAX's callback."""

    num_params, ndim_params, grad_method = 1, (1,), None

    def __init__(self, key: Any, wires: Any = ()) -> None:
        super().__init__(key, wires=wires)

    @staticmethod
    def compute_decomposition(key: Any, wires: Any) -> list[Any]:
        return []


def has_many_keys(tape: Any) -> bool:
    """Whether the tape's `Seed` holds a batch of keys, as under `jax.vmap`."""
    return any(type(op) is Seed and op.batch_size for op in tape.operations[-1:])
