"""The surrogate as the sampler uses it: a cheap misfit of β, refitted where the posterior lies.

The whitened residual is modelled as readout · (last hidden layer, β, 1). That is linear in the readout, so fitting it
to the PDE's residuals and Jacobians is a least-squares problem. The term in β covers the directions that the network's
input basis lacks, and a fit needs no output of the network, so the measurements may be anywhere.
"""

from dataclasses import dataclass

import numpy as np

from dinoed.arrays import Array
from dinoed.inference.mcmc.dynamics import Point, Slope
from dinoed.inference.mcmc.hidden import Hidden
from dinoed.inference.mcmc.subspace import Subspace
from dinoed.inference.mcmc.target import Data
from dinoed.surrogate.checkpoint import Surrogate

_RIDGES = 10.0 ** np.arange(-8, 3)
_NONE = np.empty(0)


class Features:
    """The network's last hidden layer, as a function of β."""

    def __init__(self, surrogate: Surrogate, subspace: Subspace, data: Data) -> None:
        network = surrogate.network
        self._hidden = Hidden(network, surrogate.input_basis.duals.T @ subspace.vectors)
        self.width = network.head.in_features
        self.trained = np.zeros((len(data.values), self.width + subspace.rank + 1))  # the network's own readout
        if data.readings is None:
            basis = surrogate.output_basis
            weights = {name: tensor.cpu().double().numpy() for name, tensor in network.state_dict().items()}
            decoder = basis.decoder[data.outputs] * weights["output_scale"]
            offset = decoder @ weights["head.bias"] + basis.mean[data.outputs]
            self.trained[:, : self.width] = data.whiten(decoder @ weights["head.weight"])
            self.trained[:, -1] = data.whiten(offset - data.values)

    def values(self, coordinates: Array) -> Array:
        """(N, r) to (N, width + r + 1)."""
        hidden, _ = self._hidden(coordinates)
        return np.hstack([hidden, coordinates, np.ones((len(coordinates), 1))])

    def jacobian(self, coordinates: Array) -> Array:
        """(r,) to (width + r + 1, r)."""
        _, pullback = self._hidden(coordinates)
        return np.vstack([pullback(np.eye(self.width)), np.eye(len(coordinates) + 1, len(coordinates))])

    def locate(self, readout: Array, coordinates: Array, rest: Array) -> Point:
        """The surrogate's misfit and its slope."""
        with np.errstate(all="ignore"):
            hidden, pullback = self._hidden(coordinates)
            residual = readout @ np.concatenate([hidden, coordinates, [1.0]])
            weights = residual @ readout
        slope = Slope(pullback(weights[: self.width]) + weights[self.width : -1], _NONE, _NONE)
        return Point(coordinates, rest, residual @ residual / 2, residual, _NONE, _NONE, slope)


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """The normal equations for a change of the trained readout."""

    gram: Array
    moments: Array

    @classmethod
    def none(cls, features: Features) -> "NormalEquations":
        count, size = features.trained.shape
        return cls(np.zeros((size, size)), np.zeros((size, count)))

    def including(
        self, features: Features, coordinates: Array, residual: Array, jacobian: Array, factor: Array
    ) -> "NormalEquations":
        """With one more solve: its Jacobian (k, r) counts along the posterior's standard deviations, `factor`."""
        inputs = np.column_stack([features.values(coordinates[None])[0], features.jacobian(coordinates) @ factor])
        errors = np.column_stack([residual, jacobian @ factor]) - features.trained @ inputs
        return NormalEquations(self.gram + inputs @ inputs.T, self.moments + inputs @ errors.T)

    def readout(self, features: Features, coordinates: Array, residuals: Array) -> Array:
        """The ridge fit that best predicts the misfit of other draws, (N, r) with residuals (N, k).

        The ridge holds the network's part near what was trained, and leaves the affine part free.
        """
        inputs, misfits = features.values(coordinates), np.sum(residuals**2, axis=1)
        scale = np.sqrt(np.maximum(np.diag(self.gram), 1e-300))
        scale[: features.width] = np.sqrt(np.mean(scale[: features.width] ** 2))
        gram, moments = self.gram / scale / scale[:, None], self.moments / scale[:, None]
        held = np.arange(len(gram)) < features.width

        def fitted(ridge: float) -> Array:
            change = np.linalg.solve(gram + np.diag(np.where(held, ridge, 1e-10)), moments)
            return features.trained + change.T / scale

        def error(readout: Array) -> float:
            spread = np.var(np.sum((inputs @ readout.T) ** 2, axis=1) - misfits)
            return float(spread) if np.isfinite(spread) else np.inf

        return min(map(fitted, _RIDGES), key=error)
