"""When to compile. Small work takes a slower way that needs no compiler, until it has taken long enough."""

from collections import defaultdict


class JitThreshold:
    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._spent: dict[str, float] = defaultdict(float)

    def is_reached(self, kernels: str, seconds: float) -> bool:
        """Whether to use these kernels for work that would otherwise take about so long."""
        self._spent[kernels] += seconds
        return self._spent[kernels] >= self.seconds


JIT_THRESHOLD = JitThreshold(0.03)
