"""EIG = ½ (D − A + ‖x‖²): the divergence of the Laplace posterior from the prior. With no data, its mean D/2."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dinoed.inference.criteria.base import OwnCriterion
from dinoed.numerics.linalg.batched import squared_lengths

if TYPE_CHECKING:
    from torch import Tensor

    from dinoed.inference.criteria.cases import Cases, Update


class Information(OwnCriterion):
    name = "EIG"
    meaning = "the expected information gain, in nats"
    sampled_as = "information"
    per_log_variance = 0.5

    def value(self, cases: Cases) -> Tensor:
        return 0.5 * (cases.log_determinant - cases.determined + cases.norm_squared)

    def control(self, linear: Cases, shift: Tensor) -> Tensor:
        return 0.5 * (shift - linear.determined)

    def updated(self, update: Update) -> Tensor:
        if update.points is None:
            return 0.5 * update.log_determinant
        return 0.5 * (update.log_determinant - update.trace() + squared_lengths(update.points))
