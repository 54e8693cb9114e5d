"""Worst-case ledgers with nothing simulated, from the protocols' own `charge` functions."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cache, partial
from itertools import combinations, pairwise
from numbers import Integral, Real
from typing import Any, Literal

from qclique_gpu.algorithms.common.options import Options
from qclique_gpu.algorithms.common.params import PaperConstants
from qclique_gpu.algorithms.common.setup import charge_setup
from qclique_gpu.algorithms.methods import BEST_CLASSICAL, BEST_QUANTUM, NETWORK_METHODS
from qclique_gpu.algorithms.tasks import charge_apsp, plan_closure
from qclique_gpu.algorithms.traffic.meter import CountingMeter, Meter
from qclique_gpu.errors import LimitError
from qclique_gpu.limits import whole_number
from qclique_gpu.names import DEFAULT_FAILURE
from qclique_gpu.network.ledger import Ledger

Curve = Callable[[float], float]
#: A fixed W, or W = n at every n.
MaxWeight = int | Literal["n"]

MAX_EXPONENT = 100
#: The paper's algorithm at its best, with every worker in class 0.
ONE_CLASS = "one class"
#: Up to here loads are counted link by link, as in a run. Beyond, the patterns' closed forms bound them.
_MAX_COUNTED_NODES = 1024
#: Where crossings are first looked for, as powers of ten.
_SCANNED_EXPONENTS = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32, 40, 50, 64, 80, MAX_EXPONENT)
#: Crossings are then narrowed to this many decades, about 5%.
_PRECISION = 0.02


def estimate(
    n: int | float,
    max_weight: int | float | str = 100,
    method: str = "quantum",
    constants: str = "paper",
    *,
    failure: float = DEFAULT_FAILURE,
    bandwidth: int | None = None,
    paths: bool = False,
) -> Ledger:
    """The worst-case ledger of `apsp`, found without running it.

    Every squaring is needed, no class of workers is empty, and nothing aborts. Every figure is a proved bound: none is
    extrapolated.

    Args:
        n: the number of vertices, up to 10^100.
        max_weight: the weights are integers in [-max_weight, max_weight]. "n" means n.

    The other arguments are those of `apsp`.

    Returns:
        A `Ledger`.

    Raises:
        ValueError: n or `max_weight` is no whole number, or the method is unknown.
        LimitError: n is over 10^100.

    >>> estimate(10**6, method="broadcast").rounds
    400002
    """
    options = Options(method, constants, failure, bandwidth=bandwidth, backend="cpu")
    size, bound = _integer("n", n), _integer("max_weight", n if max_weight == "n" else max_weight)
    if size > 10**MAX_EXPONENT:
        raise LimitError(f"estimates reach n = 10^{MAX_EXPONENT}, and n is about 10^{math.log10(size):.0f}")
    meter = (CountingMeter if size <= _MAX_COUNTED_NODES else Meter)(size, options.link_bits(size))
    if options.uses_network(size):
        charge_apsp(meter, options, bound, paths)
    return meter.ledger


def _integer(name: str, value: Any) -> int:
    """The argument as an int. A float such as 1e100 is read as its decimal text, so it is exactly 10^100."""
    if isinstance(value, Real) and not isinstance(value, Integral):
        if not float(value).is_integer():
            raise ValueError(f"{name} must be a whole number, not {value}")
        value = int(Decimal(repr(float(value))))
    return whole_number(name, value, 0)


def _curve(options: Options, max_weight: MaxWeight, counted: bool) -> Curve:
    """One method's approximate worst-case rounds, as a function of log₁₀ n."""

    @cache
    def rounds(exponent: float) -> float:
        n = round(10**exponent)
        meter = (CountingMeter if counted and n <= _MAX_COUNTED_NODES else Meter)(n, options.link_bits(n))
        bound = n if max_weight == "n" else max_weight
        charge_setup(meter, options.method_spec, bound)
        return plan_closure(options, n, bound).approx_rounds(meter)

    return rounds


def curves(
    max_weight: MaxWeight, failure: float = DEFAULT_FAILURE, bandwidth: int | None = None, *, for_plot: bool = False
) -> dict[str, Curve]:
    """Each network method's worst-case rounds against log₁₀ n: `estimate`, approximated so that it is quick to scan.

    A plot's curves count small networks exactly, and include `ONE_CLASS`.
    """
    choices = {label: method.arguments for label, method in NETWORK_METHODS.items()}
    if for_plot:
        choices[ONE_CLASS] = {"method": "quantum", "constants": PaperConstants(one_class=True)}
    options = partial(Options, failure=failure, bandwidth=bandwidth, backend="cpu")
    return {label: _curve(options(**choice), max_weight, for_plot) for label, choice in choices.items()}


@dataclass(frozen=True)
class Crossing:
    """From `n` on, `winner` needs fewer rounds than `loser`. An `n` of None means at every size scanned."""

    winner: str
    loser: str
    n: float | None

    def __str__(self) -> str:
        if self.n is None:
            return f"{self.winner} beats {self.loser} at every n from 10 to 1e{MAX_EXPONENT}: they do not cross"
        return f"{self.winner} beats {self.loser} from n = {self.size}"

    @property
    def size(self) -> str:
        """`n` as text, such as 47,000 or 4.3e13."""
        assert self.n is not None
        return f"{self.n:,.0f}" if self.n < 1e6 else f"{self.n:.1e}".replace("e+0", "e").replace("e+", "e")


def crossings(curves: Mapping[str, Curve]) -> list[Crossing]:
    """For each pair of curves, the last place from n = 10 to 10^100 where they change order."""
    return [last_crossing(pair, curves) for pair in combinations(curves, 2)]


def advantage(curves: Mapping[str, Curve]) -> Crossing:
    """The crossing of the best "quantum" method, at each n, with the best "classical" one."""

    def best(quantum: bool) -> Curve:
        names = [name for name, method in NETWORK_METHODS.items() if method.quantum == quantum]
        return lambda exponent: min(curves[name](exponent) for name in names)

    sides, bests = ("quantum", "classical"), {"quantum": best(True), "classical": best(False)}
    # The two leaders are quick to scan. Their crossing stands unless another method is ahead of its leader there.
    crossing = last_crossing(sides, leaders := {"quantum": curves[BEST_QUANTUM], "classical": curves[BEST_CLASSICAL]})
    at = math.log10(crossing.n) if crossing.n else MAX_EXPONENT
    return crossing if all(bests[side](at) == leaders[side](at) for side in sides) else last_crossing(sides, bests)


def last_crossing(pair: Iterable[str], curves: Mapping[str, Curve]) -> Crossing:
    """The last place from n = 10 to 10^100 where the two named curves change order."""
    winner, loser = sorted(pair, key=lambda name: curves[name](MAX_EXPONENT))

    def wins(exponent: float) -> bool:
        return curves[winner](exponent) <= curves[loser](exponent)

    for high, low in pairwise(reversed(_SCANNED_EXPONENTS)):
        if not wins(low):
            while high - low > _PRECISION:
                middle = (low + high) / 2
                low, high = (low, middle) if wins(middle) else (middle, high)
            return Crossing(winner, loser, float(f"{10**high:.2g}"))
    return Crossing(winner, loser, None)
