"""Formats that are recognised only so that they are not misread."""

from typing import NoReturn

from qclique_gpu.errors import GraphFormatError
from qclique_gpu.io.edge_table import ReadContext


def refuse_dl(text: str, context: ReadContext) -> NoReturn:
    raise GraphFormatError(
        "this is a UCINET DL file, which is not read; export it as Pajek from UCINET or Gephi, "
        "or convert it with igraph: Graph.Read_DL(file).write_graphml(new_file)"
    )


def refuse_gdf(text: str, context: ReadContext) -> NoReturn:
    raise GraphFormatError("this is a GUESS GDF file, which is not read; export it as GEXF or GraphML from Gephi")
