"""D = Σ log(1+λ)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dinoed.inference.criteria.base import OwnCriterion

if TYPE_CHECKING:
    from torch import Tensor

    from dinoed.inference.criteria.cases import Cases, Update


class Determinant(OwnCriterion):
    name = "D"
    meaning = "the drop in the log-determinant of the covariance"
    per_log_variance = 1.0

    def value(self, cases: Cases) -> Tensor:
        return cases.log_determinant

    def updated(self, update: Update) -> Tensor:
        return update.log_determinant
