"""Torch, whose convention for complex numbers is the engine's."""

from typing import Any

import torch
from pennylane.exceptions import DeviceError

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
        if not torch.is_grad_enabled():
            pairs = zip(run.gradients(list(map(_array, cotangents))), parameters, strict=True)
            return None, *(torch.tensor(gradient, device=parameter.device) for gradient, parameter in pairs)
        # This is differentiated in its turn. Views keep a parameter that depends on another from counting twice.
        views = [parameter.view_as(parameter) for parameter in parameters]
        used = [pair for pair in zip(run.shifted(views), cotangents, strict=True) if pair[0].requires_grad]
        outputs, weights = zip(*used, strict=True)
        return None, *torch.autograd.grad(outputs, views, weights, create_graph=True, allow_unused=True)


def _array(cotangent: torch.Tensor) -> Any:
    try:
        return cotangent.numpy(force=True)
    except RuntimeError as error:
        raise DeviceError("qclique.gpu cannot take part in a vectorised Jacobian; pass vectorize=False") from error


def results(run: Run) -> list[Any]:
    return list(_Adjoint.apply(run, *run.parameters))
