"""Protocols written as one circuit: their operations, the locality checks and the schedule of rounds."""
