"""A design's worth as a share of the variance that there is with the installed sensors."""

from dataclasses import dataclass

import numpy as np

from dinoed.study.results import Estimate, Headline, Target
from dinoed.study.scorers import Scorer

_MARGIN = 2.0  # standard errors by which a target must be met


@dataclass(frozen=True, eq=False)
class VarianceShares:
    scorer: Scorer
    total: float  # the prior's, integrated over the domain or the goal

    @property
    def _name(self) -> str:
        return next(criterion.name for criterion in self.scorer.criteria if criterion.is_variance)

    @property
    def before(self) -> float:
        return self.total - float(np.nanmean(self.scorer.installed(self._name)))

    def removed(self, design: list[int]) -> Estimate:
        return Estimate.of(self.scorer.gains([design], self._name)[0] / self.before)

    def headline(self, design: list[int], spread: list[int]) -> Headline:
        self.scorer.scores([design, spread])  # together, which is faster
        return Headline(self.removed(design).value, self.removed(spread).value, self.scorer.name, len(self.scorer.data))

    def target(self, design: list[int], share: float) -> Target:
        removed = self.removed(design)
        return Target(share, 1 - removed.value, removed.standard_error, self.before)

    def meets(self, design: list[int], share: float, safely: bool = True) -> bool:
        target = self.target(design, share)
        return target.reached + (_MARGIN * target.standard_error if safely else 0.0) <= share
