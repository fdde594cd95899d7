"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each weight matrix's gradient covariances."""

import math
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_VARIANCE, _COVARIANCE = 0.99, 0.98
_REFRESH = 20  # steps between updates of the eigenbases


class Soap(torch.optim.Optimizer):
    def __init__(
        self, parameters: Iterable[Tensor], lr: float, weight_decay: float = 0.0, momentum: float = 0.9
    ) -> None:
        super().__init__(parameters, {"lr": lr, "weight_decay": weight_decay, "momentum": momentum})

    @staticmethod
    def _rotate(state: dict[str, Tensor], gradient: Tensor, step: int) -> Tensor:
        """The gradient in the eigenbases, which now and then advance by one QR iteration."""
        if step == 1:
            for side, size in zip(("left", "right"), gradient.shape, strict=True):
                state[side], state[side + "_covariance"] = torch.eye(size).to(gradient), gradient.new_zeros(size, size)
        if step % 2 == 0 or step == 1:
            state["left_covariance"].addmm_(gradient, gradient.T, beta=_COVARIANCE)
            state["right_covariance"].addmm_(gradient.T, gradient, beta=_COVARIANCE)
        if step % _REFRESH == 0 or step in (2, 5, 10):
            momentum = state["left"] @ state["momentum"] @ state["right"].T
            for axis, side in enumerate(("left", "right")):
                image = state[side + "_covariance"] @ state[side]
                order = (image * state[side]).sum(0).argsort(descending=True)
                state["variance"] = state["variance"].index_select(axis, order)
                state[side] = torch.linalg.qr(image[:, order])[0].contiguous()
            state["momentum"] = state["left"].T @ momentum @ state["right"]
        return state["left"].T @ gradient @ state["right"]

    def step(self, closure: Any = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                for parameter in group["params"]:
                    self._update(parameter, group["lr"], group["weight_decay"], group["momentum"])
        return loss

    def _update(self, parameter: Tensor, lr: float, weight_decay: float, momentum: float) -> None:
        gradient, state = parameter.grad, self.state[parameter]
        if gradient is None:
            return
        if not state:
            state.update(step=torch.zeros(()), momentum=torch.zeros_like(gradient), variance=torch.zeros_like(gradient))
        step = int(state["step"].add_(1))
        if parameter.ndim == 2:
            gradient = self._rotate(state, gradient, step)
        state["momentum"].lerp_(gradient, 1 - momentum)
        state["variance"].mul_(_VARIANCE).addcmul_(gradient, gradient, value=1 - _VARIANCE)
        change = state["momentum"] / state["variance"].sqrt().add_(1e-12)
        rate = lr * math.sqrt(1 - _VARIANCE**step) / (1 - momentum**step)
        if parameter.ndim == 2:
            parameter.addmm_(state["left"] @ change, state["right"].T, beta=1 - lr * weight_decay, alpha=-rate)
        else:
            parameter.add_(change, alpha=-rate)
