"""When to compile: takes the time that work would need without a kernel, and says whether to use the kernel.

Small work takes a slower path that needs no compiler, until its total reaches the threshold.
"""

from collections import defaultdict


class JitThreshold:
    """A running total, for each family of kernels, of the time spent on the slower path."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._spent: dict[str, float] = defaultdict(float)

    def add_work(self, kernels: str, seconds: float) -> bool:
        """Add work of about so many seconds to the total of these kernels, and say whether to use them."""
        self._spent[kernels] += seconds
        return self._spent[kernels] >= self.seconds


JIT_THRESHOLD = JitThreshold(0.03)
