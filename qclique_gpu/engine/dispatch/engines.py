"""Takes one component's job, and gives the answers or samples of the first engine that accepts and finishes it."""

from typing import Protocol

from qclique_gpu.engine.density import noise
from qclique_gpu.engine.ir.steps import has_only_gates
from qclique_gpu.engine.measuring.jobs import Answers, ExactJob, SampledJob
from qclique_gpu.engine.measuring.settings import Samples
from qclique_gpu.engine.stabiliser import tableau
from qclique_gpu.engine.vectors import branching, few_rows


class Engine(Protocol):
    """A module that runs jobs. One that has taken a job may still give it up, by returning None."""

    def takes(self, job: ExactJob | SampledJob) -> bool: ...

    def answer(self, job: ExactJob) -> Answers | None: ...

    def sample(self, job: SampledJob) -> Samples | None: ...


#: In the order in which they are asked. The last takes anything.
ENGINES: tuple[Engine, ...] = (tableau, noise, few_rows, branching)


def can_share_a_state(job: ExactJob | SampledJob) -> bool:
    """Whether the component could as well run together with others like it, as factors of one `State`."""
    return has_only_gates(job.steps) and not tableau.takes(job)


def answer(job: ExactJob) -> Answers:
    """The job's exact answers."""
    return next(filter(None, (engine.answer(job) for engine in ENGINES if engine.takes(job))))


def sample(job: SampledJob) -> Samples:
    """The job's samples."""
    return next(filter(None, (engine.sample(job) for engine in ENGINES if engine.takes(job))))
