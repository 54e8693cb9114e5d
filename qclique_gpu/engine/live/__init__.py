"""Simulation for node programs, whose next step may depend on the last outcome.

It takes one gate, channel or measurement at a time, and gives measured bits and density matrices.
"""
