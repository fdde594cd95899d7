"""The utility of sharp readings where there is no good surrogate: the variance that a regression removes."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.inference.nested.draws import Draws
from dinoed.inference.nested.regression import Regression
from dinoed.models.sensing.channels import Channels
from dinoed.placement.utilities.sampled import Aims
from dinoed.placement.utilities.utility import Tables, Utility, realised, spread_out


class Regressed(Utility):
    """Each of the first so many `draws`, which must be independent, is estimated from the others."""

    is_pooled = True

    def __init__(self, aims: Aims, channels: Channels, draws: Callable[[int], Draws]) -> None:
        super().__init__(aims.criterion, channels, 0)
        self._aims, self._draws, self.ceiling = aims, draws, aims.totals[aims.criterion.name]
        self._of_first = lru_cache(maxsize=1)(self._solved)

    def _solved(self, count: int) -> tuple[Regression, dict[str, Array], Array]:
        """With the columns of each goal, and the mask of the draws at which the model ran."""
        every = self._draws(count)
        truths = every[every.solved]
        watched = truths.values[:, self.channels.watched]
        goals = {name: goal(truths.points, watched) for name, goal in self._aims.goals.by_name.items()}
        return Regression(truths.data), goals, every.solved

    def _new(self, design: Indices) -> Indices:
        """The draws have taken in the measurements already."""
        return design[len(self.channels.measured) :]

    def extended(self, base: Indices, options: Indices, draws: slice) -> Array:
        regression, goals, solved = self._of_first(draws.stop)
        errors = regression.errors_with(self._new(base), options, goals[self.criterion.name])
        return spread_out({"": self.ceiling - errors}, solved)[""]

    def score(self, designs: Indices, draws: slice) -> list[Tables]:
        (regression, goals, solved), found = self._of_first(draws.stop), []
        starts = np.cumsum([0, *(columns.shape[1] for columns in goals.values())])[:-1]
        for design in designs:
            errors = np.add.reduceat(regression.errors(self._new(design), np.hstack([*goals.values()])), starts, axis=1)
            tables = {name: self._aims.totals[name] - each for name, each in zip(goals, errors.T, strict=True)}
            found.append(spread_out(tables | {realised(name): table for name, table in tables.items()}, solved))
        return found

    def by_flexible_fit(self, design: Indices, count: int, quantity: str) -> Array:
        """The table of a variance by a fit that is too costly to compare all designs with."""
        regression, goals, solved = self._of_first(count)
        errors = regression.flexible_errors(self._new(design), goals[quantity])
        return spread_out({"": self._aims.totals[quantity] - errors}, solved)[""]
