"""Delimited text: its rows, its titles and header, and the roles of its columns."""
