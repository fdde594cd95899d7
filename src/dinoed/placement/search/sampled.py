"""An objective with no Laplace approximation."""

from dinoed.arrays import Array, Indices
from dinoed.inference.criteria.base import Criterion
from dinoed.inference.nested.clouds import Clouds
from dinoed.inference.nested.draws import Outer
from dinoed.inference.nested.estimates import estimate
from dinoed.inference.nested.goals import Goal
from dinoed.placement.search.objectives import Objective


class SampledObjective(Objective):
    """One set of clouds for the base design serves all options, each of which weighs them by its own data."""

    def __init__(self, criterion: Criterion, clouds: Clouds, outer: Outer, goal: Goal, prior: float) -> None:
        super().__init__(criterion, clouds.units.channels, len(outer))
        self._clouds, self._outer, self._goal, self._prior = clouds, outer, goal, prior

    def _evaluate(self, base: Indices, options: Indices) -> Array:
        values = estimate(self._clouds, self._outer, [self._goal], base, options).values
        return self._prior + values[0, :, :, 0].mean(axis=0)
