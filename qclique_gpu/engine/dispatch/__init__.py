"""Splitting a circuit into independent parts, and giving each to the engine that suits it."""
