"""Protocols that are written as one program for each node. Only `qubit_store` loads PennyLane or an engine."""
