"""Scoring by nested Monte Carlo: the true EIG, and true expected posterior variances."""

from collections.abc import Callable

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.inference.criteria.base import Criterion
from dinoed.inference.laplace.posterior import Scores
from dinoed.inference.nested.estimates import estimate
from dinoed.inference.nested.information import Bounds
from dinoed.placement.search.objectives import Effort, Objective
from dinoed.placement.search.race import Lap
from dinoed.placement.search.sampled import SampledObjective
from dinoed.placement.study.results import Estimate
from dinoed.placement.study.sampling import RACE, SEARCH, Sampler, forecast_key
from dinoed.placement.study.scorers import Scorer

_RANDOM_DESIGNS = 8


class SampledScorer(Scorer):
    """Criteria that have no meaning beyond the Laplace approximation are left to the scorer `laplace`."""

    estimator = "sampling"

    def __init__(self, laplace: Scorer, sampler: Sampler) -> None:
        super().__init__(laplace.request, laplace.simulation, laplace.ledger, laplace.data)
        self.laplace, self.sampler, self.name = laplace, sampler, laplace.name
        self.can_draw = laplace.can_draw
        self._keys = {each.name: key for each in self.criteria if (key := self._key(each)) and key in sampler.goals}
        self._objective: Objective | None = None

    def _key(self, criterion: Criterion) -> str | None:
        return forecast_key(self.request.watched.aim or 0) if criterion.needs_forecast else criterion.sampled_as

    @property
    def key(self) -> str:
        """The sampler's goal for the request's criterion."""
        return self._keys[self.request.criterion.name]

    @property
    def samples(self) -> int:
        return self.sampler.count

    @property
    def random_designs(self) -> int:
        return min(self.laplace.random_designs, _RANDOM_DESIGNS)

    @property
    def forecast_variance(self) -> float:
        return self.sampler.prior(self.key)

    def _score(self, designs: Indices, data: Array, details: bool) -> Scores:
        return self.laplace._score(designs, data, details)

    def _sampled(self, channels: Indices, key: str) -> Array:
        return self.sampler.values(channels, key)

    def values(self, designs: list[list[int]], criterion: str | None = None) -> Array:
        key = self._keys.get(criterion or self.request.criterion.name)
        if key is None:
            return super().values(designs, criterion)
        return np.array([self._sampled(self.channels_of([design])[0], key) for design in designs])

    def information(self, designs: list[list[int]]) -> list[Bounds] | None:
        return self.laplace.information(designs)

    def objective(self) -> Objective:
        sampler = self.sampler
        if self._objective is None:
            clouds, outer = sampler.draw(SEARCH, 0, max(2, sampler.count // 2))
            goal, prior = sampler.goals[self.key], sampler.prior(self.key)
            self._objective = SampledObjective(self.simulation.criterion, clouds, outer, goal, prior)
        return self._objective

    def swap_values(self, rest: list[int], options: Indices) -> Array:
        return self.objective().evaluate([*self.request.constraints.installed, *rest], options)

    def lap(self, number: int, count: int, effort: Effort) -> Lap:
        sampler, scale = self.sampler, self.sampler.count / self.request.settings.outer
        clouds, outer = sampler.draw(RACE, number, max(2, round(count * scale)))
        goals, prior = [sampler.goals[self.key]], sampler.prior(self.key)

        def values(designs: list[list[int]]) -> Array:
            tables = [estimate(clouds, outer, goals, self.channels_of([design])[0]).values for design in designs]
            return prior + np.array(tables)[:, 0, :, 0, 0]

        return values


class SampledJudge(SampledScorer):
    """The PDE gives the truth and the data, and the surrogate's posterior is judged against that truth.

    No posterior does better than the true one, so a poor surrogate makes a design look worse here, never better.
    """

    def __init__(self, laplace: Scorer, sampler: Sampler) -> None:
        super().__init__(laplace, sampler)
        self.name = "fem"

    @property
    def samples(self) -> int:
        return self.sampler.checked

    def _sampled(self, channels: Indices, key: str) -> Array:
        return self.sampler.values(channels, key)[: self.samples] + self.sampler.corrections(channels, key)

    def lead(self, design: list[int], other: list[int] | None, criterion: str | None = None) -> Estimate:
        """The surrogate's mean over all its draws, corrected by the PDE on some of them."""
        key = self._keys.get(criterion or self.request.criterion.name)
        if key is None:
            return super().lead(design, other, criterion)

        def mean(part: Callable[[Indices, str], Array]) -> Estimate:
            values = part(self.channels_of([design])[0], key)
            return Estimate.of(values if other is None else values - part(self.channels_of([other])[0], key))

        return mean(self.sampler.values).plus(mean(self.sampler.corrections))

    def disagreement(self, claimed: Array, design: list[int]) -> float:
        """Of the means, with its standard error added: as a share of the variance there is, or of the EIG."""
        gap, scale = Estimate.of(claimed - self.gains([design])[0]), self.mean_gain(design).value
        if self.simulation.criterion.is_variance:
            scale = self.sampler.prior(self.key) - self.mean_installed()
        return (abs(gap.value) + gap.standard_error) / scale if scale > 0 else np.inf
