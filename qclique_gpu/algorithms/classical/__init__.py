"""The classical rivals, under the same rules."""
