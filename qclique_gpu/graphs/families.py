"""Generated graphs for sweeps and plots, as matrices."""

import numpy as np

from qclique_kernels.arrays import HostArray


def directed_path(n: int, max_weight: int, seed: int = 0) -> HostArray:
    """The worst case for squaring: every edge has the largest weight, and the longest path has n − 1 of them."""
    return np.where(np.eye(n, k=1, dtype=np.bool_), float(max_weight), np.inf)


def random_digraph(n: int, max_weight: int, seed: int) -> HostArray:
    """Each arc is present with probability 2·ln(n)/n, which connects most such graphs, and weighs 0 … max_weight."""
    random = np.random.default_rng([n, seed])
    present = random.random((n, n)) < 2 * np.log(max(n, 2)) / max(n, 2)
    return np.where(present, random.integers(0, max_weight, (n, n), endpoint=True), np.inf)


FAMILIES = {"random": random_digraph, "path": directed_path}
