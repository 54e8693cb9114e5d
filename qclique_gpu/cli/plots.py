"""The pictures: rounds against n, and rounds by phase."""

import math
from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from qclique_gpu.algorithms.estimator import LARGEST_EXPONENT, Crossing, crossings
from qclique_gpu.cli.terminal import count
from qclique_gpu.graphs.writers import replacing, require_writable
from qclique_gpu.network.ledger import Ledger

Curves = Mapping[str, Callable[[float], float]]
Runs = Mapping[str, Sequence[tuple[int, int]]]

#: Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = {
    "quantum": "#D55E00",
    "tuned": "#CC79A7",
    "scan": "#E69F00",
    "listing": "#009E73",
    "semiring": "#0072B2",
    "broadcast": "#555555",
}
_LABELS = {"quantum": "quantum, paper", "tuned": "quantum, tuned"}
_NEAR_EXPONENT = 12


def require_plottable(path: Path) -> None:
    require_writable(path, (".png", ".svg", ".pdf"))
    if find_spec("matplotlib") is None:
        raise ValueError("--plot needs Matplotlib; install the extra with pip install '.[plot]' in the checkout")


def draw(path: Path, curves: Curves, bound: int, runs: Runs, ledgers: Mapping[str, Ledger], title: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 8.6), layout="constrained")
    axes = figure.subplot_mosaic([["near", "far"], ["phases", "phases"]], height_ratios=(3, 1.7))
    found = [crossing for crossing in crossings(curves) if crossing.n]
    _draw_growth(axes["near"], curves, runs, found, 1, _NEAR_EXPONENT)
    _draw_growth(axes["far"], curves, runs, found, _NEAR_EXPONENT, LARGEST_EXPONENT)
    axes["near"].set_title(f"Worst-case rounds, weights up to {count(bound)}", loc="left")
    axes["near"].plot([], [], "o", color="black", label="executed run")
    axes["near"].plot([], [], "D", color="black", markerfacecolor="white", label="crossing")
    axes["near"].legend(frameon=False, ncols=2, fontsize=9, loc="upper left")
    axes["far"].set_title(f"The same, to n = $10^{{{LARGEST_EXPONENT}}}$", loc="left")
    _draw_phases(axes["phases"], {name: ledger for name, ledger in ledgers.items() if ledger.rounds}, title)
    for each in axes.values():
        each.spines[["top", "right"]].set_visible(False)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)


def _draw_growth(axes: Any, curves: Curves, runs: Runs, found: list[Crossing], shown_from: int, top: int) -> None:
    """Both axes are logarithms, drawn as such by hand since the numbers can outgrow Matplotlib's log scale."""
    exponents = np.linspace(1, top, 45).tolist()
    for name, curve in curves.items():
        style = {"color": _COLOURS[name], "linestyle": "-" if name in _LABELS else "--"}
        axes.plot(
            exponents, [math.log10(curve(exponent)) for exponent in exponents], label=_LABELS.get(name, name), **style
        )
        if points := [(math.log10(n), math.log10(rounds)) for n, rounds in runs.get(name, ()) if rounds]:
            axes.plot(*zip(*points, strict=True), "o", color=_COLOURS[name], markersize=6 if shown_from == 1 else 3)
    ceiling = 1.22 * max(math.log10(curves[name](top)) for name in curves if name != "broadcast")
    marked = sorted((math.log10(c.n), c.winner, c.loser) for c in found if c.n and shown_from < math.log10(c.n) <= top)
    for rank, (x, winner, loser) in enumerate(marked):
        y = math.log10(curves[winner](x))
        axes.plot(x, y, "D", color="black", markerfacecolor="white", markersize=5, zorder=3)
        # Captions go below the curves on the left, and above them on the right, where there is room.
        place = (
            (x + 0.03 * top, ceiling * (0.03 + 0.045 * (rank % 3)))
            if shown_from == 1
            else (x, ceiling * (0.95 - 0.06 * (rank % 4)))
        )
        caption = f"{winner} < {loser}, {10**x:.2g}".replace("e+0", "e").replace("e+", "e")
        line = {"arrowstyle": "-", "color": "#AAAAAA", "linewidth": 0.6}
        axes.annotate(caption, (x, y), place, fontsize=8, ha="center", arrowprops=line)
    axes.set(xlim=(1, top), ylim=(0, ceiling), xlabel="vertices, n", ylabel="rounds")
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_major_locator().set_params(integer=True)
        axis.set_major_formatter(lambda exponent, position: f"$10^{{{exponent:.0f}}}$")
    axes.grid(color="#EEEEEE")


def _draw_phases(axes: Any, ledgers: Mapping[str, Ledger], title: str) -> None:
    """Each method's rounds as shares, since the totals lie many orders of magnitude apart."""
    from matplotlib import colormaps

    shares = [
        {phase: cost.rounds / ledger.rounds for phase, cost in ledger.phases.items()} for ledger in ledgers.values()
    ]
    phases = list(dict.fromkeys(phase for row in shares for phase, share in row.items() if share >= 0.005))
    labels = [f"{_LABELS.get(name, name)}\n{count(ledger.rounds)}" for name, ledger in ledgers.items()]
    done = np.zeros(len(shares))
    for index, phase in enumerate(phases):
        widths = np.array([100 * row.get(phase, 0) for row in shares])
        axes.barh(labels, widths, left=done, label=phase, color=colormaps["Set3"](index % 12), edgecolor="white")
        for row in np.flatnonzero(widths > 12):
            axes.text(done[row] + widths[row] / 2, row, phase, ha="center", va="center", fontsize=8)
        done += widths
    axes.invert_yaxis()
    axes.tick_params(axis="y", labelsize=8)
    axes.set(xlim=(0, 100), xlabel="share of the method's rounds (%)")
    axes.set_title(title, loc="left")
    if phases:
        axes.legend(frameon=False, fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5))
