"""Izumi and Le Gall's algorithm as printed.

Proposition 3   ../squaring                APSP from distance products
Proposition 2   ../common/binary_search    a distance product from FindEdges
Proposition 1   promise                    FindEdges from FindEdgesWithPromise
Figure 1        compute_pairs              with ../common/load_blocks (Step 1) and cover (Step 2)
Figure 2        identify_class
Figures 3–5     evaluation                 the lock-step searches of one class
Section 4       ../searches                circuits, schedule, and truncation (Theorem 3)
"""
