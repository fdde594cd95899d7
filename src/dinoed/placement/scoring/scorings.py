"""The one place that decides how designs are scored, from what the plan allows and what the truths have shown."""

from dataclasses import dataclass
from functools import cached_property

from dinoed.placement.judge.scorer import Scorer
from dinoed.placement.scoring.evidence import Evidence
from dinoed.placement.scoring.first_order import FirstOrderScoring
from dinoed.placement.scoring.held_out import HeldOutScoring
from dinoed.placement.scoring.laplace import ExactScoring, LaplaceScoring, needs_sampling
from dinoed.placement.scoring.sampled import SampledScoring
from dinoed.placement.scoring.scoring import Scoring


@dataclass(frozen=True, eq=False)
class Scorings:
    """`estimators` are those that the problem and the settings allow. Each is set up when it is first used."""

    evidence: Evidence
    estimators: tuple[str, ...]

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
