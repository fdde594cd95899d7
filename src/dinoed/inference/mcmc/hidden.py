"""A network's hidden layers at one point, in NumPy. For a single point torch's overhead is five times the work."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from dinoed.arrays import Array

if TYPE_CHECKING:
    from dinoed.surrogate.networks.layers import Pullback
    from dinoed.surrogate.networks.network import Network


class Hidden:
    """`Network.features` of the inputs encoder · β, in the network's precision."""

    def __init__(self, network: Network, encoder: Array) -> None:
        from dinoed.surrogate.networks.arithmetic import NUMPY  # it imports torch

        self._network, self._function = network, network.function(NUMPY)
        self._precision = NUMPY.array(network.head.weight).dtype
        self._encoder = encoder.astype(self._precision)

    def __reduce__(self) -> tuple[Any, ...]:
        return Hidden, (self._network, self._encoder)

    def __call__(self, coordinates: Array) -> tuple[Array, Pullback]:
        """The last hidden layer at β (…, r), and for a single β the map from rows over it to rows over β."""
        hidden, pull = self._function(coordinates.astype(self._precision) @ self._encoder.T)

        def pullback(rows: Array) -> Array:
            pulled = pull(rows.astype(self._precision).reshape(-1, rows.shape[-1])) @ self._encoder
            return pulled if rows.ndim > 1 else pulled[0]

        return hidden, pullback
