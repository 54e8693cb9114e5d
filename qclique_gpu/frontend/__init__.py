"""PennyLane's operations and measurements, translated for the engine."""
