"""Running a protocol for an entry point: the backend, the progress report, and what every result records."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from qclique_gpu.algorithms.common.options import Options, Progress
from qclique_gpu.algorithms.common.run import Run
from qclique_gpu.algorithms.local.floyd_warshall import CycleDetected
from qclique_gpu.algorithms.searches.circuits import CompactCircuits
from qclique_gpu.algorithms.searches.literal import NetworkCircuits
from qclique_gpu.backends import MIN_GPU_VERTICES, run_on_backend
from qclique_gpu.waiting import with_delay_cause
from qclique_kernels.backend import Backend

Output = TypeVar("Output")


def execute(
    options: Options, n: int, products: int, protocol: Callable[[Run], Output]
) -> tuple[Output, dict[str, Any]]:
    """Run a protocol on n nodes, and return its output and the fields of `Result`.

    `products` is the most distance products that it may need, which is the length of the progress bar.
    """
    with _reporter(options.progress, options.method_spec.label) as report:
        attempt = partial(_run, options, n, protocol, lambda done: report(min(done / products, 1.0)))
        output, run = run_on_backend(options.backend, attempt, n >= MIN_GPU_VERTICES)
        report(1.0)
    return output, {
        "method": options.method,
        "ledger": run.network.ledger,
        "failure_bound": run.failure_bound,
        "backend": run.backend.name,
        "seed": options.chosen_seed,
    }


def _run(
    options: Options, n: int, protocol: Callable[[Run], Output], report: Callable[[float], None], backend: Backend
) -> tuple[Output, Run]:
    """One run on one backend, with its failure bound worked out. `report` is told how many products are done."""
    # The circuits are narrow, so beside a GPU they go wherever `auto` puts them.
    circuit_backend = "auto" if backend.name == "cuda" else backend.name
    bandwidth, seed = options.link_bits(n), options.chosen_seed
    new_run = partial(Run, n, bandwidth, backend, seed, CompactCircuits(options.device, circuit_backend))
    literal = NetworkCircuits(bandwidth, options.noise, circuit_backend, seed) if options.literal else None
    run = new_run(literal=literal, audit=options.audit, report=report)
    output = protocol(run)
    if options.noise is not None:
        run.failure_bound = 1.0
    elif run.has_missed or options.literal:
        run.failure_bound = _error_free_bound(protocol, new_run(error_free=True))
    return output, run


def _error_free_bound(protocol: Callable[[Run], Any], error_free: Run) -> float:
    """The failure bound of the same protocol when no search is allowed to miss.

    A wrong run first misses one of that run's searches, so their union bound covers it. The terms after a miss say
    nothing: a miss that ends the squaring early would make a wrong run look the safest.
    """
    with suppress(CycleDetected):
        protocol(error_free)
    return error_free.failure_bound


@contextmanager
def _reporter(progress: Progress, label: str) -> Iterator[Callable[[float], None]]:
    """A function to call with the share done: the user's own, one that moves a bar, or one that does nothing."""
    if callable(progress) or not progress:
        yield progress if callable(progress) else lambda share: None
        return
    from rich import progress as rich
    from rich.console import Console

    class Activity(rich.ProgressColumn):
        def render(self, task: rich.Task) -> str:
            return with_delay_cause(label)

    columns = rich.BarColumn(), rich.TaskProgressColumn(), rich.TimeElapsedColumn(), Activity()
    with rich.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=1)
        yield lambda share: bar.update(task, completed=share)
