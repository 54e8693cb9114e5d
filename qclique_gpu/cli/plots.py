"""The pictures: rounds against n, and rounds by phase."""

import math
from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from qclique_gpu.algorithms.estimator import MAX_EXPONENT, ONE_CLASS, Crossing, MaxWeight, curves, last_crossing
from qclique_gpu.algorithms.methods import BEST_CLASSICAL, BEST_QUANTUM, NETWORK_METHODS
from qclique_gpu.cli.terminal import count
from qclique_gpu.io.writers import atomic_write, require_writable
from qclique_gpu.network.ledger import Ledger

Curves = Mapping[str, Callable[[float], float]]
Runs = Mapping[str, Sequence[tuple[int, int]]]

#: Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = {
    "shuffle": "#D55E00",
    "minimum": "#882255",
    "floyd": "#0072B2",
    "kleene": "#332288",
    "quantum": "#000000",
    ONE_CLASS: "#000000",
    "tuned": "#CC79A7",
    "scan": "#E69F00",
    "listing": "#009E73",
    "semiring": "#56B4E9",
    "broadcast": "#999999",
}
#: The best quantum and classical methods, which are drawn first and thickest.
_LEADERS = (BEST_QUANTUM, BEST_CLASSICAL)
_LABELS = {
    "shuffle": "shuffle (quantum)",
    "minimum": "minimum (quantum)",
    "quantum": "quantum, paper",
    "tuned": "quantum, tuned",
    ONE_CLASS: "quantum, paper, one class",
}
_NEAR_EXPONENT = 32
_CAVEATS = (
    "Beyond the dots, rounds are billed and not run.\n"
    "The proofs treat the seeded generator as ideal.\n"
    f"Most of {BEST_QUANTUM}'s rounds are classical, and\n{BEST_CLASSICAL} is no lower bound."
)


def require_plottable(path: Path) -> None:
    """Check that a plot can be written there, and that Matplotlib is installed."""
    require_writable(path, (".png", ".svg", ".pdf"))
    if find_spec("matplotlib") is None:
        raise ValueError("--plot needs Matplotlib; install the extra with pip install '.[plot]' in the checkout")


def draw(
    path: Path, bound: MaxWeight, options: dict[str, Any], runs: Runs, ledgers: Mapping[str, Ledger], title: str
) -> None:
    """Write the plot. `options` are the failure probability and the bandwidth, and `runs` are points (n, rounds)."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13.6, 9.2), layout="constrained")
    mosaic: Any = [["near", "far", "key"], ["phases", "phases", "phase key"]]
    axes = figure.subplot_mosaic(mosaic, height_ratios=(3, 2.4), width_ratios=(3, 3, 2.2))
    lines = curves(bound, **options, for_plot=True)
    lines = {name: lines[name] for name in (*_LEADERS, *lines)}
    scanned = curves(bound, **options)
    races = [
        last_crossing((name, BEST_CLASSICAL), scanned) for name, method in NETWORK_METHODS.items() if method.quantum
    ]
    marked = sorted((race for race in races if race.n), key=lambda race: race.n or 0)
    _draw_growth(axes["near"], lines, runs, marked, 1, _NEAR_EXPONENT)
    _draw_growth(axes["far"], lines, {}, marked, _NEAR_EXPONENT, MAX_EXPONENT)
    axes["near"].set_title(f"Worst-case rounds, weights up to {bound if bound == 'n' else count(bound)}", loc="left")
    axes["near"].plot([], [], "o", color="black", label="executed run")
    axes["far"].set_title(f"The same, to n = $10^{{{MAX_EXPONENT}}}$", loc="left")
    names = sorted((name for name in ledgers if ledgers[name].rounds), key=lambda name: name not in _LEADERS)
    _draw_phases(axes["phases"], {name: ledgers[name] for name in names}, title)

    for key, drawn in (("key", "near"), ("phase key", "phases")):
        axes[key].axis("off")
        if (entries := axes[drawn].get_legend_handles_labels())[0]:
            axes[key].legend(*entries, frameon=False, fontsize=9, loc="upper left", borderaxespad=0)
    captions = "\n".join(f"{number}  {crossing}" for number, crossing in enumerate(marked, 1))
    text = f"Crossings\n{captions}\n{_CAVEATS}"
    axes["key"].text(0.02, 0.36, text, fontsize=8, va="top", linespacing=1.5, in_layout=False)
    for panel in axes.values():
        panel.spines[["top", "right"]].set_visible(False)
    with atomic_write(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)


def _draw_growth(axes: Any, lines: Curves, runs: Runs, marked: list[Crossing], marked_from: int, top: int) -> None:
    """Draw rounds against n, to 10^top. Logarithms are plotted, since the numbers can outgrow a log scale."""
    executed = {math.log10(n) for points in runs.values() for n, _ in points if n > 1}
    exponents = sorted({*np.linspace(1, top, 45).tolist(), *executed})
    for name, curve in lines.items():
        style = {"color": _COLOURS[name], "linestyle": ":" if name == ONE_CLASS else "-" if name in _LABELS else "--"}
        style |= {"linewidth": "2.8" if name in _LEADERS else "1"}
        axes.plot(exponents, [math.log10(curve(x)) for x in exponents], label=_LABELS.get(name, name), **style)
        if points := [(math.log10(n), math.log10(rounds)) for n, rounds in runs.get(name, ()) if rounds]:
            axes.plot(*zip(*points, strict=True), "o", color=_COLOURS[name], markersize=5)
    for number, crossing in enumerate(marked, 1):
        if marked_from < (x := math.log10(crossing.n or 1)) <= top:
            ring = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "linewidth": 0.8}
            axes.text(x, math.log10(lines[crossing.winner](x)), number, fontsize=7, ha="center", va="center", bbox=ring)
    ceiling = 1.4 * max(math.log10(lines[name](top)) for name in _LEADERS)
    ceiling = max([ceiling, *(1.05 * math.log10(rounds) for points in runs.values() for _, rounds in points if rounds)])
    axes.set(xlim=(exponents[0], top), ylim=(0, ceiling), xlabel="vertices, n", ylabel="rounds")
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
    done, colours = np.zeros(len(shares)), [*map(colormaps["Set3"], range(12)), *map(colormaps["Set2"], range(8))]
    for index, phase in enumerate(phases):
        widths = np.array([100 * row.get(phase, 0) for row in shares])
        axes.barh(labels, widths, left=done, label=phase, color=colours[index % len(colours)], edgecolor="white")
        for row in np.flatnonzero(widths > 12):
            axes.text(done[row] + widths[row] / 2, row, phase, ha="center", va="center", fontsize=8)
        done += widths
    axes.invert_yaxis()
    axes.tick_params(axis="y", labelsize=8)
    axes.set(xlim=(0, 100), xlabel="share of the method's rounds (%)")
    axes.set_title(title, loc="left")
