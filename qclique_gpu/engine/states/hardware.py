"""Where states are kept, in which precision, and whether they fit."""

from typing import Any, NamedTuple

import numpy as np

from qclique_gpu.backends import cpu_backend, require_gpu_memory
from qclique_gpu.limits import require_memory
from qclique_kernels.backend import Backend
from qclique_kernels.sparse import SparseVector

#: Narrower dense states, and all sparse ones, keep double precision, which costs them nothing.
NARROWEST_SINGLE = 16
#: A sparse state goes to the GPU with this many basis states, and comes back with a sixteenth as many.
FEWEST_ROWS_ON_GPU = 2**16
_ADVICE = "if the state has little entanglement, PennyLane's default.tensor can hold it"


class Hardware(NamedTuple):
    backend: Backend
    c_dtype: Any = np.complex128
    #: Narrower dense states stay on the CPU.
    narrowest_on_gpu: int = 0

    def dense_home(self, width: int) -> Backend:
        return cpu_backend() if width < self.narrowest_on_gpu and self.backend.name == "cuda" else self.backend

    def stack_home(self, width: int, count: int) -> Backend | None:
        """Where these members do better side by side than alone, if anywhere. Together they may be worth a GPU."""
        homes = self.dense_home(width + count.bit_length() - 1), self.dense_home(width)
        return next((home for home in homes if home.batches and home.batches.elements_per_launch(width, count)), None)

    def sparse_home(self, rows: int) -> Backend:
        return cpu_backend() if rows < FEWEST_ROWS_ON_GPU and self.backend.name == "cuda" else self.backend

    def placed(self, vector: SparseVector) -> SparseVector:
        """The same state, moved if it has grown or shrunk enough."""
        home = self.sparse_home(len(vector) * (1 if vector.xp is np else 16))
        return vector if home.xp is vector.xp else moved_to(home, vector)

    def dtype(self, width: int) -> Any:
        return self.c_dtype if width >= NARROWEST_SINGLE else np.complex128

    def dense_bytes(self, width: int) -> int:
        """The amplitudes, Lightning's copy where it applies the gates, and a little for tables."""
        copies = 2 if self.backend.name == "lightning" else 1
        return (copies * int(np.dtype(self.dtype(width)).itemsize) + 1) << width

    def sparse_bytes(self, width: int, rows: int) -> int:
        """The rows, with their copy and the hash table while a gate branches."""
        return rows * (16 * -(-width // 64) + 48)

    def require_dense(self, width: int) -> None:
        if width > 16:
            _require(self.dense_home(width), self.dense_bytes(width), f"a dense state of {width:,} wires", _ADVICE)

    def require_rows(self, width: int, rows: int) -> None:
        if rows * width > 2**16:
            count = f"{rows:,}" if rows < 10**15 else f"2^{rows.bit_length() - 1}"
            what = f"a state of {width:,} entangled wires with {count} basis states"
            _require(self.sparse_home(rows), self.sparse_bytes(width, rows), what, _ADVICE)

    def require_either(self, width: int, rows: int) -> None:
        """The smaller of a dense and a sparse state."""
        if self.dense_bytes(width) <= self.sparse_bytes(width, rows):
            self.require_dense(width)
        else:
            self.require_rows(width, rows)

    def require_beside(self, width: int, size: int, what: str) -> None:
        """So many bytes more, both where a dense state of this width is kept and on the host."""
        require_memory(size, what)
        if (home := self.dense_home(width)).name == "cuda":
            require_gpu_memory(home, size, what)

    def require_on_host(self, width: int) -> None:
        """A copy of a dense state, if it is not there already."""
        if self.dense_home(width).name == "cuda":
            require_memory(self.dense_bytes(width), f"the host's copy of a dense state of {width:,} wires")

    def require_copies(self, width: int, copies: int, what: str, advice: str) -> None:
        _require(self.dense_home(width), copies * self.dense_bytes(width), what, advice)


def moved_to(home: Backend, vector: SparseVector) -> SparseVector:
    return home.sparse_vector(vector.to_host(vector.words), vector.to_host(vector.amplitudes))


def _require(home: Backend, size: int, what: str, advice: str = "") -> None:
    if home.name == "cuda":
        require_gpu_memory(home, size, what, advice)
    else:
        require_memory(size, what, advice)
