"""The boundary with autograd, whose cotangents and gradients are the conjugates of the engine's."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import autograd
import numpy as np
from autograd.extend import defvjp, defvjp_argnums, primitive
from autograd.tracer import isbox

from pennylane_qclique.tape_function import TapeFunction


def _results(func: TapeFunction, *parameters: Any) -> tuple[Any, ...]:
    return tuple(map(np.asarray, func.results()))


def _backward(places: Sequence[int], _: Any, arguments: Sequence[Any], keywords: Any) -> Callable[[Any], Any]:
    """The vector–Jacobian product in the arguments at `places`. Argument 0 is the `TapeFunction`."""
    func, *parameters = arguments

    @cache
    def by_surrogate() -> Any:
        subset = func.at(parameters).restrict([place in places for place in range(1, len(arguments))])
        surrogate, boxed = subset.surrogate(subset.parameters), autograd.builtins.tuple
        return autograd.make_vjp(lambda values: boxed(surrogate(*values)))(boxed(subset.parameters))[0]

    def gradients(cotangents: Any) -> list[Any]:
        is_differentiated_again = isbox(cotangents) or any(map(isbox, (*parameters, *cotangents)))
        if is_differentiated_again or not func.is_adjoint:
            return list(by_surrogate()(cotangents))
        arrays = func.gradients(list(map(np.conj, cotangents)))
        return [arrays[place - 1].conj() for place in places]

    return gradients


_traced = primitive(_results)
defvjp_argnums(_traced, _backward)


def results(func: TapeFunction) -> list[Any]:
    """The function's results, as values that autograd can differentiate."""
    return list(_traced(func, *func.parameters))


def _zero_vjp(_: Any, value: Any, order: int, error: Callable[[], Exception]) -> Callable[[Any], Any]:
    def gradient(cotangent: Any) -> Any:
        if not order:
            raise error()
        return cotangent * zero(value, order - 1, error)

    return gradient


zero = primitive(lambda value, order, error: 0.0)
defvjp(zero, _zero_vjp)
