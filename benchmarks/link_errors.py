"""The share of wrong distances in literal runs, against the links' error rate. It draws into the file that is named."""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pennylane as qp
from matplotlib.figure import Figure

import qclique_gpu as qc

RATES, SEEDS = (0, 0.001, 0.003, 0.01, 0.03, 0.1), range(8)
#: Two attempts are a guess and one Grover iteration.
ATTEMPTS = (2, 6)
#: A directed ring of five.
RING = np.where(np.roll(np.eye(5), 1, axis=1), np.arange(1, 6), np.inf)


def wrong_share(case):
    attempts, rate, seed = case
    result = qc.apsp(
        RING,
        constants="tuned",
        literal=True,
        noise=lambda wire: qp.DepolarizingChannel(rate, wire),
        attempts=attempts,
        seed=seed,
    )
    exact = qc.apsp(RING, method="direct").distances
    assert (result.distances >= exact).all()
    # Distances of one edge or none are known without a search.
    return (result.distances > exact)[~np.isfinite(RING) & (exact > 0)].mean()


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        shares = np.reshape(
            list(pool.map(wrong_share, product(ATTEMPTS, RATES, SEEDS))), (len(ATTEMPTS), len(RATES), -1)
        )
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for attempts, rows in zip(ATTEMPTS, shares, strict=True):
        print(
            f"{attempts} attempts:",
            *(f"{rate:g}: {share:.2f}" for rate, share in zip(RATES, rows.mean(axis=1), strict=True)),
            sep="  ",
        )
        errors = rows.std(axis=1, ddof=1) / np.sqrt(len(SEEDS))
        axes.errorbar(RATES, rows.mean(axis=1), errors, marker="o", capsize=3, label=f"{attempts} attempts")
    axes.set_xscale("symlog", linthresh=0.001)
    axes.set(
        xlabel="chance that a link depolarises a qubit",
        ylabel="share of wrong distances",
        xlim=(-0.0001, 0.13),
        ylim=(-0.03, 1),
    )
    axes.legend(frameon=False)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(sys.argv[1] if sys.argv[1:] else "link_errors.png", dpi=110)
