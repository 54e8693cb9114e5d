"""The planner of dense simulation: takes gates and a backend's `Tiling`, and gives passes over the state.

It needs no amplitudes, so every backend shares it. `planner.Planner` runs the steps: `conjugates`, `fusion`,
`recognising`, `tiles`, `bundling` and `layout`.
"""
