"""Grover searches in lock step: their circuits, schedules, outcomes and messages."""
