"""Array kernels for the CPU (`cpu`) and for CUDA (`cuda`), behind one `Backend` protocol.

They take matrices of weights, quantum states and gates, all as plain arrays. They give min-plus products, the outcomes
of searches, and states with their measurements. This package is internal to qclique-gpu, and promises no stable
interface.
"""
