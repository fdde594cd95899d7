"""The chain rule from a model that takes parameters in their own units to the normal scores that dinoed works on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from dinoed.arrays import Array
from dinoed.models.physics.protocol import ForwardModel, Solution
from dinoed.models.priors.parameters import Parameters
from dinoed.models.priors.protocol import Prior


@dataclass(frozen=True, eq=False)
class ScaledSolution:
    """A solution in own units, with its derivatives taken by the scores."""

    own: Solution
    find_slopes: Callable[[], Array]  # of each parameter by its score; values alone need none

    @cached_property
    def slopes(self) -> Array:
        return self.find_slopes()

    @property
    def values(self) -> Array:
        return self.own.values

    def tangent(self, directions: Array) -> Array:
        return self.own.tangent(self.slopes[:, None] * directions)

    def adjoint(self, weights: Array) -> Array:
        gradients = np.asarray(self.own.adjoint(weights))
        is_well_shaped = gradients.shape == (len(self.slopes), weights.shape[1])  # or else the caller names the shape
        return self.slopes[:, None] * gradients if is_well_shaped else gradients


class OfScores:
    """A model that takes parameters in their own units, as a model of their scores."""

    def __init__(self, own: ForwardModel, prior: Parameters) -> None:
        self.own, self.prior = own, prior
        self._expected: dict[bytes, Array] = {}

    def expect(self, points: Array) -> None:
        """Convert the points (B, n) that are solved next. SciPy takes as long for one quantile as for hundreds."""
        self._expected = {point.tobytes(): own for point, own in zip(points, self.prior.values(points), strict=True)}

    def solve(self, parameter: Array) -> Solution:
        point = np.array(parameter, dtype=float)
        own = self._expected.pop(point.tobytes(), None)
        solution = self.own.solve(self.prior.values(point) if own is None else own)
        return ScaledSolution(solution, partial(self.prior.slopes, point))


def of_scores(model: ForwardModel, prior: Prior) -> OfScores | None:
    """The model of the scores, or None if this prior's parameters are in their own units already."""
    return OfScores(model, prior) if isinstance(prior, Parameters) else None
