"""The boundary with JAX.

Under `jit` it traces all data, so what is differentiated, and how, is settled only when it asks for a derivative. The
mask `active` then marks the parameters that have a tangent.
"""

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
    """Call `work` on NumPy arrays, through a callback if JAX traces them.

    `work(*points)` gives arrays like `structs` for each list of arguments in turn. `vmap` makes several points.
    """
    ranks = list(map(jnp.ndim, arguments))

    def call(*arrays: Any) -> list[Any]:
        arrays = tuple(map(np.asarray, arrays))
        cuts = [array.ndim - rank for array, rank in zip(arrays, ranks, strict=True)]
        lead = np.broadcast_shapes(*(array.shape[:cut] for array, cut in zip(arrays, cuts, strict=True)))
        broadcast = [np.broadcast_to(array, lead + array.shape[cut:]) for array, cut in zip(arrays, cuts, strict=True)]
        outputs = work(*([array[index] for array in broadcast] for index in np.ndindex(lead)))
        return [np.array(outputs[i :: len(structs)], s.dtype).reshape(lead + s.shape) for i, s in enumerate(structs)]

    if any(isinstance(each, jax.core.Tracer) for each in arguments):
        return jax.pure_callback(call, structs, *arguments, vmap_method="expand_dims")
    return list(map(jnp.asarray, call(*arguments)))


def _values(func: TapeFunction, parameters: Sequence[Any]) -> Any:
    structs = []
    for task in func.tasks:
        batch = (task.count,) * bool(task.circuit.batch_size)
        specs = (result_spec(m, task.wires) for m in task.measurements)
        structs += [_struct(batch + shape, is_complex) for shape, is_complex in specs]
    return _on_host(lambda *points: func.at(*points).results(), structs, parameters)


def _select(values: Sequence[Any], active: Sequence[bool]) -> list[Any]:
    return list(compress(values, active))


def _jacobian(func: TapeFunction, active: Sequence[bool], *parameters: Any) -> Any:
    """The adjoint method's Jacobian[batch element, row, entry]. Its own derivatives come from the surrogate."""
    (task,), (wanted,) = func.tasks, func.restrict(active).wanted
    is_complex = not all(task.circuit.specs[number].real for number in wanted)
    struct = _struct((task.count, sum(adjoint.rows(task)), sum(adjoint.entries(task.circuit, wanted))), is_complex)

    def jacobians(*points: Sequence[Any]) -> list[Any]:
        subset = func.at(*points).restrict([*active] * len(points))
        return [jacobian if is_complex else jacobian.real for jacobian in subset.jacobians()]

    def by_surrogate(*values: Any) -> Any:
        surrogate, sizes = _of_active(func.surrogate(values), values, active), adjoint.entries(task.circuit, wanted)

        def rows(changes: Any) -> Any:
            """Each batch element's results, when all the elements' parameters change alike."""
            shapes = (task.circuit.specs[number].shape for number in wanted)
            parts = map(jnp.reshape, jnp.split(changes, np.cumsum(sizes)[:-1]), shapes)
            results = surrogate(*(x + _like(part, x) for x, part in zip(_select(values, active), parts, strict=True)))
            reals = (jnp.stack([each.real, each.imag], -1) if jnp.iscomplexobj(each) else each for each in results)
            return jnp.hstack([jnp.reshape(each, (task.count, -1)) for each in reals])

        return jax.jacrev(rows)(jnp.zeros(sum(sizes), struct.dtype)).conj()

    return _first_on_host(lambda *values: _on_host(jacobians, [struct], values)[0], by_surrogate, parameters)


def _like(array: Any, other: Any) -> Any:
    """The array in the other's dtype."""
    return (array if jnp.iscomplexobj(other) else array.real).astype(jnp.result_type(other))


def _first_on_host(on_host: Callable[..., Any], by_surrogate: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """A first derivative, computed by `on_host`. `by_surrogate` gives the same, for differentiating it again."""
    wrapped = jax.custom_jvp(on_host)

    def forward(values: Sequence[Any], tangents: Sequence[Any]) -> Any:
        active = _active_mask(tangents)
        selected = _of_active(by_surrogate, values, active)
        return wrapped(*values), jax.jvp(selected, _select(values, active), _select(tangents, active))[1]

    wrapped.defjvp(forward, symbolic_zeros=True)
    return wrapped(*arguments)


def _of_active(function: Callable[..., Any], values: Sequence[Any], active: Sequence[bool]) -> Callable[..., Any]:
    """The function of the active values alone, with the others as constants."""

    def narrowed(*selected: Any) -> Any:
        remaining = iter(selected)
        return function(*(next(remaining) if flag else value for value, flag in zip(values, active, strict=True)))

    return narrowed


def _active_mask(tangents: Sequence[Any]) -> list[bool]:
    return [type(tangent) is not SymbolicZero for tangent in tangents]


def _uses_adjoint(subset: TapeFunction, passes: int = 1) -> bool:
    return subset.is_adjoint and subset.call.uses_adjoint(subset.tapes[0], subset.wanted[0], passes)


def _jvp(func: TapeFunction, jacobian: Any, tangents: Sequence[Any]) -> list[Any]:
    """The results' tangents. They are linear in the parameters', so JAX can transpose them."""
    (task,), (wanted,) = func.tasks, func.wanted
    counts = [task.count if task.circuit.specs[number].broadcast else 1 for number in wanted]
    flat = [jnp.reshape(array, (count, -1)) for array, count in zip(tangents, counts, strict=True)]
    stacked = jnp.hstack([jnp.broadcast_to(array, (task.count, array.shape[1])) for array in flat])
    changes = adjoint.as_results(jnp.einsum("mre,me->mr", jacobian.conj(), stacked).real, task)
    return changes if task.circuit.batch_size else [array[0] for array in changes]


def _with_jacobians(func: TapeFunction) -> Any:
    """A JAX function for both modes of differentiation. It takes a backward pass for each row of the Jacobian."""
    wrapped = jax.custom_jvp(lambda *parameters: _values(func, parameters))

    def forward(parameters: Sequence[Any], tangents: Sequence[Any]) -> Any:
        active = _active_mask(tangents)
        subset, tangents = func.at(parameters).restrict(active), _select(tangents, active)
        if _uses_adjoint(subset, passes=sum(adjoint.rows(func.tasks[0]))):
            return wrapped(*parameters), _jvp(subset, _jacobian(func, active, *parameters), tangents)
        values, changes = jax.jvp(subset.surrogate(subset.parameters, is_first=True), subset.parameters, tangents)
        # A shift rule's surrogate has the right derivative, but not the right value.
        values = values if func.is_adjoint else wrapped(*parameters)
        return values, [_like(jnp.broadcast_to(c, v.shape), v) for v, c in zip(values, changes, strict=True)]

    wrapped.defjvp(forward, symbolic_zeros=True)
    return wrapped


def _vjp(func: TapeFunction, active: Sequence[bool], parameters: Sequence[Any], cotangents: Sequence[Any]) -> Any:
    """The adjoint method's gradients in the active parameters. Their own derivatives come from the surrogate."""

    def gradients(*points: Sequence[Any]) -> list[Any]:
        weights = [np.conj(each) for point in points for each in point[len(active) :]]
        subset = func.at(*(point[: len(active)] for point in points)).restrict([*active] * len(points))
        return [each.conj() for each in subset.gradients(weights)]

    structs = [jax.ShapeDtypeStruct(jnp.shape(each), jnp.result_type(each)) for each in _select(parameters, active)]

    def by_surrogate(*inputs: Any) -> list[Any]:
        values, weights = inputs[: len(active)], list(inputs[len(active) :])
        return list(jax.vjp(_of_active(func.surrogate(values), values, active), *_select(values, active))[1](weights))

    return _first_on_host(lambda *args: _on_host(gradients, structs, args), by_surrogate, [*parameters, *cotangents])


def _with_products(func: TapeFunction) -> Any:
    """A JAX function for reverse mode alone, which takes one backward pass."""
    wrapped = jax.custom_vjp(lambda *parameters: _values(func, parameters))

    def forward(*primals: Any) -> Any:
        parameters, active = [each.value for each in primals], [each.perturbed for each in primals]
        subset = func.at(parameters).restrict(active)
        if _uses_adjoint(subset):
            values, pull = _with_jacobians(func)(*parameters), Partial(partial(_vjp, func, active), parameters)
        else:
            values, pull = jax.vjp(subset.surrogate(subset.parameters, is_first=True), *subset.parameters)
        return values, Partial(partial(backward, active), pull)

    def backward(active: Sequence[bool], pull: Any, cotangents: Sequence[Any]) -> tuple[Any, ...]:
        gradients = iter(pull([jnp.zeros(c.shape, c.dtype) if type(c) is SymbolicZero else c for c in cotangents]))
        return tuple(next(gradients) if flag else None for flag in active)

    wrapped.defvjp(forward, lambda pull, cotangents: pull(cotangents), symbolic_zeros=True)
    return wrapped


def results(func: TapeFunction) -> list[Any]:
    """The function's results, as values that JAX can differentiate."""
    if not func.parameters:
        return list(map(jnp.asarray, func.results()))
    if func.is_adjoint and len(func.tapes) > 1:  # JAX says only later what it differentiates, and each may choose again
        singles = (func._replace(tapes=[tape], wanted=[wanted]) for tape, wanted in func.pairs())
        return [result for single in singles for result in results(single)]
    with jax.ensure_compile_time_eval():
        for task, wanted in zip(func.tasks, func.wanted, strict=True):
            task.prepare(wanted)
    # This looks at the operations' own tracers, which JAX's rules may not.
    func = func.at(func.parameters)
    if func.call.products and func.is_adjoint:  # whose nested rules cannot take a NumPy array that `vmap` has wrapped
        return list(_with_products(func)(*map(jnp.array, func.parameters)))
    return list(_with_jacobians(func)(*func.parameters))


@partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def zero(value: Any, order: int, error: Callable[[], Exception]) -> Any:
    """A zero with `order` derivatives, which raises the error for the next."""
    return jnp.zeros_like(value)


def _zero_jvp(order: int, error: Callable[[], Exception], values: Sequence[Any], tangents: Sequence[Any]) -> Any:
    if not order:
        raise error()
    return zero(*values, order, error), tangents[0] * zero(*values, order - 1, error)


zero.defjvp(_zero_jvp)
