"""The drop in the field's integrated variance."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dinoed.inference.criteria.base import OwnCriterion

if TYPE_CHECKING:
    from torch import Tensor

    from dinoed.inference.criteria.cases import Cases, Update


class Variance(OwnCriterion):
    name = "A_trace"
    meaning = "the drop in the variance, integrated over the domain"
    is_variance = True
    sampled_as = "field"

    def value(self, cases: Cases) -> Tensor:
        return cases.variance_drop

    def updated(self, update: Update) -> Tensor:
        return update.trace(update.weigh)


class GoalVariance(Variance):
    name = "A_goal"
    meaning = "the drop in the variance, integrated over the goal region"
    needs_goal = True
