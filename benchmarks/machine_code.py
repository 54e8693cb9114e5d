"""A kernel's machine code as a graph of basic blocks, in which a thread's instructions can be counted with no GPU."""

import re
import shutil
import subprocess
import sys
import tempfile
from itertools import pairwise
from operator import add
from pathlib import Path

import networkx as nx

from qclique_kernels.cuda.launcher import source

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from emulation import nvrtc


def _disassembler():
    packaged = (tool for folder in sys.path for tool in Path(folder).glob("nvidia/*/bin/nvdisasm"))
    return next(packaged, None) or shutil.which("nvdisasm") or sys.exit("nvdisasm is missing; run make cuda-tools")


def _listing(unit, instance, architecture):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "kernel.cubin")).write_bytes(nvrtc.cubin(source(unit), [instance], architecture))
        text = subprocess.run([_disassembler(), "-c", path], capture_output=True, text=True, check=True).stdout
    name = instance.partition("<")[0]
    return next(part for part in text.split("//-----") if re.search(rf"\.text\.\w*{name}", part[:200]))


class Kernel:
    """`blocks` has each block's instructions. `forward` has the jumps between them that close no loop."""

    def __init__(self, unit, instance, architecture):
        self.blocks, labels = [[]], {}
        for line in _listing(unit, instance, architecture).splitlines():
            if label := re.match(r"\s*([.$\w]+):", line):
                self.blocks += [[]] * bool(self.blocks[-1])
                labels[label[1]] = len(self.blocks) - 1
            elif instruction := re.search(r"/\*[0-9a-f]{4,}\*/\s+(.*);", line):
                self.blocks[-1].append(instruction[1])
                self.blocks += [[]] * bool(re.search(r"\b(BRA|BRX|BRXU|EXIT|CALL|RET)\b", line))
        graph = nx.DiGraph()
        for number, following in pairwise(range(len(self.blocks))):
            last = self.blocks[number][-1]
            # A far jump is written as a call to a label.
            if re.search(r"\b(BR[AX]|CALL)", last):
                graph.add_edges_from((number, labels[label]) for label in re.findall(r"(?<=[(, ])\.L\w+", last))
            if re.search(r"\b(EXIT|RET)\b", last):
                graph.add_edge(number, "end")
            if not re.match(r"(BRA(\.U)? +`|BRX|EXIT|RET)", last):
                graph.add_edge(number, following)
        dominators = nx.immediate_dominators(graph, 0)
        tree = nx.DiGraph((parent, child) for child, parent in dominators.items() if parent != child)
        closing = [(a, b) for a, b in graph.edges if a in tree and b in tree and nx.has_path(tree, b, a)]
        graph.remove_edges_from(closing)
        #: Each loop's last block and its first.
        self.loops, self.forward = closing, graph

    def longest(self, first=0, last="end", counted=(), avoided="$^"):
        """The longest way from one block to another, for each tally of the instructions that match the `counted`."""
        ways = {first: {(0,) * len(counted): 0}}
        for number in nx.topological_sort(self.forward):
            block = [] if number == "end" else self.blocks[number]
            if number not in ways or any(re.search(avoided, each) for each in block):
                continue
            matches = [sum(bool(re.search(pattern, each)) for each in block) for pattern in counted]
            after = {tuple(map(add, tally, matches)): length + len(block) for tally, length in ways[number].items()}
            if number == last:
                return after
            for following in self.forward[number]:
                own = ways.setdefault(following, {})
                own |= {tally: max(length, own.get(tally, 0)) for tally, length in after.items()}
        return {}

    def round_of(self, counted):
        """As `longest`, for one trip round the loop that has the most of what is counted."""
        return max((self.longest(first, last, counted) for last, first in self.loops), key=max)
