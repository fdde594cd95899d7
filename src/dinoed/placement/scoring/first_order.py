"""Scoring by fixed Jacobians alone, where neither the model nor a surrogate can say more."""

from dinoed.placement.judge.estimator import Estimator, Stage
from dinoed.placement.judge.promise import Shares, exact_promise
from dinoed.placement.results import Estimate, Promise
from dinoed.placement.scoring.evidence import Evidence
from dinoed.placement.scoring.scoring import Scoring
from dinoed.placement.search.constraints import SensorSet
from dinoed.placement.utilities.utility import Utility


class FirstOrderScoring(Scoring):
    kind, by = "laplace", "first_order"

    def __init__(self, evidence: Evidence) -> None:
        super().__init__(evidence)
        self.estimator = Estimator(Stage(self.scorer(self.for_search()), 2, 2))

    def for_search(self) -> Utility:
        return self.simulation.linearised[self.simulation.closest]

    def shares(self, quantity: str) -> Shares:
        return Shares(self.estimator, quantity, self.simulation.total_variance, self.kind)

    def promise(self, design: SensorSet, precise: bool) -> tuple[Promise, Shares]:
        claimed = self.shares(self.simulation.variance.name)
        return exact_promise(claimed, design), claimed

    def cautions(self, promise: Promise, gain: Estimate, claimed: float | None) -> list[str]:
        return [
            "This is a first-order analysis: it holds as far as the model is linear over the range of its prior, which "
            "cannot be checked here."
        ]
