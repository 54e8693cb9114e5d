"""Takes PennyLane's operations and measurements, and gives the engine's steps and queries, and then their results.

Start at `simulate`, which runs tasks, or at `adjoint`, which differentiates them. A `Task` (`batches`) is a `Circuit`
(`circuit`) with its measurements (`measurements`). A circuit is lowered either at its parameters' values (`lowering`,
`programs`) or once for all values (`tracing`, `generators`), and the outcome is cached by its structure (`keys`,
`structure`).

Throughout, an operation's *index* is its position in the circuit, and a parameter's *number* is its position among all
the circuit's parameters. A broadcast circuit has one *batch element* for each set of parameters; any other has one.
"""
