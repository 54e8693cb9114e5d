"""One reader for each file format. Each returns an `EdgeTable`, or names the line at fault.

They use the standard library's parsers, and not NetworkX's or SciPy's readers, which misread or reject
ordinary files (defaults, mixed directions, parallel edges, decimal commas) and mostly name no line.
"""
