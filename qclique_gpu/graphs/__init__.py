"""Graphs in memory: NetworkX graphs, arrays and the contents of files, as checked matrices of weights."""
