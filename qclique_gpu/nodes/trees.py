"""A spanning tree, as one node sees it."""

from typing import Any, NamedTuple


class Tree(NamedTuple):
    """What one node knows of a spanning tree. The root's parent is None.

    Attributes:
        parent, children: the labels of the node's neighbours in the tree.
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
        """For so many pieces to follow each other between the root and the deepest node."""
        return self.height + pieces - 1 if self.height else 0
