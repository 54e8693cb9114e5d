"""What an engine takes and gives: a job is a circuit, or one component of it, with what is asked of its final state."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qclique_gpu.engine.ir.conditions import Parity
from qclique_gpu.engine.ir.steps import Item, Step
from qclique_gpu.engine.measuring.queries import Query
from qclique_gpu.engine.measuring.settings import Setting
from qclique_gpu.engine.states.hardware import Hardware


class MixedStateError(Exception):
    """A query needs a pure state, and measurements or noise have left a mixed one."""


class ExactJob(NamedTuple):
    """Steps on `width` wires, with the queries to answer exactly. An engine gives `Answers` for it."""

    steps: Sequence[Step]
    width: int
    queries: Sequence[Query]
    hardware: Hardware

    @property
    def outputs(self) -> list[Item]:
        """The wires and parities that are read at the end."""
        return [item for query in self.queries for item in query.items]

    @property
    def basis_changes(self) -> int:
        """The most gates that one query needs before it can read."""
        return max((len(getattr(query, "basis_change", ())) for query in self.queries), default=0)


#: The probability that postselection succeeds and, unless that is 0, each query's answer.
Answers = tuple[float, list[Any]]


class SampledJob(NamedTuple):
    """Steps on `width` wires, with the settings and parities to sample. An engine gives `Samples` for it.

    With `fill_shots`, postselection keeps the number of shots. Otherwise it discards those that fail.
    """

    steps: Sequence[Step]
    width: int
    settings: Sequence[Setting]
    parities: Sequence[Parity]
    shots: int
    fill_shots: bool
    random: np.random.Generator
    hardware: Hardware

    @property
    def outputs(self) -> list[Item]:
        """The wires and parities that are read at the end."""
        return [*self.parities, *(wire for setting in self.settings for wire in setting.bases)]

    @property
    def basis_changes(self) -> int:
        """The most wires that one setting reads in another basis."""
        return max((len(list(setting.off_z_wires)) for setting in self.settings), default=0)
