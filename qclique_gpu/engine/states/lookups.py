"""Takes a `LOOKUP` gate, and gives ordinary gates for a known input or a dense state, or applies it to sparse rows."""

from collections.abc import Iterator, Sequence

import numpy as np

from qclique_gpu.engine.ir.steps import HADAMARD
from qclique_kernels.arrays import HostArray
from qclique_kernels.gates import DIAGONAL, FLIP, MATRIX, Gate, Wire
from qclique_kernels.sparse import SparseVector

#: A value with no more than this probability is rounding error, and the function need not be defined there.
NEGLIGIBLE = 1e-26


def registers(gate: Gate) -> tuple[Sequence[Wire], Sequence[Wire]]:
    """The lookup's input wires and its output wires."""
    return gate.targets[: gate.data.inputs], gate.targets[gate.data.inputs :]


def at_value(gate: Gate, x: int) -> list[Gate]:
    """The lookup's gates where its inputs hold x."""
    y, outputs = gate.data.function(x), registers(gate)[1]
    if not outputs:
        return [Gate(DIAGONAL, (), gate.controls, np.array([-1 + 0j]))] * y
    return [Gate(FLIP, (wire,), gate.controls) for shift, wire in enumerate(reversed(outputs)) if y >> shift & 1]


def tabulated(gate: Gate, occurs: HostArray | None = None) -> Iterator[Gate]:
    """The lookup as diagonals, evaluated only at the inputs that occur. A flip is a sign between two Hadamards."""
    inputs, outputs = map(tuple, registers(gate))
    values = np.arange(1 << len(inputs)) if occurs is None else np.flatnonzero(occurs)
    table = np.zeros(1 << len(inputs), np.int64)
    table[values] = list(map(gate.data.function, values.tolist()))
    if not outputs:
        yield Gate(DIAGONAL, inputs, gate.controls, 1 + 0j - 2 * table)
    for shift, wire in enumerate(reversed(outputs)):
        if (flips := table >> shift & 1).any():
            hadamard = Gate(MATRIX, (wire,), {}, HADAMARD)
            yield from (hadamard, Gate(DIAGONAL, inputs, {**gate.controls, wire: 1}, 1 + 0j - 2 * flips), hadamard)


def apply_to_rows(gate: Gate, vector: SparseVector) -> None:
    """Apply the lookup in place. The gate is on bits, and the vector in the host's memory."""
    (inputs, outputs), active = registers(gate), vector.matching(gate.controls)
    arguments = vector.moved({bit: place for place, bit in enumerate(reversed(inputs))}, 1 + len(inputs) // 64).words
    labels, firsts = vector.groups(arguments)
    probabilities = np.bincount(labels, abs(vector.amplitudes) ** 2 * active).tolist()
    distinct = _integers(arguments[:, firsts])
    values = [gate.data.function(x) if p > NEGLIGIBLE else 0 for x, p in zip(distinct, probabilities, strict=True)]
    if not outputs:
        vector.amplitudes *= 1 - 2 * np.array(values)[labels] * active
        return
    flips = SparseVector(_words(values, 1 + len(outputs) // 64), vector.amplitudes[firsts])
    vector.words ^= flips.moved(dict(enumerate(reversed(outputs))), len(vector.words)).words[:, labels] * active


def _integers(words: HostArray) -> list[int]:
    """Each column of 64-bit words as one integer. `_words` is the inverse."""
    return sum(word.astype(object) << 64 * place for place, word in enumerate(words)).tolist()  # type: ignore[no-any-return, union-attr]


def _words(integers: list[int], count: int) -> HostArray:
    array = np.array(integers, object)
    return np.array([array >> 64 * place & 2**64 - 1 for place in range(count)], np.uint64)
