"""Runs the real CUDA host code, and the unchanged .cu sources, on the CPU: `stand_in.StandIn` replaces CuPy."""
