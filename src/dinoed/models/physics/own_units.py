"""The chain rule from a model that takes parameters in their own units to the normal scores that dinoed works on."""

from dataclasses import dataclass

import numpy as np

from dinoed.arrays import Array
from dinoed.models.physics.protocol import ForwardModel, Solution
from dinoed.models.priors.parameters import Parameters
from dinoed.models.priors.protocol import Prior


@dataclass(frozen=True, eq=False)
class ScaledSolution:
    own: Solution
    slopes: Array  # of each parameter by its score

    @property
    def values(self) -> Array:
        return self.own.values

    def tangent(self, directions: Array) -> Array:
        return self.own.tangent(self.slopes[:, None] * directions)

    def adjoint(self, weights: Array) -> Array:
        gradients = np.asarray(self.own.adjoint(weights))
        is_well_shaped = gradients.shape == (len(self.slopes), weights.shape[1])  # or else the caller names the shape
        return self.slopes[:, None] * gradients if is_well_shaped else gradients


@dataclass(frozen=True, eq=False)
class _OfScores:
    own: ForwardModel
    prior: Parameters

    def solve(self, parameter: Array) -> Solution:
        return ScaledSolution(self.own.solve(self.prior.values(parameter)), self.prior.slopes(parameter))


def of_scores(model: ForwardModel, prior: Prior) -> ForwardModel:
    return _OfScores(model, prior) if isinstance(prior, Parameters) else model
