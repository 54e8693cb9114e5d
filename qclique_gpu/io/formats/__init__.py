"""The registry of formats. It names their readers and imports none, so that `--help` stays quick.

Each reader returns an `EdgeTable`, or raises an error that names the line. They use the standard library's parsers, and
not NetworkX's or SciPy's readers, which misread or reject ordinary files (defaults, mixed directions, parallel edges,
decimal commas) and mostly name no line.
"""

from pkgutil import resolve_name
from typing import Any, Literal, NamedTuple


class Format(NamedTuple):
    """How to recognise a file format, and where its reader is.

    Attributes:
        reader: `module:function`, in this package. It is called with the file and a `ReadContext`.
        takes: the form in which the reader takes the file.
        signature: what the file begins with. For text, a pattern that is matched once comments are set aside.
        extensions: evidence for a file that does not show its format. See `trusts_extension`.
        has_columns: whether the columns of its edges' endpoints can be chosen.
        table_like: whether its body would pass for a table, so that `--format` may not override its signature.
    """

    reader: str
    takes: Literal["bytes", "text", "rows"] = "text"
    signature: str | bytes | None = None
    extensions: tuple[str, ...] = ()
    has_columns: bool = False
    table_like: bool = False

    @property
    def trusts_extension(self) -> bool:
        """Whether a file with the extension and no signature is a damaged one. If not, `detection` decides."""
        return self.signature is not None and not (self.table_like or self.has_columns)

    @property
    def read(self) -> Any:
        """The reader, imported on demand."""
        return resolve_name(f"{__name__}.{self.reader}")


#: An XML file up to the name of its root element.
_XML_ROOT = r"(\s|<!--.*?-->|<[?!][^>]*>)*+<(\w+:)?"
_GML = r'((creator|version|comment)\s+("[^"]*"|[\d.]+)\s+)*graph\s*\['
#: A plain problem line, or any with the lines of a DIMACS file after it.
_DIMACS = (
    r"((c\b[^\n]*)?\n\s*)*+p[ \t]+([a-z]+[ \t]+\d+[ \t]+\d+[ \t]*(\n|$)"
    r"|(\S+[ \t]+)?\d+[ \t]+\d+[^\n]*\n(\s*c\b[^\n]*)*+\s*[aen][ \t]+\d+[ \t]+\S)"
)
_GAP = r"(\s|//[^\n]*|/\*.*?\*/|\#[^\n]*)*+"
_DOT_NAME = r'("(\\.|[^"\\])*"|<[^>]*>|[^\s{\[,;/]+)'
_DOT = _GAP.join(["", r"(?!graph \S+ \{['}])(strict\b", r")?(di)?graph\b", f"{_DOT_NAME}?", r"\{"])
_TNTP = r"(~[^\n]*\n\s*)*+<(number of|first thru) \w+>"
_STP = r"33D32945|section[ \t]+(comments?|graph)[ \t]*\n"
_DL = r"dl([\s,]+(n[rcm]?[\s=,]+\d|format\b|n[rcm]?\s*=))"
_TSPLIB = r"([a-z_]+[ \t]*:[^\n]*\n\s*)*?(dimension|edge_weight_type)[ \t]*:"

#: Signatures are tried in this order.
REGISTRY = {
    "edgelist": Format("edgelist:read_edge_list", "rows", has_columns=True),
    "matrix": Format("matrix:read_matrix", "rows"),
    "adjlist": Format("adjlist:read_adjacency_list", extensions=("adjlist", "adj")),
    "metis": Format("metis:read_metis", extensions=("graph", "metis")),
    "sif": Format("sif:read_sif", extensions=("sif",)),
    "tgf": Format("tgf:read_tgf", extensions=("tgf",)),
    "lgl": Format("lgl:read_lgl", extensions=("lgl",)),
    "mtx": Format("matrix_market:read_matrix_market", signature=r"%+\s*MatrixMarket"),
    "graphml": Format("xml:read_graphml", "text", rf"{_XML_ROOT}graphml\b", ("graphml", "xml")),
    "gexf": Format("xml:read_gexf", "text", rf"{_XML_ROOT}gexf\b", ("gexf",)),
    "json": Format("node_link:read_node_link", "text", r'(\[\s*)?\{\s*"', ("json", "cyjs")),
    "pajek": Format("pajek:read_pajek", "text", r"\*(network|vertices|(edges|arcs)(list)?)\b", ("paj",)),
    "gml": Format("gml:read_gml", "text", _GML, ("gml",)),
    "dimacs": Format("dimacs:read_dimacs", "text", _DIMACS, ("gr", "dimacs")),
    "dot": Format("dot:read_dot", "text", _DOT, ("dot", "gv"), table_like=True),
    "tntp": Format("tntp:read_tntp", "text", _TNTP, ("tntp",), has_columns=True),
    "stp": Format("stp:read_stp", "text", _STP, ("stp",), table_like=True),
    "tsplib": Format("tsplib:read_tsplib", "text", _TSPLIB, ("tsp", "atsp", "hcp"), table_like=True),
    "leda": Format("leda:read_leda", "text", r"LEDA\.GRAPH", ("gw", "leda"), table_like=True),
    "dl": Format("foreign:refuse_dl", "text", _DL, ("dl",), table_like=True),
    "gdf": Format("foreign:refuse_gdf", "text", r"nodedef>", ("gdf",), table_like=True),
    "npy": Format("arrays:read_npy", "bytes", b"\x93NUMPY", ("npy",)),
    "xlsx": Format("xlsx:read_xlsx", "bytes", has_columns=True),
    "npz": Format("arrays:read_npz", "bytes", b"PK\x03\x04", ("npz",)),
}
#: What `--format` takes. `csv` is an edge list or a matrix. The foreign ones are only recognised, to be refused.
FORMATS = (*(name for name, spec in REGISTRY.items() if not spec.reader.startswith("foreign:")), "csv")
