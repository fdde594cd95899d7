"""The few operations that the layers need, in torch and in NumPy, and the activations in terms of them.

MCMC evaluates one point at a time, where torch's overhead is several times the work.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from scipy import special
from torch import Tensor, nn

from dinoed.numerics.linalg.batched import Values


class Arithmetic(NamedTuple):
    array: Callable[[Tensor], Values]  # a tensor as this library holds it
    linear: Callable[[Values, Values, Values], Values]
    join: Callable[[list[Values], int], Values]
    exp: Callable[[Values], Values]
    erf: Callable[[Values], Values]
    tanh: Callable[[Values], Values]
    sigmoid: Callable[[Values], Values]
    softplus: Callable[[Values], Values]


TORCH = Arithmetic(
    array=lambda tensor: tensor,
    linear=nn.functional.linear,
    join=torch.cat,
    exp=torch.exp,
    erf=torch.erf,
    tanh=torch.tanh,
    sigmoid=torch.sigmoid,
    softplus=nn.functional.softplus,
)
NUMPY = Arithmetic(
    array=lambda tensor: tensor.detach().cpu().numpy(),
    linear=lambda inputs, weight, bias: inputs @ weight.T + bias,
    join=np.concatenate,
    exp=np.exp,
    erf=special.erf,
    tanh=np.tanh,
    sigmoid=special.expit,
    softplus=lambda z: np.logaddexp(0, z),
)


def normal_distribution(ops: Arithmetic, z: Values) -> tuple[Values, Values]:
    return 0.5 + 0.5 * ops.erf(z * math.sqrt(0.5)), ops.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)


def _gelu(ops: Arithmetic, z: Values) -> tuple[Values, Values]:
    gate, density = normal_distribution(ops, z)
    return z * gate, gate + z * density


def _silu(ops: Arithmetic, z: Values) -> tuple[Values, Values]:
    gate = ops.sigmoid(z)
    value = z * gate
    return value, gate + value * (1 - gate)


def _tanh(ops: Arithmetic, z: Values) -> tuple[Values, Values]:
    value = ops.tanh(z)
    return value, 1 - value * value


def _sigmoid(ops: Arithmetic, z: Values) -> tuple[Values, Values]:
    value = ops.sigmoid(z)
    return value, value * (1 - value)


def _softplus(ops: Arithmetic, z: Values) -> tuple[Values, Values]:
    return ops.softplus(z), ops.sigmoid(z)


def _shifted_softplus(ops: Arithmetic, z: Values) -> tuple[Values, Values]:
    """Zero at zero, so that a chain of skips does not drift."""
    return ops.softplus(z) - math.log(2), ops.sigmoid(z)


ACTIVATIONS = {  # each gives its value and its slope
    "gelu": _gelu,
    "silu": _silu,
    "tanh": _tanh,
    "sigmoid": _sigmoid,
    "softplus": _softplus,
    "shifted_softplus": _shifted_softplus,
}
