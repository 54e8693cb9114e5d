"""The kernels of dense and sparse quantum states."""
