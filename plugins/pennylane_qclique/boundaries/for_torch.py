"""Torch, whose convention for complex numbers is the engine's."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import torch

from pennylane_qclique.tape_function import TapeFunction


class _Engine(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, run: TapeFunction, *parameters: torch.Tensor) -> tuple[torch.Tensor, ...]:
        context.run, context.surrogates = run, {}
        context.save_for_backward(*parameters)
        data = (value for task in run.tasks for value in task.circuit.data)
        home = next((value.device for value in data if isinstance(value, torch.Tensor)), None)
        return tuple(torch.as_tensor(result, device=home) for result in run.results())

    @staticmethod
    def backward(context: Any, *cotangents: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        run, parameters, is_differentiated_again = context.run, context.saved_tensors, torch.is_grad_enabled()
        if run.is_adjoint and not is_differentiated_again and (arrays := _arrays(cotangents)):
            pairs = zip(run.gradients(arrays), parameters, strict=True)
            return None, *(torch.tensor(gradient, device=parameter.device) for gradient, parameter in pairs)
        if is_differentiated_again not in context.surrogates:
            context.surrogates[is_differentiated_again] = _surrogate(run, parameters, is_differentiated_again)
        inputs, results = context.surrogates[is_differentiated_again]
        used = [pair for pair in zip(results, cotangents, strict=True) if getattr(pair[0], "requires_grad", False)]
        if not used:
            return None, *map(torch.zeros_like, parameters)
        outputs, weights = zip(*used, strict=True)
        options = {"create_graph": is_differentiated_again, "retain_graph": True, "materialize_grads": True}
        return None, *torch.autograd.grad(outputs, inputs, weights, **options)


def _arrays(cotangents: Sequence[torch.Tensor]) -> list[Any] | None:
    """None in a vectorised Jacobian, whose cotangents NumPy cannot see."""
    with suppress(RuntimeError):
        return [each.numpy(force=True) for each in cotangents]
    return None


@torch.enable_grad()  # type: ignore[untyped-decorator]
def _surrogate(run: TapeFunction, parameters: Sequence[torch.Tensor], is_differentiated_again: bool) -> tuple[Any, Any]:
    """Inputs and their results. Views keep a parameter that depends on another from counting twice."""
    point = parameters if is_differentiated_again else [each.detach() for each in parameters]
    inputs = [each.view_as(each).requires_grad_() for each in point]
    return inputs, run.surrogate(point)(*inputs)


def results(run: TapeFunction) -> list[Any]:
    return list(_Engine.apply(run, *run.parameters))


class _Zero(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, value: torch.Tensor, order: int, error: Callable[[], Exception]) -> torch.Tensor:
        context.order, context.error = order, error
        context.save_for_backward(value)
        return torch.zeros_like(value)

    @staticmethod
    def backward(context: Any, cotangent: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        if not context.order:
            raise context.error()
        return cotangent * zero(*context.saved_tensors, context.order - 1, context.error), None, None


zero = _Zero.apply
