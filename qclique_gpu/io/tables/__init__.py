"""Delimited text: its rows, what stands above them, its shape, and the roles of its columns."""
