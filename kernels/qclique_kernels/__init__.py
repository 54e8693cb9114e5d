"""Array kernels behind one `Backend` protocol, for the CPU (`cpu`) and for CUDA (`cuda`).

This package is internal to qclique-gpu: it knows arrays only, and promises no stable interface.
"""
