"""Noisy circuits, as density matrices."""
