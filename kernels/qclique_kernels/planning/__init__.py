"""From gates to passes over a dense state. It needs no state, so every backend shares it."""
