"""Our own quantum protocols: the tuned search, and minimum finding."""
