"""A picture of a protocol's rounds."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from qclique_gpu.quantum.links import Transfer

#: Beyond any of these, arrows would hide each other.
_MAX_LANES, _MAX_COLUMNS, _MAX_ARROWS = 32, 48, 300
_STYLES = {"qubits": ("#0b62a4", "solid"), "bits": ("#d9620a", (0, (3, 2)))}


def figure_of(transfers: list[Transfer], nodes: Sequence[Hashable], rounds: int) -> Any:
    """A Matplotlib figure of a trace: arrows between the nodes' lanes, or each round's load if those would not fit."""
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("draw needs Matplotlib; install the extra 'plot'") from None
    fits = len(nodes) <= _MAX_LANES and rounds <= _MAX_COLUMNS and len(transfers) <= _MAX_ARROWS
    size = (min(14, max(5.5, 2 + 0.8 * rounds)), min(10, 1.5 + 0.5 * len(nodes))) if fits else (9, 4)
    figure, axes = pyplot.subplots(figsize=size, layout="constrained")
    (_draw_lanes if fits else _draw_loads)(axes, transfers, nodes, rounds)
    totals = {"rounds": rounds} | {kind: sum(getattr(each, kind) for each in transfers) for kind in _STYLES}
    axes.set_title(", ".join(f"{n:,} {name[:-1] if n == 1 else name}" for name, n in totals.items()), loc="left")
    axes.set_xlabel("round")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0.1)
    return figure


def _draw_lanes(axes: Any, transfers: list[Transfer], nodes: Sequence[Hashable], rounds: int) -> None:
    """Draw a lane for each node, and an arrow for the bits and for the qubits of each transfer."""
    lanes = {node: lane for lane, node in enumerate(nodes)}
    axes.hlines(range(len(nodes)), 0.5, max(rounds, 1) + 0.5, color="0.75", linewidth=1, zorder=1)
    for column in range(2, rounds + 1, 2):
        axes.axvspan(column - 0.5, column + 0.5, color="0.95", linewidth=0, zorder=0)
    for side, (kind, (colour, dashes)) in zip((-1, 1), _STYLES.items(), strict=True):
        axes.plot([], [], color=colour, linestyle=dashes, label=kind)
        for sent in (each for each in transfers if getattr(each, kind)):
            middle = sent.round + (0.14 * side if sent.bits and sent.qubits else 0)
            start, end = np.array([middle - 0.32, lanes[sent.sender]]), np.array([middle + 0.32, lanes[sent.receiver]])
            xs, ys = np.transpose([start, end])
            axes.plot(xs, ys, color=colour, linestyle=dashes, marker="o", markevery=[0], markersize=4)
            arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", end, start + 0.99 * (end - start), arrowprops=arrow)
            if (count := getattr(sent, kind)) > 1:
                box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
                axes.text(*(start + 0.35 * (end - start)), str(count), color=colour, ha="center", va="center", bbox=box)
    axes.set_yticks(range(len(nodes)), list(map(str, nodes)))
    axes.set_xticks(range(1, rounds + 1, 1 if rounds <= 30 else 2))
    axes.set(xlim=(0.5, max(rounds, 1) + 0.5), ylim=(max(len(nodes), 1) - 0.6, -0.4))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def _draw_loads(axes: Any, transfers: list[Transfer], nodes: Sequence[Hashable], rounds: int) -> None:
    """Draw a stacked histogram of the qubits and bits in each round."""
    below, edges = np.zeros(max(rounds, 1)), np.arange(max(rounds, 1) + 1) + 0.5
    columns = np.array([each.round - 1 for each in transfers], np.intp)
    for kind, (colour, _) in _STYLES.items():
        above = below + np.bincount(columns, [getattr(each, kind) for each in transfers], len(below))
        # The outline keeps one busy round in sight among thousands.
        axes.stairs(above, edges, baseline=below, fill=True, color=colour, label=kind, linewidth=0)
        tops = np.flatnonzero(above > below)
        axes.vlines(tops + 1, below[tops], above[tops], color=colour, linewidth=1)
        below = above
    if below.max() > 100 * max(1, np.median(below)):
        axes.set_yscale("symlog", linthresh=1)
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(ylabel=f"load on all the links of {len(nodes):,} nodes", ylim=(0, None))
    axes.spines[["top", "right"]].set_visible(False)
