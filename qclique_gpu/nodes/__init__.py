"""Protocols that are written as one program for each node. Only `laboratory` loads PennyLane or an engine."""
