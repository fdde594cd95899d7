"""One call of a function, in NumPy, PyTorch or JAX. Each library is imported only by those who use it.

A call is of B points (B, n). `arrange` turns them into the function's argument. It gives the outputs as the function
shaped them, and their pullback from weights (q, d) to the rows (q, B, n) of each point's Jacobian.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dinoed.arrays import Array

Function = Callable[[Any], Any]
Pullback = Callable[[Array], Array]
_ROWS_AT_ONCE = 128  # of a backward pass, which needs that many times the memory
_MIXED_PRECISION = re.compile(r"(double|float64).*float(?!64)|float(?!64).*(double|float64)|mixed dtype", re.IGNORECASE)


@dataclass(frozen=True)
class TorchMode:
    """What a PyTorch function needs in order to run. Both cost something, so both start off."""

    single: bool = False  # it takes float32, as modules do by default
    copying: bool = False  # it overwrites tensors that the backward pass needs

    def after(self, failure: str) -> "TorchMode":
        """With the remedy for this error, if there is one."""
        return replace(
            self,
            single=self.single or bool(_MIXED_PRECISION.search(failure)),
            copying=self.copying or "modified by an inplace operation" in failure,
        )


def _each(change: Function, argument: Any) -> Any:
    return {name: change(part) for name, part in argument.items()} if isinstance(argument, dict) else change(argument)


def _numbers(result: Any) -> Array:
    if result is None or isinstance(result, Mapping):
        raise TypeError(f"the function must return an array or a list, not {type(result).__name__}")
    if np.iscomplexobj(result):
        raise TypeError("the function must return real numbers, not complex ones")
    return np.array(result, dtype=float)


def call_numpy(function: Function, arrange: Function, points: Array, mode: TorchMode) -> tuple[Array, None]:
    result = function(_each(lambda part: part.copy()[()], arrange(points)))
    return _numbers(result.detach().cpu() if hasattr(result, "detach") else result), None


def call_torch(function: Function, arrange: Function, points: Array, mode: TorchMode) -> tuple[Array, Pullback]:
    """The function runs once, and not under vmap, so it may branch, loop and work in place."""
    import torch

    copies = torch.autograd.graph.saved_tensors_hooks(lambda saved: saved.detach().clone(), lambda saved: saved)
    with torch.inference_mode(False), torch.enable_grad(), copies if mode.copying else nullcontext():
        leaf = torch.tensor(points, dtype=torch.float32 if mode.single else torch.float64, requires_grad=True)
        result = function(_each(torch.clone, arrange(leaf)))
        if isinstance(result, list | tuple):
            result = torch.stack([torch.as_tensor(part) for part in result])
        if not isinstance(result, torch.Tensor):
            raise TypeError(f'with derivatives="torch" the function must return a tensor, not {type(result).__name__}')
        outputs = result.reshape(len(points), -1)

    def backward(weights: torch.Tensor, batched: bool) -> torch.Tensor:
        (rows,) = torch.autograd.grad(
            outputs, leaf, weights, retain_graph=True, allow_unused=True, is_grads_batched=batched
        )
        return leaf.new_zeros(*weights.shape[:-1], leaf.shape[1]) if rows is None else rows

    def pullback(weights: Array) -> Array:
        if not outputs.requires_grad:
            return np.zeros((len(weights), *points.shape))
        spread = torch.tensor(weights).to(outputs)[:, None].expand(-1, *outputs.shape)
        try:
            rows = torch.cat([backward(some, True) for some in spread.split(_ROWS_AT_ONCE)])
        except RuntimeError:  # an operation whose backward pass cannot be batched
            rows = torch.stack([backward(one, False) for one in spread])
        return rows.detach().double().numpy()

    return _numbers(result.detach().cpu().numpy()), pullback


def call_jax(function: Function, arrange: Function, points: Array, mode: TorchMode) -> tuple[Array, Pullback]:
    import jax

    with jax.enable_x64(True):
        result, backward = jax.vjp(lambda given: jax.numpy.asarray(function(arrange(given))), jax.numpy.array(points))

    def pullback(weights: Array) -> Array:
        spread = np.repeat(weights[:, None], len(points), axis=1).reshape(-1, *result.shape).astype(result.dtype)
        with jax.enable_x64(True):
            blocks = range(0, len(spread), _ROWS_AT_ONCE)
            return np.concatenate([jax.vmap(backward)(spread[at : at + _ROWS_AT_ONCE])[0] for at in blocks])

    return _numbers(result), pullback


AUTODIFF = {"torch": call_torch, "jax": call_jax}
