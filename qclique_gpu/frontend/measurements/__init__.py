"""PennyLane's measurements as the engine's queries and settings."""
