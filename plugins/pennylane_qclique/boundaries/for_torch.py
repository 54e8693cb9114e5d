"""Torch, whose convention for complex numbers is the engine's."""

from typing import Any

import torch

from pennylane_qclique.runs import Run


class _Adjoint(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, run: Run, *parameters: torch.Tensor) -> tuple[torch.Tensor, ...]:
        context.run = run
        context.save_for_backward(*parameters)
        data = (value for task in run.tasks for value in task.circuit.data)
        home = next((value.device for value in data if isinstance(value, torch.Tensor)), None)
        return tuple(torch.as_tensor(result, device=home) for result in run.results())

    @staticmethod
    def backward(context: Any, *cotangents: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        run, parameters = context.run, context.saved_tensors
        if not torch.is_grad_enabled() and (weights := _arrays(cotangents)) is not None:
            pairs = zip(run.gradients(weights), parameters, strict=True)
            return None, *(torch.tensor(gradient, device=parameter.device) for gradient, parameter in pairs)
        differentiable = torch.is_grad_enabled()
        with torch.enable_grad():
            # Views, so that a parameter that is a function of another is not counted twice.
            views = [parameter.view_as(parameter) for parameter in parameters]
            shifted = run.shifted(views)
        used = [pair for pair in zip(shifted, cotangents, strict=True) if pair[0].requires_grad]
        outputs, weights = zip(*used, strict=True)
        return None, *torch.autograd.grad(outputs, views, weights, create_graph=differentiable, allow_unused=True)


def _arrays(tensors: tuple[torch.Tensor, ...]) -> Any:
    """None for those of a vectorised Jacobian, which have no memory of their own."""
    try:
        return [tensor.numpy(force=True) for tensor in tensors]
    except RuntimeError:
        return None


def results(run: Run) -> list[Any]:
    return list(_Adjoint.apply(run, *run.parameters))
