import csv
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from typer.testing import CliRunner

import qclique_gpu as qc
from qclique_gpu.cli import sweep_runs
from qclique_gpu.cli.app import app
from qclique_gpu.cli.sweep_file import SweepFile
from qclique_gpu.graphs.families import random_digraph


@pytest.fixture
def out(tmp_path):
    return tmp_path / "sweep.csv"


def sweep(out, *arguments, status=0):
    done = CliRunner().invoke(app, ["sweep", "--out", str(out), *arguments], catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def rows(out):
    return list(csv.DictReader(out.read_text().splitlines())) if out.exists() else []


def runs(out):
    return sorted((int(row["n"]), int(row["seed"]), row["method"], row["status"]) for row in rows(out))


def test_a_row_for_each_run_and_a_failure_ends_nothing(out):
    done = sweep(
        out, "--sizes", "9,10000000", "--seeds", "0-1", "--methods", "tuned,semiring", "--workers", "1", status=1
    )
    assert runs(out) == [
        (n, s, m, "ok" if n == 9 else "failed") for n in (9, 10**7) for s in (0, 1) for m in ("quantum", "semiring")
    ]
    assert done.stderr.count("LimitError") == 4
    for row in rows(out)[:4]:
        again = qc.apsp(
            random_digraph(9, 100, int(row["seed"])),
            method=row["method"],
            constants=row["constants"],
            seed=int(row["seed"]),
        )
        assert (int(row["rounds"]), row["correct"]) == (again.ledger.rounds, "True")


@pytest.mark.parametrize("cut", [0, 1, 2, 30])
def test_a_sweep_of_format_version_1_resumes_even_from_half_a_row(out, cut):
    stored = Path(__file__).with_name("stored") / "sweep.csv"
    out.write_bytes(stored.read_bytes()[: -cut or None])
    done = sweep(out, "--sizes", "4-6", "--methods", "broadcast", "--workers", "1")
    assert runs(out) == [(n, 0, "broadcast", "ok") for n in (4, 5, 6)]
    assert rows(out)[0] == rows(stored)[0]
    assert ("2 already there" if cut < 2 else "1 already there") in done.stdout


def test_a_damaged_or_busy_file_is_left_alone(out):
    shutil.copy(Path(__file__).with_name("stored") / "sweep.csv", out)
    if sys.platform != "win32":
        with SweepFile(out):
            assert "another sweep" in sweep(out, status=2).stderr
    out.write_text(damaged := out.read_text().replace("random,4", "random,four"))
    assert "line 2" in sweep(out, status=2).stderr
    assert out.read_text() == damaged


def wait_for(condition):
    for _ in range(12_000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("waited two minutes in vain")


LONG = ["--sizes", "400", "--seeds", "0-39", "--methods", "listing", "--workers", "2"]


def started(out):
    run = psutil.Popen(
        [sys.executable, "-m", "qclique_gpu", "sweep", "--out", out, *LONG],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    wait_for(lambda: len(rows(out)) >= 2)
    run.suspend()
    return run, [child for child in run.children() if "spawn_main" in " ".join(child.cmdline())]


def test_a_killed_sweep_resumes_with_nothing_lost_or_repeated(out):
    run, workers = started(out)
    run.kill()
    run.wait()
    wait_for(lambda: not any(worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE for worker in workers))
    before = rows(out)
    assert len(before) < 40
    sweep(out, *LONG)
    assert runs(out) == [(400, seed, "listing", "ok") for seed in range(40)]
    assert rows(out)[: len(before)] == before


def test_a_worker_that_dies_takes_at_most_its_own_run(out):
    run, workers = started(out)
    workers[0].kill()
    run.resume()
    run.wait(120)
    assert [seed for _, seed, _, _ in runs(out)] == list(range(40))
    assert [row["error"] for row in rows(out) if row["status"] != "ok"] in ([], ["its process died"])


def test_on_a_dask_cluster(out):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        options = ["--seeds", "0-2", "--methods", "semiring", "--scheduler", cluster.scheduler_address]
        sweep(out, "--sizes", "8", *options)
        assert "3 already there, 3 failed" in sweep(out, "--sizes", "8,10000000", *options, status=1).stdout
    assert runs(out) == [(n, seed, "semiring", "ok" if n == 8 else "failed") for n in (8, 10**7) for seed in range(3)]


def test_an_unreachable_scheduler(out):
    pytest.importorskip("distributed")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        done = sweep(out, "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}", status=2)
    assert "no Dask scheduler answers at tcp://127.0.0.1" in done.stderr


def test_a_cluster_with_no_workers_left_says_so_and_a_lost_scheduler_gives_one_line(out):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    command = [
        sys.executable,
        "-m",
        "qclique_gpu",
        "sweep",
        "--out",
        out,
        *LONG,
        "--scheduler",
        cluster.scheduler_address,
    ]
    with cluster:
        run = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        wait_for(lambda: len(rows(out)) >= 1)
        cluster.scale(0)
        assert "has no workers" in run.stderr.readline()
    assert run.wait(120) == 2
    line = run.stderr.read()
    assert line.count("\n") == 1, line
    assert "was lost; run the command again" in line
    assert {row["status"] for row in rows(out)} == {"ok"}


@pytest.mark.parametrize(
    ("backend", "n", "visible", "gpus"),
    [("cuda", 8, None, "0101"), ("auto", 600, "5,3", "5353"), ("auto", 8, None, None), ("cpu", 600, None, None)],
)
def test_local_workers_are_spread_over_the_gpus(monkeypatch, backend, n, visible, gpus):
    assigned = []

    def pool(workers, context, prepare, settings):
        assigned.append(settings[1])
        return ThreadPoolExecutor(1)

    monkeypatch.setattr("qclique_kernels.cuda.probe.gpu_count", lambda: 2)
    monkeypatch.setattr("os.sched_getaffinity", lambda process: range(16), raising=False)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible or "")
    monkeypatch.setattr(sweep_runs, "ProcessPoolExecutor", pool)
    monkeypatch.setattr(sweep_runs, "run_task", lambda task, backend: {})
    tasks = [sweep_runs.Task("path", n, 1, seed, "scan", "paper", 0.1, None) for seed in range(20)]
    assert len(list(sweep_runs.run_on_processes(tasks, backend, None))) == 20
    assert assigned == (list(gpus) if gpus else [None] * 16)
