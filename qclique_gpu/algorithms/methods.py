"""The table of methods. It names their parts and imports none, so that `--help` stays quick."""

from pkgutil import resolve_name
from typing import Any, NamedTuple


class Method(NamedTuple):
    """One way to run. Its parts are given as module:class, within this package."""

    #: The `method` and the `constants` that ask for it. The constants matter only where two records share a name.
    name: str
    constants: str | None = None
    #: How APSP is built from products; None if there is no network.
    closure: str | None = "squaring:Squaring"
    #: Its distance product, or else the FindEdges that a binary search turns into one.
    product: str | None = None
    finder: str | None = None
    #: Quantum methods, and no others, make public random choices.
    quantum: bool = False
    #: Up to this n those come from 64 bits in all, and beyond it from 64 bits for each node.
    max_short_seed_nodes: int = 10**26
    #: The most vertices on which its searches can run as circuits on the network device.
    literal_up_to: int = 0

    @property
    def label(self) -> str:
        """Its name in `compare` and `sweep`."""
        return self.name if self.constants in (None, "paper") else str(self.constants)

    @property
    def arguments(self) -> dict[str, Any]:
        return {"method": self.name, "constants": self.constants or "paper"}


_KLEENE = "divide_and_conquer:DivideAndConquer"
#: By the names that `compare` and `sweep` use.
RUNNABLE = {
    "quantum": Method("quantum", "paper", finder="paper.promise:PaperFinder", quantum=True),
    # From 16 vertices its lists go by Lemma 1's relay, which a circuit's `Send`s do not take.
    "tuned": Method("quantum", "tuned", finder="improved.tuned:TunedFindEdges", quantum=True, literal_up_to=15),
    "scan": Method("scan", finder="classical.scan:ScanFindEdges"),
    "listing": Method("listing", finder="classical.listing:ListingFindEdges"),
    "semiring": Method("semiring", product="classical.semiring:SemiringProduct"),
    "broadcast": Method("broadcast", None, "classical.broadcast:WholeGraph", "classical.broadcast:BroadcastProduct"),
    "minimum": Method(
        "minimum", None, _KLEENE, "improved.minimum:MinimumProduct", quantum=True, max_short_seed_nodes=0
    ),
    "kleene": Method("kleene", None, _KLEENE, "classical.one_hop:OneHopProduct"),
    "floyd": Method("floyd", None, "floyd:Floyd", "classical.one_hop:OneHopProduct"),
    "shuffle": Method(
        "shuffle", None, "pivot_blocks:Shuffle", "improved.shuffle:ShuffleProduct", quantum=True, max_short_seed_nodes=0
    ),
    "direct": Method("direct", closure=None),
}
#: Those that have a ledger.
CONTENDERS = {label: method for label, method in RUNNABLE.items() if method.closure}
#: The strongest quantum and classical methods here, for weights that grow with n.
CHAMPION, RIVAL = "shuffle", "floyd"
METHODS = tuple(dict.fromkeys(method.name for method in RUNNABLE.values()))


def find_method(name: str, constants: str) -> Method:
    return next(method for method in RUNNABLE.values() if method.name == name and method.constants in (None, constants))


def resolve_class(name: str | None) -> Any:
    return resolve_name(f"{__package__}.{name}")
