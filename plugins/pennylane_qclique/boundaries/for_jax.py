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

from pennylane_qclique.tape_function import TapeFunction
from qclique_gpu.frontend import adjoint
from qclique_gpu.frontend.measurements.batched import result_spec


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


def _values(run: TapeFunction, parameters: Sequence[Any]) -> Any:
    structs = []
    for task in run.tasks:
        batch = (task.count,) * bool(task.circuit.batch_size)
        specs = (result_spec(each, task.wires) for each in task.measurements)
        structs += [_struct(batch + shape, is_complex) for shape, is_complex in specs]
    return _on_host(lambda *points: run.at(*points).results(), structs, parameters)


def _moving(values: Sequence[Any], moves: Sequence[bool]) -> list[Any]:
    return list(compress(values, moves))


def _jacobian(run: TapeFunction, moves: Sequence[bool], *parameters: Any) -> Any:
    """gradients[member, row, entry], by the adjoint method. Its own derivatives come from the run's surrogate."""
    (task,), (wanted,) = run.tasks, run.only(moves).wanted
    is_complex = not all(task.circuit.specs[number].real for number in wanted)
    struct = _struct((task.count, sum(adjoint.rows(task)), sum(adjoint.entries(task.circuit, wanted))), is_complex)

    def jacobians(*points: Sequence[Any]) -> list[Any]:
        return [each if is_complex else each.real for each in run.at(*points).only([*moves] * len(points)).jacobians()]

    def by_surrogate(*values: Any) -> Any:
        surrogate, sizes = _of_moving(run.surrogate(values), values, moves), adjoint.entries(task.circuit, wanted)

        def rows(changes: Any) -> Any:
            """Each member's results, when all members' parameters change alike."""
            shapes = (task.circuit.specs[number].shape for number in wanted)
            parts = map(jnp.reshape, jnp.split(changes, np.cumsum(sizes)[:-1]), shapes)
            results = surrogate(*(x + _like(part, x) for x, part in zip(_moving(values, moves), parts, strict=True)))
            reals = (jnp.stack([each.real, each.imag], -1) if jnp.iscomplexobj(each) else each for each in results)
            return jnp.hstack([jnp.reshape(each, (task.count, -1)) for each in reals])

        return jax.jacrev(rows)(jnp.zeros(sum(sizes), struct.dtype)).conj()

    return _first_on_host(lambda *values: _on_host(jacobians, [struct], values)[0], by_surrogate, parameters)


def _like(array: Any, other: Any) -> Any:
    return (array if jnp.iscomplexobj(other) else array.real).astype(jnp.result_type(other))


def _first_on_host(on_host: Callable[..., Any], by_surrogate: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """A first derivative in two ways. The second serves only where it is differentiated in its turn."""
    function = jax.custom_jvp(on_host)

    def forward(values: Sequence[Any], tangents: Sequence[Any]) -> Any:
        moves = _moves(tangents)
        moving = _of_moving(by_surrogate, values, moves)
        return function(*values), jax.jvp(moving, _moving(values, moves), _moving(tangents, moves))[1]

    function.defjvp(forward, symbolic_zeros=True)
    return function(*arguments)


def _of_moving(function: Callable[..., Any], values: Sequence[Any], moves: Sequence[bool]) -> Callable[..., Any]:
    """The function of the values that move, with the others as constants."""

    def narrowed(*moving: Any) -> Any:
        remaining = iter(moving)
        return function(*(next(remaining) if flag else value for value, flag in zip(values, moves, strict=True)))

    return narrowed


def _moves(tangents: Sequence[Any]) -> list[bool]:
    return [type(each) is not SymbolicZero for each in tangents]


def _suits(narrow: TapeFunction, passes: int = 1) -> bool:
    return narrow.is_adjoint and narrow.call.suits(narrow.tapes[0], narrow.wanted[0], passes)


def _pushed(run: TapeFunction, jacobian: Any, tangents: Sequence[Any]) -> list[Any]:
    """The results' tangents. They are linear in the parameters', so JAX can transpose them."""
    (task,), (wanted,) = run.tasks, run.wanted
    counts = [task.count if task.circuit.specs[number].broadcast else 1 for number in wanted]
    flat = [jnp.reshape(each, (count, -1)) for each, count in zip(tangents, counts, strict=True)]
    whole = jnp.hstack([jnp.broadcast_to(each, (task.count, each.shape[1])) for each in flat])
    changes = adjoint.as_results(jnp.einsum("mre,me->mr", jacobian.conj(), whole).real, task)
    return changes if task.circuit.batch_size else [each[0] for each in changes]


def _with_jacobians(run: TapeFunction) -> Any:
    """For both modes of differentiation, at the price of a backward pass for each number in a member's results."""
    function = jax.custom_jvp(lambda *parameters: _values(run, parameters))

    def forward(parameters: Sequence[Any], tangents: Sequence[Any]) -> Any:
        moves = _moves(tangents)
        narrow, tangents = run.at(parameters).only(moves), _moving(tangents, moves)
        if _suits(narrow, passes=sum(adjoint.rows(run.tasks[0]))):
            return function(*parameters), _pushed(narrow, _jacobian(run, moves, *parameters), tangents)
        values, changes = jax.jvp(narrow.surrogate(narrow.parameters, is_first=True), narrow.parameters, tangents)
        # A shift rule's surrogate has only the right derivative.
        values = values if run.is_adjoint else function(*parameters)
        return values, [_like(jnp.broadcast_to(c, v.shape), v) for v, c in zip(values, changes, strict=True)]

    function.defjvp(forward, symbolic_zeros=True)
    return function


def _pulled(run: TapeFunction, moves: Sequence[bool], parameters: Sequence[Any], cotangents: Sequence[Any]) -> Any:
    def gradients(*points: Sequence[Any]) -> list[Any]:
        weights = [np.conj(each) for point in points for each in point[len(moves) :]]
        narrow = run.at(*(point[: len(moves)] for point in points)).only([*moves] * len(points))
        return [each.conj() for each in narrow.gradients(weights)]

    structs = [jax.ShapeDtypeStruct(jnp.shape(each), jnp.result_type(each)) for each in _moving(parameters, moves)]

    def by_surrogate(*given: Any) -> list[Any]:
        values, weights = given[: len(moves)], list(given[len(moves) :])
        return list(jax.vjp(_of_moving(run.surrogate(values), values, moves), *_moving(values, moves))[1](weights))

    return _first_on_host(lambda *given: _on_host(gradients, structs, given), by_surrogate, [*parameters, *cotangents])


def _with_products(run: TapeFunction) -> Any:
    """For reverse mode alone, in one backward pass."""
    function = jax.custom_vjp(lambda *parameters: _values(run, parameters))

    def forward(*primals: Any) -> Any:
        parameters, moves = [each.value for each in primals], [each.perturbed for each in primals]
        narrow = run.at(parameters).only(moves)
        if _suits(narrow):
            values, pull = _with_jacobians(run)(*parameters), Partial(partial(_pulled, run, moves), parameters)
        else:
            values, pull = jax.vjp(narrow.surrogate(narrow.parameters, is_first=True), *narrow.parameters)
        return values, Partial(partial(backward, moves), pull)

    def backward(moves: Sequence[bool], pull: Any, cotangents: Sequence[Any]) -> tuple[Any, ...]:
        found = iter(pull([jnp.zeros(c.shape, c.dtype) if type(c) is SymbolicZero else c for c in cotangents]))
        return tuple(next(found) if flag else None for flag in moves)

    function.defvjp(forward, lambda pull, cotangents: pull(cotangents), symbolic_zeros=True)
    return function


def results(run: TapeFunction) -> list[Any]:
    if not run.parameters:
        return list(map(jnp.asarray, run.results()))
    if run.is_adjoint and len(run.tapes) > 1:  # JAX says only later what it differentiates, and each may choose again
        each = (run._replace(tapes=[tape], wanted=[wanted]) for tape, wanted in run.each())
        return [result for own in each for result in results(own)]
    with jax.ensure_compile_time_eval():
        for task, wanted in zip(run.tasks, run.wanted, strict=True):
            task.prepare(wanted)
    # This looks at the operations' own tracers, which JAX's rules may not.
    run = run.at(run.parameters)
    if run.call.products and run.is_adjoint:  # whose nested rules cannot take a NumPy array that `vmap` has wrapped
        return list(_with_products(run)(*map(jnp.array, run.parameters)))
    return list(_with_jacobians(run)(*run.parameters))


@partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def zero(value: Any, order: int, error: Callable[[], Exception]) -> Any:
    return jnp.zeros_like(value)


def _slope_of_zero(order: int, error: Callable[[], Exception], values: Sequence[Any], tangents: Sequence[Any]) -> Any:
    if not order:
        raise error()
    return zero(*values, order, error), tangents[0] * zero(*values, order - 1, error)


zero.defjvp(_slope_of_zero)
