"""What the project asks to have installed leaves out the releases that are known to fail."""

import re
import runpy
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
FOR_USERS = {
    requirement.name: requirement.specifier
    for requirement in map(
        Requirement, PROJECT["dependencies"] + EXTRAS["plot"] + EXTRAS["cluster"] + EXTRAS["frameworks"]
    )
}


@pytest.mark.parametrize(
    ("name", "release"),
    [
        pytest.param("jax", "0.11.0", id="PennyLane 0.45 fails on JAX 0.11"),
        pytest.param("jax", "0.7.1", id="JAX 0.7.1 aborts on a callback after a matrix product"),
        pytest.param("typer", "0.15.4", id="typer 0.15 lets a missing argument through"),
        pytest.param("typer", "0.16.1", id="typer 0.16 lets a missing argument through"),
        pytest.param("typer", "0.17.0", id="typer 0.17 lets a missing argument through"),
        pytest.param("openpyxl", "3.1.0", id="openpyxl 3.1.0 loses times"),
        pytest.param("openpyxl", "3.1.2", id="openpyxl 3.1.2 loses times"),
        pytest.param("scipy", "1.14.1", id="SciPy 1.14's Dijkstra refuses 64-bit indices"),
        pytest.param("numpy", "2.0.0", id="NumPy 2.0 warns when a kernel is given a broadcast array"),
        pytest.param("matplotlib", "3.8.3", id="matplotlib 3.8.3 needs NumPy 1"),
        pytest.param("autoray", "0.8.2", id="PennyLane 0.45 needs autoray 0.8.4"),
    ],
)
def test_releases_that_fail_are_left_out(name, release):
    assert release not in FOR_USERS[name]


def test_pip_and_conda_take_only_pythons_for_which_lightning_has_a_binary():
    (for_conda,) = re.findall(r"^ *- python(\W.*)$", (ROOT / "environment.yml").read_text(), re.MULTILINE)
    for allowed in (for_conda, PROJECT["requires-python"]):
        assert [minor for minor in range(9, 20) if f"3.{minor}.0" in SpecifierSet(allowed)] == [11, 12, 13, 14]


def test_the_lowest_environment_holds_every_dependency_to_its_bound(capsys):
    runpy.run_path(str(ROOT / ".ci" / "lowest.py"))
    held = dict(line.split("==") for line in capsys.readouterr().out.split())
    for name, allowed in FOR_USERS.items():
        (bound,) = (each for each in allowed if each.operator in (">=", "=="))
        assert bound.operator == "==" or held[name] == bound.version
