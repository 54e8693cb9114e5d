"""Circuits on the network: `Send`, locality and rounds, and an exact engine that follows the state's structure."""
