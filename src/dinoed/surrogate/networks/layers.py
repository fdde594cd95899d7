"""Layers that pull rows of a Jacobian back by matrix products, so k rows cost about k forward passes.

A layer's `function` is its map with the present weights, in torch or in NumPy. It takes values (…, inputs), and gives
values (…, outputs) and the pullback from rows (…, k, outputs) to rows (…, k, inputs).
"""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from dinoed.numerics.linalg.batched import Values
from dinoed.surrogate.networks.arithmetic import ACTIVATIONS, Arithmetic, normal_distribution

Pullback = Callable[[Values], Values]
Function = Callable[[Values], tuple[Values, Pullback]]


def chain(functions: Sequence[Function]) -> Function:
    def composed(hidden: Values) -> tuple[Values, Pullback]:
        pulls = []
        for function in functions:
            hidden, pull = function(hidden)
            pulls.append(pull)

        def pullback(rows: Values) -> Values:
            for pull in reversed(pulls):
                rows = pull(rows)
            return rows

        return hidden, pullback

    return composed


def beside_its_inputs(ops: Arithmetic, function: Function) -> Function:
    """h ↦ (f(h), h)."""

    def joined(inputs: Values) -> tuple[Values, Pullback]:
        hidden, pull = function(inputs)
        width = hidden.shape[-1]
        return ops.join([hidden, inputs], -1), lambda rows: pull(rows[..., :width]) + rows[..., width:]

    return joined


class Layer(nn.Module):
    def function(self, ops: Arithmetic) -> Function:
        raise NotImplementedError


class Dense(Layer):
    """h ↦ σ(W h + b)."""

    def __init__(self, inputs: int, outputs: int, activation: str) -> None:
        super().__init__()
        self.linear, self.activation = nn.Linear(inputs, outputs), ACTIVATIONS[activation]

    def function(self, ops: Arithmetic) -> Function:
        weight, bias, activation = ops.array(self.linear.weight), ops.array(self.linear.bias), self.activation

        def dense(hidden: Values) -> tuple[Values, Pullback]:
            value, slope = activation(ops, ops.linear(hidden, weight, bias))
            return value, lambda rows: (rows * slope[..., None, :]) @ weight

        return dense


class Residual(Layer):
    """h ↦ h + W σ(Z h + b)."""

    def __init__(self, width: int, activation: str) -> None:
        super().__init__()
        self.inner, self.outer = Dense(width, width, activation), nn.Linear(width, width, bias=False)

    def function(self, ops: Arithmetic) -> Function:
        inner, outer = self.inner.function(ops), ops.array(self.outer.weight)

        def residual(hidden: Values) -> tuple[Values, Pullback]:
            value, pull = inner(hidden)
            return hidden + value @ outer.T, lambda rows: rows + pull(rows @ outer)

        return residual


class Skip(Layer):
    """h ↦ h + σ(W h + b)."""

    def __init__(self, width: int, activation: str) -> None:
        super().__init__()
        self.inner = Dense(width, width, activation)

    def function(self, ops: Arithmetic) -> Function:
        inner = self.inner.function(ops)

        def skip(hidden: Values) -> tuple[Values, Pullback]:
            value, pull = inner(hidden)
            return hidden + value, lambda rows: rows + pull(rows)

        return skip


class Squash(Layer):
    """h ↦ tanh h."""

    def function(self, ops: Arithmetic) -> Function:
        def squash(hidden: Values) -> tuple[Values, Pullback]:
            value, slope = ACTIVATIONS["tanh"](ops, hidden)
            return value, lambda rows: rows * slope[..., None, :]

        return squash


class Uniform(Layer):
    """Turns the normal scores at `places` into uniform numbers of variance 1.

    A model is smooth in a uniform parameter up to its bounds. In the score it levels off where samples are scarce.
    """

    chosen: Tensor

    def __init__(self, inputs: int, places: Sequence[int]) -> None:
        super().__init__()
        self.register_buffer("chosen", torch.tensor([float(place in places) for place in range(inputs)]))

    def function(self, ops: Arithmetic) -> Function:
        span, kept = math.sqrt(12) * ops.array(self.chosen), 1 - ops.array(self.chosen)

        def uniform(scores: Values) -> tuple[Values, Pullback]:
            share, density = normal_distribution(ops, scores)
            return kept * scores + span * (share - 0.5), lambda rows: rows * (kept + span * density)[..., None, :]

        return uniform
