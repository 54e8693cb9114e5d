"""`qclique sweep`."""

import re
import sys
from itertools import count, product
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from qclique_gpu.algorithms.methods import NETWORK_METHODS, REGISTRY, find_method
from qclique_gpu.cli import flags
from qclique_gpu.cli.terminal import as_flags, complain, doing
from qclique_gpu.limits import require_choice, whole_number
from qclique_gpu.names import DEFAULT_FAILURE

_ALL = ",".join(NETWORK_METHODS)
_MAX_RUNS = 1_000_000


def sweep(
    out: Annotated[Path, Option(help="The CSV file. If it exists, the sweep resumes.")] = Path("sweep.csv"),
    sizes: Annotated[str, Option(help="Numbers of vertices, such as 16,32,64.")] = "16,32,64",
    seeds: Annotated[str, Option(help="Seeds and ranges of seeds, such as 0-9,42.")] = "0",
    methods: flags.Methods = _ALL,
    family: Annotated[str, Option(help="The graphs: random or path.")] = "random",
    max_weight: Annotated[str, Option(metavar="W", help="Weights are integers from 0 to W.")] = "100",
    failure: flags.Failure = DEFAULT_FAILURE,
    bandwidth: flags.Bandwidth = None,
    backend: flags.Backend = None,
    workers: Annotated[
        int | None, Option(help="Local processes. By default, one for each core, or two for each GPU in use.")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")] = None,
) -> None:
    """Run some methods on random graphs of several sizes, into one CSV file."""
    from qclique_gpu.algorithms.common.options import Options
    from qclique_gpu.cli.sweep_file import SweepFile
    from qclique_gpu.cli.sweep_runs import Task, run_on_cluster, run_on_processes
    from qclique_gpu.graphs.families import FAMILIES

    require_choice("family", family, FAMILIES)
    Options(failure=failure, bandwidth=bandwidth, backend=backend)
    if workers is not None:
        whole_number("--workers", workers, 1)
    bound, names = flags.parse_integer("--max-weight", max_weight), flags.parse_methods(methods, REGISTRY)
    all_sizes, all_seeds = _numbers("--sizes", sizes), _numbers("--seeds", seeds)
    if len(all_sizes) * len(all_seeds) * len(names) > _MAX_RUNS:
        raise ValueError(f"a sweep may have at most {_MAX_RUNS:,} runs")
    tasks = [
        Task(family, n, bound, seed, failure=failure, bandwidth=bandwidth, **REGISTRY[name].arguments)
        for n, seed, name in product(all_sizes, all_seeds, names)
    ]
    with SweepFile(out) as file:
        waiting = [task for task in tasks if task not in file]
        if waiting:
            print(
                f"Running {len(waiting):,} of {len(tasks):,} runs into {out}: {family} graphs with weights to "
                f"{bound:,}; sizes {sizes}; seeds {seeds}; methods {','.join(names)}.",
                "After Ctrl-C, the same command resumes.",
                flush=True,
            )
        if scheduler is None:
            rows = run_on_processes(waiting, backend, workers)
        else:
            rows = run_on_cluster(waiting, backend, scheduler)
        for done in count(1):
            with doing("running"):
                if (row := next(rows, None)) is None:
                    break
            file.append(row)
            run = f"n={row['n']} seed={row['seed']} {find_method(row['method'], row['constants']).label}"
            if row["status"] != "ok":
                complain("warning", f"{run} failed: {as_flags(row['error'])}")
            elif sys.stderr.isatty():
                print(f"[{done}/{len(waiting)}] {run}: {row['rounds']:,} rounds", file=sys.stderr)
        failed = sum(file.failed(task) for task in tasks)
    print(f"{out}: {len(waiting):,} new rows, {len(tasks) - len(waiting):,} already there, {failed:,} failed")
    if failed:
        raise typer.Exit(1)


def _numbers(flag: str, text: str) -> list[int]:
    """The distinct numbers in a list such as 1,2,10-20."""
    numbers: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,18})(?:-(\d{1,18}))?\s*", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not 0 < len(span) <= _MAX_RUNS:
            raise ValueError(f"{flag} takes whole numbers and ranges, such as 1,2,10-20; not {part!r}")
        numbers += span
    return list(dict.fromkeys(numbers))
