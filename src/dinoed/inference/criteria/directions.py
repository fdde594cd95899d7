"""A = Σ λ/(1+λ)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dinoed.inference.criteria.base import OwnCriterion

if TYPE_CHECKING:
    from torch import Tensor

    from dinoed.inference.criteria.cases import Cases, Update


class Directions(OwnCriterion):
    name = "A"
    meaning = "the number of directions that the data determine"

    def value(self, cases: Cases) -> Tensor:
        return cases.determined

    def updated(self, update: Update) -> Tensor:
        return update.trace()
