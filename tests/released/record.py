"""What a release must go on doing. Run against a release's checkout, this writes that release's files here."""

import dataclasses
import inspect
import json
import pickle
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pennylane as qp
import typer

import qclique_gpu as qc
from qclique_gpu.cli.app import app

WAYS = [
    ("quantum", "paper"),
    ("quantum", "tuned"),
    *((m, "paper") for m in ("scan", "listing", "semiring", "broadcast", "minimum", "kleene")),
]


def graph(n):
    u, v = np.indices((n, n))
    return np.where((7 * u + 11 * v + u * v) % 13 < 3, (5 * u + 3 * v * v) % 17, np.inf)


def ledgers():
    found = {}
    for method, constants in WAYS:
        way = {"method": method, "constants": constants}
        runs = {
            "apsp": qc.apsp(graph(40), seed=1, **way),
            "paths": qc.apsp(graph(11), seed=2, paths=True, bandwidth=3, **way),
            "misses": qc.apsp(graph(20), seed=3, attempts=2, **way),
            "sampled": qc.distance_product(graph(200), graph(200), seed=4, attempts=3, **way),
            "triangles": qc.negative_triangles(np.minimum(graph(30), graph(30).T) - 4, seed=5, **way),
        }
        each = {name: run.ledger for name, run in runs.items()}
        each |= {f"estimate {n:.0e}": qc.estimate(n, 100, method, constants) for n in (300, 10**12, 10**26)}
        for name, ledger in each.items():
            found[f"{method} {constants} {name}"] = (
                f"{ledger.rounds} {ledger.bits} {ledger.qubits} {list(ledger.phases)}"
            )
    return found


def parameters(function):
    """Name, kind and default."""
    return [[each.name, each.kind.name, repr(each.default)] for each in inspect.signature(function).parameters.values()]


def interface():
    names = {name: getattr(qc, name) for name in qc.__all__} | {"device": type(qp.device("qclique.gpu"))}
    if routines := names.pop("routines", None):
        names |= {f"routines.{name}": getattr(routines, name) for name in routines.__all__}
    found = {}
    for name, value in names.items():
        if not isinstance(value, type):
            found[name] = parameters(value)
            continue
        found[name] = parameters(value.__init__)
        fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        ours = (base for base in value.__mro__ if "qclique" in base.__module__)
        found |= {f"{name}.{member}": [] for member in fields + [m for base in ours for m in vars(base) if m[0] != "_"]}
    for name, command in typer.main.get_command(app).commands.items():
        found |= {f"qclique {name} {flag}": [] for each in command.params for flag in each.opts + each.secondary_opts}
    return found


def tree_and_qubit(node):
    tree = yield from qc.routines.bfs_tree(node, "a")
    return tree, node.qubit()


def objects():
    net = qc.Clique(["a", "b", "c"], qubits={"a": 4, "b": 1, "c": 1}, bandwidth=1)
    return {
        "clique": net,
        "cost": qc.Cost(1, 2, 3),
        "apsp": qc.apsp(nx.path_graph("xyz"), paths=True, seed=1),
        "product": qc.distance_product([[0, 5]], [[4], [-3]], seed=1),
        "triangles": qc.negative_triangles([[0, 1, 1], [1, 0, -3], [1, -3, 0]], seed=1),
        "send": qc.Send([0, 1], to="b"),
        "search": qc.DistributedSearch([0, 1], [2, 3], leader="a", workers=["b", "c"], marked=["c"]),
        "device": qp.device("qclique.gpu", network=net, backend="cpu", seed=1),
        "network": qc.Network(nx.path_graph("abc"), qubits=2, bandwidth=1),
        "pair": qc.SharedPair([0, 2]),
        "routed": qc.Send(0, to="c", route="shortest"),
        "error": qc.NegativeCycleError([1, 2], -1.0),
        "ledger": qc.estimate(300),
        "outcome": qc.run(tree_and_qubit, qc.Network(nx.path_graph("abc"), bandwidth=2), seed=1),
        "wait": qc.NextRound(),
        "compute": qc.Compute(int.bit_count, [0, 1], [2, 3]),
        "mark": qc.Mark(bool, [0]),
        "errors": [
            kind("why")
            for kind in (qc.QCliqueError, qc.BackendError, qc.GraphFormatError, qc.LimitError, qc.LocalityError)
        ],
    }


if __name__ == "__main__":
    stem = Path(__file__).with_name(sys.argv[1])
    entries = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in (interface() | ledgers()).items())
    stem.with_suffix(".json").write_text("{\n" + ",\n".join(entries) + "\n}\n")
    stem.with_suffix(".pickle").write_bytes(pickle.dumps(objects()))
