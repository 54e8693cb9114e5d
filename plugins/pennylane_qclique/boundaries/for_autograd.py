"""Autograd, whose cotangents and gradients are the conjugates of the engine's."""

from collections.abc import Callable, Sequence
from typing import Any

import autograd
import numpy as np
from autograd.extend import defvjp_argnums, primitive
from autograd.tracer import isbox

from pennylane_qclique.runs import Run


def _results(run: Run, *parameters: Any) -> tuple[Any, ...]:
    return tuple(map(np.asarray, run.results()))


def _backward(places: Sequence[int], _: Any, arguments: Sequence[Any], keywords: Any) -> Callable[[Any], Any]:
    run, *parameters = arguments

    def gradients(cotangents: Any) -> list[Any]:
        if isbox(cotangents) or any(map(isbox, (*parameters, *cotangents))):  # this is differentiated in its turn
            shifted, _ = autograd.make_vjp(lambda values: autograd.builtins.tuple(run.shifted(values)))(
                autograd.builtins.tuple(parameters)
            )
            found = shifted(cotangents)
        else:
            found = [each.conj() for each in run.gradients(list(map(np.conj, cotangents)))]
        return [found[place - 1] for place in places]

    return gradients


_traced = primitive(_results)
defvjp_argnums(_traced, _backward)


def results(run: Run) -> list[Any]:
    return list(_traced(run, *run.parameters))
