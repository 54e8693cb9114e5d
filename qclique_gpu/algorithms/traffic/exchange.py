"""One step of communication, and the rule that turns its load into rounds."""

from typing import NamedTuple

from qclique_gpu.algorithms.traffic.patterns import Load, Pattern


class Span(NamedTuple):
    """The publicly known range of a value: low … high, and ∞ too if `infinite`."""

    low: int
    high: int
    infinite: bool = False

    @property
    def width(self) -> int:
        """The bits that tell these values apart."""
        return max(1, (self.high - self.low + self.infinite).bit_length())


BIT = Span(0, 1)


def weight_span(bound: int) -> Span:
    """The range −bound … bound, and ∞."""
    return Span(-bound, bound, infinite=True)


def index_width(count: int) -> int:
    """The bits that name one of `count` things."""
    return (count - 1).bit_length()


class Exchange(NamedTuple):
    """Values in `span`, each with `tag` more bits that say which it is, sent along a pattern."""

    phase: str
    pattern: Pattern
    span: Span
    tag: int = 0
    quantum: bool = False
    backwards: bool = False

    @property
    def width(self) -> int:
        return self.span.width + self.tag

    def reply(self, phase: str, span: Span) -> "Exchange":
        """One value for each value of this exchange, sent the other way."""
        return Exchange(phase, self.pattern, span, backwards=not self.backwards)


#: An exchange, and how often it happens.
Repeated = tuple[Exchange, int]


def direct_rounds(load: Load, width: int, bandwidth: int) -> int:
    """The rounds when every value takes its own link, so that the heaviest link decides."""
    return -(-load.link * width // bandwidth)


def relay_rounds(load: Load, width: int, bandwidth: int, n: int) -> int:
    """The rounds by Lemma 1: two hops, each spread evenly over the n links of the heaviest sender or receiver."""
    return 2 * -(-load.node * width // (bandwidth * n))


def cheaper_rounds(load: Load, width: int, bandwidth: int, n: int) -> int:
    """What an exchange costs: the lesser of the direct route and Lemma 1's relay."""
    return min(direct_rounds(load, width, bandwidth), relay_rounds(load, width, bandwidth, n))
