"""The backend on releases of NetworkX that add arguments or rename functions."""

import inspect
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from networkx.utils.backends import _registered_algorithms

from nx_qclique import FUNCTIONS, MEASURES
from nx_qclique.interface import BackendInterface

LARGE = nx.gnp_random_graph(300, 0.2, seed=0)


@pytest.fixture
def automatic(monkeypatch):
    monkeypatch.setattr("nx_qclique.interface._WORTH_LOADING", 0)
    monkeypatch.setattr(nx.config.backend_priority, "algos", ["qclique"])


def add_keyword(monkeypatch, name):
    """Give NetworkX's own function the keyword `novel`, and make it return that keyword's value."""
    function = getattr(nx, name)
    # The wrappers are compiled at their first call, and must not keep the keyword.
    function(nx.path_graph(2), backend="networkx")
    signature = inspect.signature(function.orig_func)
    novel = inspect.Parameter("novel", inspect.Parameter.KEYWORD_ONLY, default=None)

    def newer(*args, novel=None, **kwargs):
        return novel

    newer.__signature__ = signature.replace(parameters=[*signature.parameters.values(), novel])
    # The dispatcher is behind some wrappers, and each has its own copy of these attributes.
    while hasattr(function, "orig_func"):
        monkeypatch.setattr(function, "orig_func", newer)
        monkeypatch.setattr(function, "_sig", None)
        function = getattr(function, "__wrapped__", None)


def materialised(result):
    return dict(result) if inspect.isgenerator(result) else result


@pytest.mark.parametrize("backend", ["qclique", None])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_new_argument_hands_the_call_to_networkx(monkeypatch, automatic, name, backend):
    add_keyword(monkeypatch, name)
    assert getattr(nx, name)(LARGE, novel="theirs", backend=backend) == "theirs"
    assert "unknown" in BackendInterface.should_run(getattr(nx, name).name, (LARGE,), {"novel": "theirs"})


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_new_argument_at_its_default_changes_nothing(monkeypatch, name):
    """The dispatcher passes on every default."""
    graph = nx.cycle_graph(5)
    expected = materialised(getattr(nx, name)(graph, backend="qclique"))
    theirs = getattr(nx, name).orig_func
    add_keyword(monkeypatch, name)
    # Some measures leave their last step to NetworkX.
    if name in ("center", "diameter", "periphery", "radius"):
        monkeypatch.setattr("nx_qclique.measures._extreme", lambda _, G, *rest: theirs(G))
    np.testing.assert_equal(materialised(getattr(nx, name)(graph, backend="qclique")), expected)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_another_backend_s_argument_is_declined_and_gets_networkx_s_error(automatic, name):
    function = getattr(nx, name)
    assert "unknown" in BackendInterface.should_run(function.name, (LARGE,), {"chunks": 2})
    messages = set()
    for backend in ("networkx", "qclique", None):
        with pytest.raises(TypeError, match="chunks") as caught:
            function(LARGE, chunks=2, backend=backend)
        messages.add(str(caught.value))
    assert len(messages) == 1


@pytest.mark.skipif("sp" not in inspect.signature(nx.closeness_centrality).parameters, reason="needs NetworkX 3.7")
@pytest.mark.parametrize("backend", ["qclique", None])
def test_closeness_from_given_distances(automatic, backend):
    given = {u: {v: 2 * (u != v) for v in LARGE} for u in LARGE}
    assert nx.closeness_centrality(LARGE, sp=given, backend=backend) == dict.fromkeys(LARGE, 0.5)
    assert nx.closeness_centrality(LARGE, backend=backend) == nx.closeness_centrality(LARGE, backend="networkx")


def test_each_function_is_offered_under_the_name_that_networkx_dispatches():
    names = {getattr(nx, name).name for name in FUNCTIONS}
    assert {name for name, function in _registered_algorithms.items() if "qclique" in function.backends} == names
    assert {name for name in _registered_algorithms if hasattr(BackendInterface, name)} == names


def test_centroid_is_ours_from_networkx_3_7():
    code = """
import networkx as nx
nx.__version__ = "3.7rc0"
from nx_qclique import get_info
from nx_qclique.interface import BackendInterface
assert "centroid" in get_info()["functions"]
assert BackendInterface.can_run("centroid", (nx.star_graph(3),), {}) is True
assert BackendInterface.centroid(nx.wheel_graph(6)) == [0]
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_declining_a_small_graph_loads_no_compiler():
    code = f"""
import sys, networkx as nx
nx.config.backend_priority = ["qclique"]
for name in {MEASURES}:
    getattr(nx, name)(nx.cycle_graph(5))
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)
