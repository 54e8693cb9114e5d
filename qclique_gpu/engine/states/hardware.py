"""Takes a state's size, and gives its backend and its precision, or raises `LimitError` if it does not fit."""

from typing import Any, NamedTuple

import numpy as np

from qclique_gpu.backends import cpu_backend, require_gpu_memory
from qclique_gpu.limits import require_memory
from qclique_kernels.backend import Backend
from qclique_kernels.sparse import SparseVector

#: Narrower dense states, and all sparse ones, keep double precision, which costs them nothing.
MIN_COMPLEX64_WIRES = 16
#: A sparse state goes to the GPU with this many basis states, and comes back with a sixteenth as many.
MIN_GPU_ROWS = 2**16
_ADVICE = "if the state has little entanglement, PennyLane's default.tensor can hold it"


class Hardware(NamedTuple):
    """A run's backend and precision. Dense states of fewer wires than `min_gpu_wires` stay on the CPU."""

    backend: Backend
    c_dtype: Any = np.complex128
    min_gpu_wires: int = 0

    def dense_backend(self, width: int) -> Backend:
        return cpu_backend() if width < self.min_gpu_wires and self.backend.name == "cuda" else self.backend

    def stack_backend(self, width: int, count: int) -> Backend | None:
        """The backend where these states do better stacked than alone, if any. Together they may be worth a GPU."""
        backends = self.dense_backend(width + count.bit_length() - 1), self.dense_backend(width)
        return next((b for b in backends if b.batches and b.batches.elements_per_launch(width, count)), None)

    def sparse_backend(self, rows: int) -> Backend:
        return cpu_backend() if rows < MIN_GPU_ROWS and self.backend.name == "cuda" else self.backend

    def placed(self, vector: SparseVector) -> SparseVector:
        """The same state, moved to or from the GPU if it has grown or shrunk enough."""
        backend = self.sparse_backend(len(vector) * (1 if vector.xp is np else 16))
        return vector if backend.xp is vector.xp else moved_to(backend, vector)

    def dtype(self, width: int) -> Any:
        return self.c_dtype if width >= MIN_COMPLEX64_WIRES else np.complex128

    def dense_bytes(self, width: int) -> int:
        """A dense state's bytes: the amplitudes, Lightning's copy if it applies the gates, and a little for tables."""
        copies = 2 if self.backend.name == "lightning" else 1
        return (copies * int(np.dtype(self.dtype(width)).itemsize) + 1) << width

    def sparse_bytes(self, width: int, rows: int) -> int:
        """A sparse state's bytes: the rows, with their copy and the hash table while a gate branches."""
        return rows * (16 * -(-width // 64) + 48)

    def require_dense(self, width: int) -> None:
        if width > 16:
            _require(self.dense_backend(width), self.dense_bytes(width), f"a dense state of {width:,} wires", _ADVICE)

    def require_rows(self, width: int, rows: int) -> None:
        if rows * width > 2**16:
            count = f"{rows:,}" if rows < 10**15 else f"2^{rows.bit_length() - 1}"
            what = f"a state of {width:,} entangled wires with {count} basis states"
            _require(self.sparse_backend(rows), self.sparse_bytes(width, rows), what, _ADVICE)

    def require_either(self, width: int, rows: int) -> None:
        """Require memory for the smaller of a dense and a sparse state."""
        if self.dense_bytes(width) <= self.sparse_bytes(width, rows):
            self.require_dense(width)
        else:
            self.require_rows(width, rows)

    def require_beside(self, width: int, size: int, what: str) -> None:
        """Require `size` more bytes, both where a dense state of this width is kept and on the host."""
        require_memory(size, what)
        if (backend := self.dense_backend(width)).name == "cuda":
            require_gpu_memory(backend, size, what)

    def require_on_host(self, width: int) -> None:
        """Require memory for the host's copy of a dense state, if that is on the GPU."""
        if self.dense_backend(width).name == "cuda":
            require_memory(self.dense_bytes(width), f"the host's copy of a dense state of {width:,} wires")

    def require_copies(self, width: int, copies: int, what: str, advice: str) -> None:
        """Require memory for so many dense states of this width."""
        _require(self.dense_backend(width), copies * self.dense_bytes(width), what, advice)


def moved_to(backend: Backend, vector: SparseVector) -> SparseVector:
    """The same sparse state on this backend."""
    return backend.sparse_vector(vector.to_host(vector.words), vector.to_host(vector.amplitudes))


def _require(backend: Backend, size: int, what: str, advice: str = "") -> None:
    if backend.name == "cuda":
        require_gpu_memory(backend, size, what, advice)
    else:
        require_memory(size, what, advice)
