"""Common steps of protocols, as ordinary node programs. Call one with `yield from`.

All the nodes must start a routine in the same round, with no other message on its way, and they all finish it in the
same round. Links must go both ways. In the rounds that each docstring gives, B is `node.least_bandwidth`.
"""

from qclique_gpu.nodes.routines.classical import bfs_tree, broadcast, convergecast, leader
from qclique_gpu.nodes.routines.quantum import fan_in, fan_out, teleport
from qclique_gpu.nodes.trees import Tree

__all__ = ["Tree", "bfs_tree", "broadcast", "convergecast", "fan_in", "fan_out", "leader", "teleport"]
