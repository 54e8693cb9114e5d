"""One module for each step of Izumi and Le Gall's algorithm, one for each baseline, and the estimator.

    Proposition 3   squaring        APSP from distance products
    Proposition 2   binary_search   a distance product from FindEdges
    Proposition 1   promise         FindEdges from FindEdgesWithPromise
    Figure 1        compute_pairs   with load_blocks (Step 1) and cover (Step 2)
    Figure 2        identify_class
    Figures 3–5     evaluation      the lock-step searches of one class
    Section 4       grover, search_schedule, truncation (Theorem 3)

Beside each protocol stands a `charge` function, which bills the same exchanges with nothing simulated.
"""
