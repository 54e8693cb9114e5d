"""Public circuits, from QASMBench and Feynman, beside qblaze. QCLIQUE_CIRCUITS names the folder that has them."""

import ast
import os
import re
from functools import partial
from pathlib import Path

import numpy as np
import pennylane as qp

from device_sparse import replayed
from harness import GRAPHS, optional, race, runner, verdict
from qclique_gpu.frontend import structure

CIRCUITS = Path(os.environ.get("QCLIQUE_CIRCUITS", GRAPHS.parent / "circuits"))
GATES = {
    "h": qp.H,
    "x": qp.X,
    "z": qp.Z,
    "s": qp.S,
    "t": qp.T,
    "sx": qp.SX,
    "rz": qp.RZ,
    "ry": qp.RY,
    "rx": qp.RX,
    "cx": qp.CNOT,
    "cz": qp.CZ,
    "ccx": qp.Toffoli,
    "sdg": lambda wires: qp.adjoint(qp.S(wires)),
    "tdg": lambda wires: qp.adjoint(qp.T(wires)),
    "measure": lambda wires: qp.measure(wires),
}


def _angle(node):
    """Of an expression in numbers and pi."""
    match node:
        case ast.Constant(value):
            return float(value)
        case ast.Name("pi"):
            return np.pi
        case ast.UnaryOp(ast.USub(), operand):
            return -_angle(operand)
        case ast.BinOp(left, ast.Mult() | ast.Div() as operator, right):
            return _angle(left) * _angle(right) ** (1 if type(operator) is ast.Mult else -1)
    raise ValueError(f"cannot read the angle {ast.unparse(node)}")


def read(path):
    """The gates of an OpenQASM 2 file that defines none of its own, as (name, parameters, wires), and its width."""
    starts, width, gates = {}, 0, []
    for name, angle, operands in re.findall(r"^(\w+)(?:\((.*)\))? +([^;]*);", path.read_text(), re.MULTILINE):
        places = re.findall(r"(\w+)\[(\d+)\]", operands.split("->")[0])
        if name == "qreg":
            starts[places[0][0]], width = width, width + int(places[0][1])
        elif name not in ("OPENQASM", "include", "creg", "barrier"):
            parameters = [_angle(ast.parse(angle, mode="eval").body)] if angle else []
            gates.append((name, parameters, [starts[register] + int(index) for register, index in places]))
    return gates, width


def _for_qblaze(qblaze, gates, asked):
    calls = [(name, *wires, *parameters) for name, parameters, wires in gates if name != "measure"]
    calls = [("rx", *call[1:], np.pi / 2) if call[0] == "sx" else call for call in calls]
    calls = [("mcphase", [(wire, True) for wire in call[1:]], np.pi) if call[0] == "cz" else call for call in calls]
    return replayed(qblaze, calls, asked)


def against_qblaze():
    if not (qblaze := optional("qblaze", "public circuits")):
        return
    if not (paths := sorted(CIRCUITS.glob("*.qasm"))):
        print(f"public circuits: skipped, since {CIRCUITS} has none; set QCLIQUE_CIRCUITS")
    for path in paths:
        gates, width = read(path)
        if all(name != "measure" for name, _, _ in gates):  # Feynman's are arithmetic, and need an input
            gates[:0] = [("h", [], [wire]) for wire in range(8)]
        compare(qblaze, path.stem, gates, width)
        if path.stem.startswith("gf2"):
            compare(qblaze, f"{path.stem}, both factors", [("h", [], [16 + wire]) for wire in range(8)] + gates, width)


def compare(qblaze, name, gates, width):
    asked = [0, width // 3, 2 * width // 3 + 1, width - 1]

    def circuit():
        for gate, parameters, wires in gates:
            GATES[gate](*parameters, wires=wires)
        return [qp.probs(wire) for wire in asked]

    qnode = qp.QNode(circuit, qp.device("qclique.gpu", wires=width))
    build = partial(qp.QNode(circuit, qnode.device).construct, (), {})
    run = runner(build(), wires=width)

    def first_run():
        structure._structures.clear()
        return run()

    peer = _for_qblaze(qblaze, gates, asked)
    (*times, building, theirs), (*results, _, expected) = race(first_run, run, qnode, build, peer, repeats=15)
    assert all(np.allclose(result, expected, atol=1e-9) for result in results), name
    first, again, whole = (time / (building + 2 * theirs) for time in times)
    print(
        f"{name}: the tape is built in {building:.3g} s, and qblaze takes {theirs:.3g} s. Of the first and twice the "
        f"second, running it takes {again:.2f}× (goal: at most 1×, {verdict(again <= 1)}); "
        f"a first run {first:.2f}×; a whole QNode call, which builds it too, {whole:.2f}×",
        flush=True,
    )
