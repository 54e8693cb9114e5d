"""A spanning tree, as one node sees it."""

from typing import Any, NamedTuple


class Tree(NamedTuple):
    """One node's view of a spanning tree, as `bfs_tree` returns it.

    Attributes:
        parent, children: the labels of the node's neighbours in the tree. The root's parent is None.
        depth: its distance from the root.
        height: the greatest depth in the tree.

    >>> qc.run(lambda node: qc.routines.bfs_tree(node, 0), qc.Network(nx.path_graph(3))).outputs[1]
    Tree(parent=0, children=(2,), depth=1, height=2)
    """

    parent: Any
    children: tuple[Any, ...]
    depth: int
    height: int

    def rounds(self, pieces: int) -> int:
        """The rounds that so many pipelined pieces take between the root and the deepest node; 0 for a lone root."""
        return self.height + pieces - 1 if self.height else 0
