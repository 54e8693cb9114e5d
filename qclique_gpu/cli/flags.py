"""The arguments and options that several commands share."""

import re
import sys
from collections.abc import Collection
from contextlib import nullcontext
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from qclique_gpu.algorithms.methods import METHODS, REGISTRY
from qclique_gpu.cli.terminal import doing
from qclique_gpu.io.formats import FORMATS
from qclique_gpu.limits import require_choice
from qclique_gpu.names import BACKENDS, CONSTANTS

if TYPE_CHECKING:
    from qclique_gpu.graphs.graph_file import GraphFile
    from qclique_gpu.io.edge_table import ReadContext

#: The methods that search for triangles take some seconds on this many, and their time grows as n³.
QUICK_VERTICES = 1000

File = Annotated[str, Argument(metavar="FILE", help="A graph file, which may be compressed, or - for standard input.")]
Weight = Annotated[str | None, Option(help="The weight's column or attribute, by name or by column number.")]
Source = Annotated[str | None, Option(help="The column of each edge's first end, by name or by number from 1.")]
Target = Annotated[str | None, Option(help="The column of its second end.")]
Sheet = Annotated[str | None, Option(help="A workbook's sheet, by name or by number from 1.")]
Unweighted = Annotated[bool, Option("--unweighted", help="Give every edge the weight 1.")]
Directed = Annotated[
    bool | None, Option("--directed/--undirected", help="Override the file. Edge lists are directed unless they say.")
]
Format = Annotated[
    str | None, Option("--format", help=f"One of {', '.join(FORMATS)}. By default, told from the content.")
]
Encoding = Annotated[str | None, Option(help="The text's encoding, such as cp1251.")]
Header = Annotated[
    bool | None, Option("--header/--no-header", help="Whether the first row is a header or a size line.")
]
DecimalMark = Annotated[str | None, Option(help="The weights' decimal mark: '.' or ','.")]
ZeroIsEdge = Annotated[bool | None, Option("--zero-is-edge/--zero-is-no-edge", help="What 0 means in a dense matrix.")]

Method = Annotated[str, Option(help=f"One of {', '.join(REGISTRY)}.")]
Methods = Annotated[str, Option(help="Separated by commas. 'tuned' is quantum with the tuned constants.")]
Constants = Annotated[str, Option(help=f"For the quantum method: {' or '.join(CONSTANTS)}.")]
Failure = Annotated[float, Option(help="The failure probability to aim for.")]
Attempts = Annotated[int | None, Option(help="A fixed number of Grover attempts, in place of --failure.")]
Bandwidth = Annotated[int | None, Option(help="Bits or qubits on each link in a round. By default, log2 n rounded up.")]
Backend = Annotated[str | None, Option(help=f"One of {', '.join(BACKENDS)}. By default, $QCLIQUE_BACKEND or auto.")]
Audit = Annotated[bool, Option("--audit", help="Carry every classical word over the links, and check every round.")]
Decimals = Annotated[int | None, Option(help="Round the weights to this many places first.")]
Seed = Annotated[int | None, Option(help="The same seed repeats a run.")]
MaxWeight = Annotated[str, Option(metavar="W", help="Weights are integers from -W to W. 'n' means W = n, at every n.")]

Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Plot = Annotated[Path | None, Option(help="Draw the rounds into a .png, .svg or .pdf file.")]


def load_file(file: str, context: "ReadContext", unweighted: bool) -> "GraphFile":
    """Read a command's graph, with a status line unless the user is typing it in."""
    if context.weight and unweighted:
        raise ValueError("--weight and --unweighted contradict each other")
    is_typed = file == "-" and sys.stdin.isatty()
    with nullcontext() if is_typed else doing(f"reading {'standard input' if file == '-' else Path(file).name}"):
        from qclique_gpu.io.reading import load_graph

        return load_graph(file, replace(context, weight=False) if unweighted else context)


def method_and_constants(method: str, constants: str) -> tuple[str, str]:
    """Check `--method` and `--constants`. The method may be a label that `compare` and `sweep` print."""
    require_choice("constants", constants, CONSTANTS)
    if method in REGISTRY.keys() - METHODS:
        return REGISTRY[method].name, method
    require_choice("method", method, METHODS)
    return method, constants


def parse_methods(text: str, choices: Collection[str]) -> list[str]:
    """The distinct names in a list with commas, each of which must be among the choices."""
    names = list(dict.fromkeys(name.strip() for name in text.split(",")))
    for name in names:
        require_choice("method", name, choices)
    return names


def parse_integer(name: str, text: str) -> int:
    """Read 1000000, 1,000,000, 1e6 or 10^6."""
    digits = re.sub(r"_|,(?=\d{3}(?!\d))", "", text.strip())
    if power := re.fullmatch(r"(\d{1,4})(?:\^|\*\*)(\d{1,4})", digits):
        return int(int(power[1]) ** int(power[2]))
    if re.fullmatch(r"\d{1,4000}(\.\d*)?([eE]\+?\d{1,4})?", digits) and (value := Decimal(digits)) == int(value):
        return int(value)
    raise ValueError(f"{name} must be a whole number of 0 or more, such as 1000, 1e12 or 10^100, not {text!r}")
