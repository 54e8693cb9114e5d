"""Graph files in, and result files out."""
