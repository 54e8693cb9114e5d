"""Our own quantum protocols: `tuned`, and the products of `minimum` and `shuffle`."""
