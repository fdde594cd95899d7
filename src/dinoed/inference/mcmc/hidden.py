"""A network's hidden layers at one point, in NumPy. For a single point torch's overhead is five times the work."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy import special

from dinoed.arrays import Array
from dinoed.surrogate.networks.network import ACTIVATIONS, Dense, Network, Residual, Skip, Squash

Pullback = Callable[[Array], Array]
Layer = Callable[[Array], tuple[Array, Pullback]]


def _silu(z: Array) -> tuple[Array, Array]:
    gate = special.expit(z)
    value = z * gate
    return value, gate + value * (1 - gate)


def _shifted_softplus(z: Array) -> tuple[Array, Array]:
    return np.logaddexp(0, z) - math.log(2), special.expit(z)


_IN_NUMPY = {ACTIVATIONS["silu"]: _silu, ACTIVATIONS["shifted_softplus"]: _shifted_softplus}


def _by_torch(function: Callable[[Any], Any]) -> Callable[[Array], tuple[Array, Array]]:
    def activation(z: Array) -> tuple[Array, Array]:
        value, slope = function(torch.from_numpy(z))
        return value.numpy(), slope.numpy()

    return activation


def _array(tensor: Any) -> Array:
    return tensor.detach().cpu().numpy()


class _Dense:
    def __init__(self, layer: Dense) -> None:
        self.weight, self.bias = _array(layer.linear.weight), _array(layer.linear.bias)
        self.activation = _IN_NUMPY.get(layer.activation) or _by_torch(layer.activation)

    def __call__(self, hidden: Array) -> tuple[Array, Pullback]:
        value, slope = self.activation(hidden @ self.weight.T + self.bias)
        return value, lambda rows: (rows * slope) @ self.weight


class _Residual:
    def __init__(self, layer: Residual) -> None:
        self.inner, self.outer = _Dense(layer.inner), _array(layer.outer.weight)

    def __call__(self, hidden: Array) -> tuple[Array, Pullback]:
        value, pull = self.inner(hidden)
        return hidden + value @ self.outer.T, lambda rows: rows + pull(rows @ self.outer)


class _Skip:
    def __init__(self, layer: Skip) -> None:
        self.inner = _Dense(layer.inner)

    def __call__(self, hidden: Array) -> tuple[Array, Pullback]:
        value, pull = self.inner(hidden)
        return hidden + value, lambda rows: rows + pull(rows)


def _squash(hidden: Array) -> tuple[Array, Pullback]:
    value = np.tanh(hidden)
    return value, lambda rows: rows * (1 - value**2)


_LAYERS: dict[type, Callable[[Any], Layer]] = {
    Dense: _Dense,
    Residual: _Residual,
    Skip: _Skip,
    Squash: lambda _: _squash,
}


class Hidden:
    """`Network.features` of the inputs encoder · β, in the network's precision."""

    def __init__(self, network: Network, encoder: Array) -> None:
        self._precision = _array(network.head.weight).dtype
        self._encoder = (_array(network.input_scale)[:, None] * encoder).astype(self._precision)
        self._layers = [_LAYERS[type(layer)](layer) for layer in network.layers]

    def __call__(self, coordinates: Array) -> tuple[Array, Pullback]:
        """The last hidden layer at β (…, r), and for a single β the map from rows over it to rows over β."""
        hidden, pulls = coordinates.astype(self._precision) @ self._encoder.T, []
        for layer in self._layers:
            hidden, pull = layer(hidden)
            pulls.append(pull)

        def pullback(rows: Array) -> Array:
            rows = rows.astype(self._precision)
            for pull in reversed(pulls):
                rows = pull(rows)
            return rows @ self._encoder

        return hidden, pullback
