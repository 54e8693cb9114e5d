"""A quantum simulator with a small instruction set of its own. It imports no PennyLane and knows no nodes.

It takes a circuit as steps (`ir`), with queries or sampling settings (`measuring`), and gives exact answers or sampled
bits. `qclique_gpu.frontend` translates PennyLane's circuits to those. There are three entry points:

- `dispatch.terminal_measurements` runs a whole circuit, on the engines in `stabiliser`, `density` and `vectors`.
- `states.batch` runs one parametric program for many values of its parameters, and differentiates it.
- `live.state` takes one step at a time, for node programs.
"""
