"""The CUDA backend: hand-written kernels, loaded with CuPy. `probe.open_cuda` is the way in."""
