"""A sweep's runs, on local processes or on a Dask cluster. A run that fails gives a row that says so."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, ProcessPoolExecutor, wait
from multiprocessing import connection
from typing import Any, NamedTuple

import qclique_gpu as qc
from qclique_gpu.cli.terminal import complain

Row = dict[str, Any]
_CONNECT_SECONDS = 3


class Task(NamedTuple):
    """Everything that decides a run's result."""

    family: str
    n: int
    max_weight: int
    seed: int
    method: str
    constants: str
    failure: float
    bandwidth: int | None


def _failed(task: Task, cause: str) -> Row:
    return task._asdict() | {"status": "failed", "error": " ".join(cause.split())}


def run_task(task: Task, backend: str | None) -> Row:
    import numpy as np

    from qclique_gpu.algorithms.common.options import Options
    from qclique_gpu.algorithms.footprint import require_room
    from qclique_gpu.graphs.families import FAMILIES

    options: dict[str, Any] = {
        name: getattr(task, name) for name in ("method", "constants", "seed", "failure", "bandwidth")
    }
    try:
        require_room(Options(**options), task.n)
        graph = FAMILIES[task.family](task.n, task.max_weight, task.seed)
        start = time.perf_counter()
        result = qc.apsp(graph, backend=backend, **options)
        seconds = time.perf_counter() - start
        correct = np.array_equal(result.distances, qc.apsp(graph, method="direct", backend=backend).distances)
    except Exception as error:  # whatever it is, the other runs go on
        return _failed(task, f"{type(error).__name__}: {error}")
    return task._asdict() | {
        "status": "ok",
        **{name: getattr(result.ledger, name) for name in ("rounds", "bits", "qubits")},
        **{name: getattr(result, name) for name in ("squarings", "failure_bound", "backend")},
        "correct": bool(correct),
        "seconds": round(seconds, 4),
    }


def _prepare_worker(threads: int) -> None:
    """Share the cores, leave Ctrl-C to the parent, and end when it ends, however it does."""
    os.environ.setdefault("NUMBA_NUM_THREADS", str(threads))
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def follow_parent() -> None:
        connection.wait([parent.sentinel])
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def run_on_processes(tasks: list[Task], backend: str | None, workers: int | None) -> Iterator[Row]:
    """Each worker has a pool to itself, so a process that dies takes only its own run with it."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = max(1, min(workers or cores, len(tasks)))

    def new_pool() -> ProcessPoolExecutor:
        return ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn"), _prepare_worker, (max(1, cores // workers),)
        )

    idle, waiting = [new_pool() for _ in range(workers)], tasks[::-1]
    running: dict[Future[Row], tuple[Task, ProcessPoolExecutor]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                try:
                    future = idle[-1].submit(run_task, waiting[-1], backend)
                except BrokenExecutor:
                    idle[-1] = new_pool()
                else:
                    running[future] = waiting.pop(), idle.pop()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task, pool = running.pop(future)
                idle.append(pool)
                yield _failed(task, "its process died") if future.exception() else future.result()
    finally:
        for pool in [*idle, *(pool for _, pool in running.values())]:
            pool.shutdown(wait=not running)


def run_on_cluster(tasks: list[Task], backend: str | None, address: str) -> Iterator[Row]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask; install the extra with pip install '.[cluster]' in the checkout"
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {address} ({error})") from None
    with client:
        if tasks and not client.nthreads():
            complain("warning", f"the scheduler at {address} has no workers yet; waiting for one")
        futures = {client.submit(run_task, task, backend, pure=False): task for task in tasks}
        for future in as_completed(futures, loop=client.loop):
            try:
                row = future.result()
            except (CancelledError, OSError):
                # No run is at fault, so none is recorded as failed.
                raise ConnectionError(f"the scheduler at {address} was lost; run the command again to resume") from None
            except Exception as error:  # its workers died, or lack this package
                row = _failed(futures[future], f"{type(error).__name__}: {error}")
            yield row
