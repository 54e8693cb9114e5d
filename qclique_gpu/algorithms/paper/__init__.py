"""Izumi and Le Gall's algorithm as printed.

Proposition 3   ../squaring                APSP from distance products
Proposition 2   ../common/binary_search    a distance product from FindEdges
Proposition 1   promise                    FindEdges from FindEdgesWithPromise
Figure 1        compute_pairs              ComputePairs, with ../common/load_blocks (Step 1) and cover (Step 2)
Section 5.1     ../traffic/layout          the partitions and the labelling schemes; plan has the sizes
Figure 2        identify_class             IdentifyClass (Step 3.1)
Figures 3–5     evaluation                 the lock-step searches of one class (Step 3.2)
Lemma 1         ../traffic/exchange        the rounds of the relay; ../traffic/schedule has its routes
Section 4       ../searches                circuits, schedule, and truncation (Theorem 3)
"""
