"""Designs and their worth from the model's values alone, with no Jacobian, no surrogate and no basis of either."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dinoed.arrays import Array
from dinoed.inference.criteria.base import Criterion
from dinoed.inference.criteria.registry import INFORMATION
from dinoed.inference.nested.draws import Draws
from dinoed.inference.nested.goals import Goals
from dinoed.inference.nested.own_units import in_own_units
from dinoed.placement.judge.estimator import Estimator, Stage
from dinoed.placement.judge.scorer import Scorer
from dinoed.placement.search.constraints import Constraints, SensorSet, canonical
from dinoed.placement.search.greedy import SwappingGreedy
from dinoed.placement.search.linearised import linearised_design
from dinoed.placement.simulation.runs import ensemble_model
from dinoed.placement.simulation.simulation import Simulation
from dinoed.placement.simulation.truths import Truths
from dinoed.placement.utilities.held_out import FOLDS, HeldOutUtility, principal_columns
from dinoed.placement.utilities.linear import LinearUtility
from dinoed.placement.utilities.sampled import Aims, PoolSampled

_NUMBERS, _FEWEST = 2**22, 64  # in the truths' fields; and the truths that are used even so
_SCORED_COLUMNS, _SEARCHED_COLUMNS = 128, 32  # of a field's principal components
_SEARCHED_DRAWS = 512


class ByValues:
    """The later half of the first `count` truths chooses, and the earlier half scores."""

    def __init__(self, simulation: Simulation, truths: Truths, count: int) -> None:
        self._simulation, self._truths = simulation, truths
        self._count = min(count, max(_FEWEST, _NUMBERS // len(simulation.belief.mean)))
        self._designs: dict[tuple[int | None, float | None], SensorSet] = {}

    @property
    def has_enough(self) -> bool:
        """Truths, for each half to be cross-validated."""
        return bool(self._truths.first(self._count).solved.sum() >= 2 * FOLDS) and len(set(self._halves[0].family)) > 1

    @property
    def criterion(self) -> Criterion:
        """The aim; or the information, if the aim has no meaning without Laplace's approximation."""
        return self._simulation.criterion if self._simulation.criterion.sampled_as else INFORMATION

    def _columns(self, draws: Draws, numbers: Array) -> Array:
        """Of the variance that the report speaks of."""
        simulation, watched = self._simulation, self._simulation.request.watched
        if watched.aim is not None:
            return watched.value(watched.aim, draws.values[:, [simulation.channels.watched[watched.aim]]])
        unknowns = in_own_units(self._truths.shifts(numbers), simulation.request.scalars, in_basis=False)
        return principal_columns(unknowns, simulation.request.weight, _SCORED_COLUMNS)

    @cached_property
    def _halves(self) -> tuple[Draws, Draws]:
        """Their points are the columns whose variance counts."""
        every = self._truths.first(self._count)
        draws = every[every.solved]
        draws = replace(draws, points=self._columns(draws, np.flatnonzero(every.solved)))
        return draws[: len(draws) // 2], draws[len(draws) // 2 :]

    def _unmeasured(self, draws: Draws) -> Array:
        """Their values. The draws have taken in the measurements already, so those tell nothing more."""
        values = draws.values.copy()
        values[:, self._simulation.channels.measured.readings] = 0.0
        return values

    def _covariance(self, draws: Draws) -> LinearUtility:
        values, rows, vectors = ensemble_model(self._unmeasured(draws), draws.points)
        return LinearUtility(self.criterion, self._simulation.channels, rows, vectors.T @ vectors, values)

    @cached_property
    def _held_out(self) -> HeldOutUtility:
        simulation, (draws, _) = self._simulation, self._halves
        goals = {simulation.variance.name: draws.points}
        return HeldOutUtility(
            self._covariance(draws), self._unmeasured(draws), goals, draws.family, simulation.request.seed
        )

    @cached_property
    def estimator(self) -> Estimator:
        """A design's worth by the best estimator that was tried, which is no more than its true worth."""
        scorer = Scorer(self._held_out, self._simulation.request.constraints.installed)
        return Estimator(Stage(scorer, self._held_out.samples, self._held_out.samples))

    @cached_property
    def _pooled(self) -> PoolSampled:
        simulation, name, (_, draws) = self._simulation, self._simulation.variance.name, self._halves
        goals = Goals({name: lambda points, _: points[:, :_SEARCHED_COLUMNS]})
        scatter = simulation.scatter.information(simulation.channels) if simulation.scatter else None
        aims = Aims(
            self.criterion, goals, {name: float(draws.points[:, :_SEARCHED_COLUMNS].var(axis=0).sum())}, scatter
        )
        some = draws[:: -(-len(draws) // _SEARCHED_DRAWS)]
        return PoolSampled(aims, simulation.channels, lambda _: some, len(some))

    def _worth(self, design: SensorSet) -> float:
        return self.estimator.level(design).value

    def design(self, constraints: Constraints) -> SensorSet:
        """The better of two: by the covariance of the draws, and by weighing them, which sees any shape."""
        if (key := (constraints.count, constraints.max_cost)) not in self._designs:
            draws = self._halves[1]
            linear = linearised_design(self._covariance(draws), constraints, restarts=False).design
            weighed, _ = SwappingGreedy(self._pooled, constraints, loops=1).best([linear])
            self._designs[key] = (
                linear if canonical(linear) == canonical(weighed) else max([linear, weighed], key=self._worth)
            )
        return self._designs[key]

    def improved(self, design: SensorSet, constraints: Constraints) -> SensorSet:
        """Where one round of swaps leads from this design, by weighing the draws."""
        return SwappingGreedy(self._pooled, constraints, loops=1).improve(design)[0]
