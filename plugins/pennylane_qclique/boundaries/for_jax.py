"""JAX, which traces all data under `jit`. So what is differentiated, and how, is settled only when it asks."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.tree_util import Partial
from pennylane.exceptions import DeviceError

from pennylane_qclique.runs import Run
from qclique_gpu.engine.gradients import adjoint
from qclique_gpu.engine.measuring.readings import result_form


def _struct(shape: tuple[int, ...], is_complex: bool) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(complex if is_complex else float))


def _on_host(work: Callable[..., list[Any]], structs: list[jax.ShapeDtypeStruct], arguments: Sequence[Any]) -> Any:
    """work(*points) gives arrays of these forms for each list of arguments in turn. `vmap` makes several points."""
    ranks = list(map(jnp.ndim, arguments))

    def call(*arrays: Any) -> list[Any]:
        arrays = tuple(map(np.asarray, arrays))
        cuts = [array.ndim - rank for array, rank in zip(arrays, ranks, strict=True)]
        lead = np.broadcast_shapes(*(array.shape[:cut] for array, cut in zip(arrays, cuts, strict=True)))
        whole = [np.broadcast_to(array, lead + array.shape[cut:]) for array, cut in zip(arrays, cuts, strict=True)]
        found = work(*([array[index] for array in whole] for index in np.ndindex(lead)))
        return [np.array(found[i :: len(structs)], s.dtype).reshape(lead + s.shape) for i, s in enumerate(structs)]

    if any(isinstance(each, jax.core.Tracer) for each in arguments):
        return jax.pure_callback(call, structs, *arguments, vmap_method="expand_dims")
    return list(map(jnp.asarray, call(*arguments)))


def _values(run: Run, parameters: Sequence[Any]) -> Any:
    structs = []
    for task in run.tasks:
        batch = (task.count,) * bool(task.circuit.batch_size)
        forms = (result_form(each, task.wires) for each in task.measurements)
        structs += [_struct(batch + shape, is_complex) for shape, is_complex in forms]
    return _on_host(lambda *points: run.at(*points).results(), structs, parameters)


def _moving(values: Sequence[Any], moves: Sequence[bool]) -> list[Any]:
    return list(compress(values, moves))


def _detour(run: Run, *parameters: Any) -> list[Any]:
    """The results of a run that the adjoint method does not suit as it is."""
    (tape,), (wanted,) = run.at(parameters).written(), run.wanted
    if (opened := run.call.opened(tape, wanted)) is not tape:
        return results(Run(run.call, [opened], [opened.differentiated]))
    run.call.allow_shifts(tape, wanted)
    return run.shifted(parameters, order=1)


def _jacobian(run: Run, moves: Sequence[bool], *parameters: Any) -> Any:
    (task,), (wanted,) = run.tasks, run.only(moves).wanted
    is_complex = not all(task.circuit.forms[number].real for number in wanted)
    struct = _struct((task.count, sum(adjoint.rows(task)), sum(adjoint.entries(task.circuit, wanted))), is_complex)

    def jacobians(*points: Sequence[Any]) -> list[Any]:
        return [each if is_complex else each.real for each in run.at(*points).only([*moves] * len(points)).jacobians()]

    def refuse(*_: Any) -> Any:
        raise DeviceError("a second derivative in JAX needs a QNode with max_diff=2")

    function = jax.custom_jvp(lambda *values: _on_host(jacobians, [struct], values)[0])
    function.defjvp(refuse)
    return function(*parameters)


def _pushed(run: Run, jacobian: Any, tangents: Sequence[Any]) -> list[Any]:
    """The results' tangents. They are linear in the parameters', so JAX can transpose them."""
    (task,), (wanted,) = run.tasks, run.wanted
    counts = [task.count if task.circuit.forms[number].broadcast else 1 for number in wanted]
    flat = [jnp.reshape(each, (count, -1)) for each, count in zip(tangents, counts, strict=True)]
    whole = jnp.hstack([jnp.broadcast_to(each, (task.count, each.shape[1])) for each in flat])
    changes = adjoint.as_results(jnp.einsum("mre,me->mr", jacobian.conj(), whole).real, task)
    return changes if task.circuit.batch_size else [each[0] for each in changes]


def _with_jacobians(run: Run) -> Any:
    """For both modes of differentiation, at the price of a backward pass for each number in a member's results."""
    function = jax.custom_jvp(lambda *parameters: _values(run, parameters))

    def forward(parameters: Sequence[Any], tangents: Sequence[Any]) -> Any:
        moves = [type(each) is not SymbolicZero for each in tangents]
        narrow, tangents = run.at(parameters).only(moves), _moving(tangents, moves)
        if not run.call.suits(narrow.tapes[0], narrow.wanted[0], passes=sum(adjoint.rows(run.tasks[0]))):
            return jax.jvp(partial(_detour, narrow), narrow.parameters, tangents)
        return function(*parameters), _pushed(narrow, _jacobian(run, moves, *parameters), tangents)

    function.defjvp(forward, symbolic_zeros=True)
    return function


def _pulled(run: Run, moves: Sequence[bool], parameters: Sequence[Any], cotangents: Sequence[Any]) -> Any:
    def gradients(*points: Sequence[Any]) -> list[Any]:
        weights = [np.conj(each) for point in points for each in point[len(moves) :]]
        narrow = run.at(*(point[: len(moves)] for point in points)).only([*moves] * len(points))
        return [each.conj() for each in narrow.gradients(weights)]

    structs = [jax.ShapeDtypeStruct(jnp.shape(each), jnp.result_type(each)) for each in _moving(parameters, moves)]
    return _on_host(gradients, structs, [*parameters, *cotangents])


def _with_products(run: Run) -> Any:
    """For reverse mode alone, in one backward pass."""
    function = jax.custom_vjp(lambda *parameters: _values(run, parameters))

    def forward(*primals: Any) -> Any:
        parameters, moves = [each.value for each in primals], [each.perturbed for each in primals]
        narrow = run.at(parameters).only(moves)
        if run.call.suits(narrow.tapes[0], narrow.wanted[0]):
            values, pull = _values(run, parameters), Partial(partial(_pulled, run, moves), parameters)
        else:
            values, pull = jax.vjp(partial(_detour, narrow), *narrow.parameters)
        return values, Partial(partial(backward, moves), pull)

    def backward(moves: Sequence[bool], pull: Any, cotangents: Sequence[Any]) -> tuple[Any, ...]:
        found = iter(pull([jnp.zeros(c.shape, c.dtype) if type(c) is SymbolicZero else c for c in cotangents]))
        return tuple(next(found) if flag else None for flag in moves)

    function.defvjp(forward, lambda pull, cotangents: pull(cotangents), symbolic_zeros=True)
    return function


def results(run: Run) -> list[Any]:
    """A run that has parameters must be of one tape."""
    if not run.parameters:
        return list(map(jnp.asarray, run.results()))
    # This looks at the operations' own tracers, which JAX's rules may not.
    run = run.at(run.parameters)
    return list((_with_products if run.call.products else _with_jacobians)(run)(*run.parameters))
