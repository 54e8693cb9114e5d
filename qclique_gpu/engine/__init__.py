"""Simulation, which knows no nodes: lowering, planning, states, branches, readout and gradients."""
