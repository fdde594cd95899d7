"""The one place that decides how designs are scored, from what the plan allows and what the truths have shown."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from dinoed.placement.judge.scorer import Scorer
from dinoed.placement.scoring.evidence import Evidence
from dinoed.placement.scoring.first_order import FirstOrderScoring
from dinoed.placement.scoring.held_out import HeldOutScoring
from dinoed.placement.scoring.laplace import ExactScoring, LaplaceScoring, needs_sampling
from dinoed.placement.scoring.regression import RegressionScoring
from dinoed.placement.scoring.sampled import SampledScoring
from dinoed.placement.scoring.scoring import Scoring
from dinoed.placement.search.constraints import SensorSet


@dataclass(frozen=True, eq=False)
class Scorings:
    """`estimators` are those that the problem and the settings allow. Each is set up when it is first used."""

    evidence: Evidence
    estimators: tuple[str, ...]
    may_regress: bool = False

    @property
    def _can_simulate(self) -> bool:
        return self.evidence.model is not None or self.evidence.predictor is not None

    @cached_property
    def laplace(self) -> Scoring:
        if not self._can_simulate:
            return FirstOrderScoring(self.evidence)
        return ExactScoring(self.evidence) if self.evidence.is_exact else LaplaceScoring(self.evidence)

    @cached_property
    def sampling(self) -> Scoring:
        if not self._can_simulate:
            return HeldOutScoring(self.evidence)
        return SampledScoring(self.evidence, with_field=not self.evidence.simulation.criterion.needs_forecast)

    def last_resort(self, estimator: str, cheap: Callable[[], SensorSet]) -> Scoring:
        """That estimator's. But a regression takes over where it serves a `cheap` design, and sampling cannot."""
        scoring = self.named(estimator)
        if not (self.may_regress and isinstance(scoring, SampledScoring) and (count := scoring.too_thin(cheap))):
            return scoring
        regression = RegressionScoring(self.evidence, not self.evidence.simulation.criterion.needs_forecast, count)
        return scoring if regression.doubts(cheap()) else regression

    def named(self, estimator: str) -> Scoring:
        return self.laplace if estimator == "laplace" else self.sampling

    @property
    def in_turn(self) -> tuple[str, ...]:
        """The estimators to try, until the claims of one hold. Where MAP points cannot serve, that is sampling."""
        simulation = self.evidence.simulation
        if len(self.estimators) == 1:
            return self.estimators
        if self.evidence.is_exact:
            return ("laplace",)
        return ("sampling",) if needs_sampling(simulation) or simulation.scatter else ("laplace", "sampling")

    @property
    def scorers(self) -> list[Scorer]:
        """All that have been set up."""
        return [scorer for each in vars(self).values() if isinstance(each, Scoring) for scorer in each.scorers]
