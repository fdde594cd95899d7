"""Scoring a problem that is only a linearisation, exactly and with no samples."""

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.inference.laplace.posterior import Scores
from dinoed.placement.search.objectives import Objective
from dinoed.placement.study.accounting import Ledger
from dinoed.placement.study.request import Request
from dinoed.placement.study.scorers import Scorer
from dinoed.placement.study.simulation import Simulation

CAVEAT = (
    "This is a first-order analysis: it holds as far as the model is linear over the range of its prior, which cannot "
    "be checked here."
)


class FirstOrderScorer(Scorer):
    """No score depends on the data, so there is one sample, which stands twice for a standard error of 0."""

    name = "first_order"

    def __init__(self, request: Request, simulation: Simulation, ledger: Ledger) -> None:
        super().__init__(request, simulation, ledger, np.empty((2, 0)))
        self._linear = simulation.linearised["prior_mean"]

    def _score(self, designs: Indices, data: Array, details: bool) -> Scores:
        parts = []
        for design in designs:
            cases = self._linear.cases(design)
            values = {each.name: np.tile(each.evaluate(cases), (2, 1)) for each in self.criteria}
            parts.append(Scores(values, np.ones((2, 1), bool), np.zeros((2, 1), int)))
        return Scores.join(parts, np.hstack)

    def variance_reduction(self, design: list[int], samples: int) -> Array:
        return self._linear.variance_reduction(self.channels_of([design])[0], self.simulation.mean_subspace)

    def objective(self) -> Objective:
        return self._linear

    @property
    def map_solves(self) -> tuple[int, int]:
        return 0, 0
