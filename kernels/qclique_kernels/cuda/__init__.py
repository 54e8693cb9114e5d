"""The CUDA backend: takes and gives CuPy arrays, through the .cu files' kernels. `probe.open_cuda` is the way in."""
