"""Scoring by a regression on the model's truths, where they are too few to be sampled and no surrogate is good."""

from dataclasses import replace

import numpy as np

from dinoed.inference.nested.regression import SHAPES
from dinoed.placement.comparison import MARGIN, MARGIN_OF_LEFT
from dinoed.placement.judge.estimator import Estimator, Stage
from dinoed.placement.judge.promise import Shares
from dinoed.placement.results import Promise, Trust
from dinoed.placement.scoring.evidence import Evidence
from dinoed.placement.scoring.sampled import SampledScoring
from dinoed.placement.search.constraints import SensorSet
from dinoed.placement.utilities.regressed import Regressed
from dinoed.placement.utilities.utility import Utility, realised

_TRUTHS_PER_TERM = 16  # so the fit's own errors add a sixteenth at most to what is left


class RegressionScoring(SampledScoring):
    """It has `count` truths from the start. Their Jacobians propose, and the judge's swaps do the rest."""

    kind = "regression"

    def __init__(self, evidence: Evidence, with_field: bool, count: int) -> None:
        super().__init__(evidence, with_field)
        self._weighed, self._count = self.estimator.main.scorer, count
        self._utility = Regressed(self._model_aims, self.simulation.channels, self._truths)
        stage = Stage(self.scorer(self._utility), count, self.estimator.main.most)
        self.estimator = Estimator(stage, keep_limits=evidence.keep_limits)

    def for_search(self) -> Utility:
        return self.simulation.linearised[self.simulation.closest]

    def for_contest(self, estimator: Estimator, design: SensorSet) -> Estimator:
        return estimator

    def promise(self, design: SensorSet, precise: bool) -> tuple[Promise, Shares]:
        promise, shares = super().promise(design, precise)
        return replace(promise, estimate="regression"), shares

    def _shortfall(self, design: SensorSet, quantity: str) -> str | None:
        """How the regression is seen to fall short of the posterior's mean, if it is."""
        scorer, channels = self.estimator.main.scorer, self.simulation.channels_of(design)
        if self._count < _TRUTHS_PER_TERM * SHAPES * (len(channels) - len(self.simulation.channels.measured)):
            return f"{self._count:,} truths are too few for a regression on {len(channels)} readings"
        own, nothing = np.nanmean(scorer.values([design, []], self._count, quantity), axis=1)
        flexible = self._utility.by_flexible_fit(channels, self._count, quantity)
        weighed = self._weighed.values([design], self._count, realised(quantity))
        more, total = max(np.nanmean(flexible), np.nanmean(weighed)) - own, self._totals[quantity]
        if more <= min(MARGIN * (total - nothing), MARGIN_OF_LEFT * (total - own)):
            return None
        return f"a more flexible estimate removes another {more / (total - nothing):.1%} of the variance"

    def trust(self, design: SensorSet, quantity: str) -> Trust:
        terms = 1 + SHAPES * len(self.simulation.channels_of(design))
        return Trust(self._count, self._count, self._count / terms, self._shortfall(design, quantity))

    def doubts(self, design: SensorSet) -> list[str]:
        doubt = self._shortfall(design, self.simulation.criterion.name)
        return [f"The regression cannot stand for the posteriors: {doubt}. Train a better surrogate."] if doubt else []

    def example(self, design: SensorSet, count: int) -> None:
        return None
