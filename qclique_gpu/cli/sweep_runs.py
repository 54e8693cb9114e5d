"""A sweep's runs, on local processes or on a Dask cluster. A run that fails gives a row that says so."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import suppress
from itertools import cycle, islice
from multiprocessing import connection
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import qclique_gpu as qc
from qclique_gpu.cli.terminal import complain

Row = dict[str, Any]
_CONNECT_SECONDS = 3
#: How often a sweep that is waiting asks the scheduler whether it has workers.
_POLL_SECONDS = 1
#: One worker can keep a GPU busy while the other is on the host. More would only share out its memory.
_WORKERS_PER_GPU = 2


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
    """Run one task, check it against the `direct` method, and return its row."""
    import numpy as np

    from qclique_gpu.algorithms.common.options import Options
    from qclique_gpu.algorithms.footprint import require_run_memory
    from qclique_gpu.graphs.families import FAMILIES

    options = {name: getattr(task, name) for name in ("method", "constants", "seed", "failure", "bandwidth")}
    try:
        require_run_memory(Options(**options), task.n, apsp=True)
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


def usable_gpus(backend: str | None, tasks: list[Task]) -> list[str]:
    """The GPUs that these runs may use, as CUDA_VISIBLE_DEVICES names them."""
    from qclique_gpu.backends import MIN_GPU_VERTICES, requested_backend
    from qclique_kernels.cuda.probe import gpu_count

    name, largest = requested_backend(backend), max((task.n for task in tasks), default=0)
    if name != "cuda" and (name != "auto" or largest < MIN_GPU_VERTICES):
        return []
    count, visible = gpu_count(), os.environ.get("CUDA_VISIBLE_DEVICES")
    return [gpu.strip() for gpu in visible.split(",")][:count] if visible else list(map(str, range(count)))


def _prepare_worker(threads: int, gpu: str | None) -> None:
    """Share the cores and the cards, leave Ctrl-C to the parent, and end when it ends, however it does."""
    os.environ.setdefault("NUMBA_NUM_THREADS", str(threads))
    if gpu is not None:
        os.environ["CUDA_VISIBLE_DEVICES"] = gpu
    logging.getLogger("qclique_gpu").setLevel(logging.ERROR)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def follow_parent() -> None:
        connection.wait([parent.sentinel])
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def run_on_processes(tasks: list[Task], backend: str | None, workers: int | None) -> Iterator[Row]:
    """Yield each task's row as it ends. Each worker has a pool to itself, so its death loses only its own run."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    gpus = usable_gpus(backend, tasks)
    workers = max(1, min(workers or min(cores, _WORKERS_PER_GPU * len(gpus) or cores), len(tasks)))
    gpu_of: dict[ProcessPoolExecutor, str | None] = {}

    def new_pool(gpu: str | None) -> ProcessPoolExecutor:
        settings = max(1, cores // workers), gpu
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prepare_worker, settings)
        gpu_of[pool] = gpu
        return pool

    idle, waiting = [new_pool(gpu) for gpu in islice(cycle(gpus or [None]), workers)], tasks[::-1]
    running: dict[Future[Row], tuple[Task, ProcessPoolExecutor]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                try:
                    future = idle[-1].submit(run_task, waiting[-1], backend)
                except BrokenExecutor:
                    idle[-1] = new_pool(gpu_of[idle[-1]])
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
    """Yield each task's row as it ends, from the Dask scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        advice = "install the extra with pip install '.[cluster]' in the checkout"
        raise ValueError(f"--scheduler needs Dask; {advice}") from None
    for library in ("distributed", "distributed.client", "tornado", "asyncio"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {address} ({error})") from None
    try:
        yield from _rows_from(client, tasks, backend, address)
    except Exception:  # Dask reports a lost connection in many ways. No run is at fault, so none is recorded.
        raise ConnectionError(f"the scheduler at {address} was lost; run the command again to resume") from None
    finally:
        with suppress(Exception):
            client.close(timeout=_CONNECT_SECONDS)


def _rows_from(client: Any, tasks: list[Task], backend: str | None, address: str) -> Iterator[Row]:
    futures, had_workers = {}, True
    ended: SimpleQueue[Any] = SimpleQueue()
    for task in tasks:
        futures[future := client.submit(run_task, task, backend, pure=False)] = task
        future.add_done_callback(ended.put)
    while futures:
        try:
            future = ended.get(timeout=_POLL_SECONDS)
        except Empty:
            has_workers = bool(client.sync(client.scheduler.ncores, callback_timeout=20 * _CONNECT_SECONDS))
            if had_workers and not has_workers:
                complain(
                    "warning",
                    f"the scheduler at {address} has no workers, and {len(futures):,} runs are left; waiting for one "
                    "(after Ctrl-C, the same command resumes)",
                )
            had_workers = has_workers
            continue
        if future.status == "error":  # its workers died, or lack this package
            error = future.exception()
            yield _failed(futures.pop(future), f"{type(error).__name__}: {error}")
            continue
        try:
            row = future.result(timeout=_POLL_SECONDS)
        except TimeoutError:  # its worker left with the result, so it is being run again
            future.add_done_callback(ended.put)
        else:
            del futures[future]
            yield row
