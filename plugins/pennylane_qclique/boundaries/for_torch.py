"""The boundary with torch, whose convention for complex numbers is the engine's."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import torch

from pennylane_qclique.tape_function import TapeFunction


class _Engine(torch.autograd.Function):
    """A `TapeFunction` as a torch function. Its backward pass is the adjoint method's, or else the surrogate's."""

    @staticmethod
    def forward(context: Any, func: TapeFunction, *parameters: torch.Tensor) -> tuple[torch.Tensor, ...]:
        context.func, context.surrogates = func, {}
        context.save_for_backward(*parameters)
        data = (value for task in func.tasks for value in task.circuit.data)
        device = next((value.device for value in data if isinstance(value, torch.Tensor)), None)
        return tuple(torch.as_tensor(result, device=device) for result in func.results())

    @staticmethod
    def backward(context: Any, *cotangents: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        func, parameters, create_graph = context.func, context.saved_tensors, torch.is_grad_enabled()
        if func.is_adjoint and not create_graph and (arrays := _arrays(cotangents)):
            pairs = zip(func.gradients(arrays), parameters, strict=True)
            return None, *(torch.tensor(gradient, device=parameter.device) for gradient, parameter in pairs)
        if create_graph not in context.surrogates:
            context.surrogates[create_graph] = _surrogate(func, parameters, create_graph)
        inputs, results = context.surrogates[create_graph]
        used = [pair for pair in zip(results, cotangents, strict=True) if getattr(pair[0], "requires_grad", False)]
        if not used:
            return None, *map(torch.zeros_like, parameters)
        outputs, weights = zip(*used, strict=True)
        options = {"create_graph": create_graph, "retain_graph": True, "materialize_grads": True}
        return None, *torch.autograd.grad(outputs, inputs, weights, **options)


def _arrays(cotangents: Sequence[torch.Tensor]) -> list[Any] | None:
    """The cotangents as NumPy arrays, or None in a vectorised Jacobian, where NumPy cannot see them."""
    with suppress(RuntimeError):
        return [each.numpy(force=True) for each in cotangents]
    return None


@torch.enable_grad()  # type: ignore[untyped-decorator]
def _surrogate(func: TapeFunction, parameters: Sequence[torch.Tensor], create_graph: bool) -> tuple[Any, Any]:
    """The surrogate's inputs and results. Views keep a parameter that depends on another from counting twice."""
    point = parameters if create_graph else [each.detach() for each in parameters]
    inputs = [each.view_as(each).requires_grad_() for each in point]
    return inputs, func.surrogate(point)(*inputs)


def results(func: TapeFunction) -> list[Any]:
    """The function's results, as values that torch can differentiate."""
    return list(_Engine.apply(func, *func.parameters))


class _Zero(torch.autograd.Function):
    """A zero with `order` derivatives, which raises the error for the next."""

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
