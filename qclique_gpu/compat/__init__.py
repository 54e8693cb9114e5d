"""Every use of what PennyLane does not promise, and every difference between its releases."""
