"""The registry of methods. It names their classes and imports none, so that `--help` stays quick."""

from pkgutil import resolve_name
from typing import Any, NamedTuple


class Method(NamedTuple):
    """A method's entry in the registry. Its classes are given as "module:class", within this package.

    Attributes:
        name, constants: the `method` and `constants` that select it. The latter matter only where names are shared.
        closure: the `Closure` that builds APSP from distance products; None if there is no network.
        product: its `Product`.
        finder: or else its `FindEdges`, which Proposition 2's binary search turns into a product.
        quantum: whether it runs Grover searches. Those methods, and no others, make public random choices.
        short_seed_up_to: up to this n the public seed has 64 bits in all, and beyond it 64 for each node.
        literal_up_to: the most vertices on which its searches can run as circuits on the network device.
    """

    name: str
    constants: str | None = None
    closure: str | None = "squaring:Squaring"
    product: str | None = None
    finder: str | None = None
    quantum: bool = False
    short_seed_up_to: int = 10**26
    literal_up_to: int = 0

    @property
    def label(self) -> str:
        """Its name in `compare` and `sweep`."""
        return self.name if self.constants in (None, "paper") else str(self.constants)

    @property
    def arguments(self) -> dict[str, Any]:
        """The keyword arguments of `apsp` that select it."""
        return {"method": self.name, "constants": self.constants or "paper"}


_KLEENE = "divide_and_conquer:DivideAndConquer"
#: By the names that `compare` and `sweep` use.
REGISTRY = {
    "quantum": Method("quantum", "paper", finder="paper.promise:PaperFindEdges", quantum=True),
    # From 16 vertices its lists go by Lemma 1's relay, which a circuit's `Send`s do not take.
    "tuned": Method("quantum", "tuned", finder="improved.tuned:TunedFindEdges", quantum=True, literal_up_to=15),
    "scan": Method("scan", finder="classical.scan:ScanFindEdges"),
    "listing": Method("listing", finder="classical.listing:ListingFindEdges"),
    "semiring": Method("semiring", product="classical.semiring:SemiringProduct"),
    "broadcast": Method("broadcast", None, "classical.broadcast:WholeGraph", "classical.broadcast:BroadcastProduct"),
    "minimum": Method("minimum", None, _KLEENE, "improved.minimum:MinimumProduct", quantum=True, short_seed_up_to=0),
    "kleene": Method("kleene", None, _KLEENE, "classical.one_hop:OneHopProduct"),
    "floyd": Method("floyd", None, "floyd:Floyd", "classical.one_hop:OneHopProduct"),
    "shuffle": Method(
        "shuffle", None, "pivot_blocks:Shuffle", "improved.shuffle:ShuffleProduct", quantum=True, short_seed_up_to=0
    ),
    "direct": Method("direct", closure=None),
}
#: Those that have a ledger.
NETWORK_METHODS = {label: method for label, method in REGISTRY.items() if method.closure}
#: The strongest quantum and classical methods here, for weights that grow with n.
BEST_QUANTUM, BEST_CLASSICAL = "shuffle", "floyd"
METHODS = tuple(dict.fromkeys(method.name for method in REGISTRY.values()))


def find_method(name: str, constants: str) -> Method:
    """The entry that these arguments of `apsp` select."""
    return next(method for method in REGISTRY.values() if method.name == name and method.constants in (None, constants))


def resolve_class(name: str | None) -> Any:
    """Import and return a class that a `Method` names."""
    return resolve_name(f"{__package__}.{name}")
