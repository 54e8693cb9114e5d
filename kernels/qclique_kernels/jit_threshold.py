"""When to compile. Small work takes a slower way that needs no compiler, until it has taken long enough."""

from collections import defaultdict


class Patience:
    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._spent: dict[str, float] = defaultdict(float)

    def runs_out(self, kernels: str, seconds: float) -> bool:
        """Whether to use these kernels for work that would otherwise take about so long."""
        self._spent[kernels] += seconds
        return self._spent[kernels] >= self.seconds


PATIENCE = Patience(0.03)
