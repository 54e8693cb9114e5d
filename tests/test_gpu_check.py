"""`make gpu-check`, with the commands that it runs replaced."""

import runpy
import shutil
from pathlib import Path

import pytest


def check(monkeypatch, report, cuda, capability, failing="nothing"):
    commands, main = [], runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "gpu_check.py"))["main"]

    def output(*command):
        commands.append(" ".join(command))
        if command[0] == "nvidia-smi":
            return 0, f"Card, {capability}, 1 MiB, 580" if command[1:] else f"Driver Version: 580  CUDA Version: {cuda}"
        return int(failing in commands[-1]), "noise\n" * 500 + f"end of {command[-1]}"

    monkeypatch.setattr(shutil, "which", lambda name: cuda)
    monkeypatch.setitem(main.__globals__, "output", output)
    return main(report), commands


@pytest.mark.parametrize(("cuda", "capability", "extra"), [("13.1", 9.0, 13), ("12.4", 8.0, 12), ("13.0", 7.0, 12)])
def test_it_installs_the_extra_that_fits_and_writes_a_short_report(monkeypatch, tmp_path, cuda, capability, extra):
    status, commands = check(monkeypatch, report := tmp_path / "report", cuda, capability)
    assert (status, sum(f".[dev,cuda{extra}]" in command for command in commands)) == (0, 1)
    assert report.read_text().endswith("end of benchmarks/gpu.py\n")
    assert len(report.read_text().splitlines()) < 100


def test_a_failure_is_reported_and_no_driver_is_refused(monkeypatch, tmp_path):
    report = tmp_path / "report"
    assert check(monkeypatch, report, "13.0", 9.0, failing="pytest")[0] == 1
    assert "== Tests: FAILED" in report.read_text()
    with pytest.raises(SystemExit, match="needs an NVIDIA driver"):
        check(monkeypatch, report, None, 9.0)
