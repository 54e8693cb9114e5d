"""The classical baselines, under the same rules as the quantum methods."""
