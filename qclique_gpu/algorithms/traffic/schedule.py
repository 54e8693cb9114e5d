"""Explicit schedules: the link, the round and the place in it of every bit of an exchange.

A link's bits over the rounds of one hop form a *lane*, and bit b of a lane travels in round b // bandwidth.
"""

from dataclasses import dataclass

import numpy as np

from qclique_gpu.algorithms.traffic.layout import ceil_div
from qclique_kernels.arrays import HostArray


@dataclass(frozen=True)
class Schedule:
    """Pieces of the words' fields, and where each travels on each hop."""

    #: The bit address of each piece in the array of fields, 64 bits to a field, and its length.
    starts: HostArray
    lengths: HostArray
    #: For each hop, each piece's link (sender × n + receiver) and its first bit in that link's lane.
    hops: tuple[tuple[HostArray, HostArray], ...]
    rounds_per_hop: int


def _ranks(counts: HostArray) -> HostArray:
    """0 … count − 1 for each count in turn."""
    return np.asarray(np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts))


def _fields(slots: HostArray, widths: tuple[int, ...]) -> tuple[HostArray, HostArray]:
    """The first bit and the length of every field, when word i takes slot slots[i] of a stream of words."""
    firsts = slots[:, None] * sum(widths) + np.cumsum((0, *widths[:-1]))
    return firsts.ravel(), np.tile(widths, len(slots))


def direct_schedule(traffic: HostArray, widths: tuple[int, ...], rounds: int) -> Schedule:
    """Each link's words follow each other. Words are numbered link by link, traffic[s, r] on each."""
    counts = traffic.ravel()
    firsts, lengths = _fields(_ranks(counts), widths)
    links = np.repeat(np.arange(counts.size), counts * len(widths))
    return Schedule(64 * np.arange(len(links)), lengths, ((links, firsts),), rounds)


def relay_schedule(traffic: HostArray, widths: tuple[int, ...], rounds: int) -> Schedule:
    """Lemma 1. Words of one colour share no sender and no receiver, so they can share a relay and a time."""
    from qclique_kernels.cpu.graphs.colouring import colour_edges  # an estimate should not wait for Numba

    n, colours = len(traffic), colour_edges(traffic)
    firsts, lengths = _fields(colours, widths)
    share = ceil_div((int(colours.max()) + 1) * sum(widths), n)
    # The stream of colours is cut into a share for each relay, and a field across a cut goes in pieces.
    pieces = (firsts + lengths - 1) // share - firsts // share + 1
    field = np.repeat(np.arange(len(firsts)), pieces)
    relay = firsts[field] // share + _ranks(pieces)
    low = np.maximum(firsts[field], relay * share)
    high = np.minimum((firsts + lengths)[field], (relay + 1) * share)
    sender, receiver = np.divmod(np.repeat(np.arange(n * n), traffic.ravel() * len(widths))[field], n)
    place = low - relay * share
    hops = (sender * n + relay, place), (relay * n + receiver, place)
    return Schedule(64 * field + low - firsts[field], high - low, hops, rounds // 2)
