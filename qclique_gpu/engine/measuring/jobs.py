"""What an engine is handed: one independent part of a circuit, and what is asked of it."""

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
    steps: Sequence[Step]
    width: int
    queries: Sequence[Query]
    hardware: Hardware

    @property
    def outputs(self) -> list[Item]:
        return [item for query in self.queries for item in query.items]

    @property
    def basis_changes(self) -> int:
        """The most gates that one query needs before it can read."""
        return max((len(getattr(query, "basis_change", ())) for query in self.queries), default=0)


#: The chance that postselection succeeds and, unless that is 0, each query's answer.
Answers = tuple[float, list[Any]]


class SampledJob(NamedTuple):
    steps: Sequence[Step]
    width: int
    settings: Sequence[Setting]
    parities: Sequence[Parity]
    shots: int
    #: Whether postselection keeps the number of shots, or discards those that fail.
    fill_shots: bool
    random: np.random.Generator
    hardware: Hardware

    @property
    def outputs(self) -> list[Item]:
        return [*self.parities, *(wire for setting in self.settings for wire in setting.bases)]

    @property
    def basis_changes(self) -> int:
        """The most wires that one setting reads in another basis."""
        return max((len(list(setting.coherent)) for setting in self.settings), default=0)
