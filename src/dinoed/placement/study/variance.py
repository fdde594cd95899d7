"""A design's worth as a share of the variance that there is with the installed sensors."""

from dataclasses import dataclass

import numpy as np

from dinoed.placement.study.results import Estimate, Headline, Target
from dinoed.placement.study.scorers import Scorer

_MARGIN = 2.0  # standard errors by which a target must be met


@dataclass(frozen=True, eq=False)
class VarianceShares:
    scorer: Scorer
    total: float  # the prior's: of the forecast, or of the field over the domain or the goal

    @property
    def criterion(self) -> str:
        """The name of the one whose values are drops in that variance."""
        criteria = self.scorer.simulation.criterion, *self.scorer.criteria
        return next(criterion.name for criterion in criteria if criterion.is_variance)

    @property
    def before(self) -> float:
        return self.total - self.scorer.mean_installed(self.criterion)

    def _share(self, gain: Estimate) -> Estimate:
        return gain.scaled(1 / self.before if self.before > 0 else np.nan)

    def removed(self, design: list[int]) -> Estimate:
        return self._share(self.scorer.mean_gain(design, self.criterion))

    def headline(self, design: list[int], spread: list[int] | None) -> Headline:
        scorer, ours = self.scorer, self.removed(design).value
        theirs = None if spread is None else self._share(scorer.gain_beside(spread, design, self.criterion)).value
        return Headline(ours, theirs, scorer.name, scorer.estimator, scorer.samples)

    def target(self, design: list[int], share: float) -> Target:
        removed = self.removed(design)
        return Target(share, 1 - removed.value, removed.standard_error, self.before)

    def meets(self, design: list[int], share: float, safely: bool = True) -> bool:
        target = self.target(design, share)
        return target.reached + (_MARGIN * target.standard_error if safely else 0.0) <= share
