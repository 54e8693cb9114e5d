"""A circuit as the engines see it, and how PennyLane's operations come to that."""
