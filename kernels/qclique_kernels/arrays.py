"""Type aliases for the arrays that kernels take and give: on the host, or in a backend's own memory."""

from typing import Any, TypeAlias

import numpy.typing as npt

#: An array in the backend's own memory: NumPy's on the CPU, CuPy's on a GPU.
Array: TypeAlias = Any
HostArray: TypeAlias = npt.NDArray[Any]
HostArrays: TypeAlias = tuple[HostArray, ...]
