"""What a criterion is. Nothing here imports torch, so that settings can name criteria without waiting for it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from dinoed.deferred import torch
from dinoed.errors import DinoedError
from dinoed.numerics.linalg.batched import as_array

if TYPE_CHECKING:
    from torch import Tensor

    from dinoed.arrays import Array
    from dinoed.inference.criteria.cases import Cases, Update


class Criterion(ABC):
    """What a design is worth, given the posterior that it leads to. Larger is better, and no sensors give 0.

    A subclass sets `name` and `meaning`, and defines `value`. Defining `updated` only makes the search faster.
    """

    name: str  # in results
    meaning: str = "a criterion of your own"  # completes "It is …" in the report
    is_variance: bool = False  # whether it is a drop in the integrated variance, which `design.target` can aim at
    needs_goal: bool = False  # whether `design.goal` says where that variance is integrated
    needs_forecast: bool = False  # whether `design.forecast` says what it is of
    prior_variance: float = 0.0  # of that forecast
    sampled_as: str | None = None  # its goal under `design.estimator=sampling`, if it has a meaning there
    per_log_variance: float = 0.0  # if it is a log-determinant: what it gains when one variance shrinks e-fold

    @abstractmethod
    def value(self, cases: Cases) -> Tensor | Array:
        """One number per case, shape (B,)."""

    def updated(self, update: Update) -> Tensor | Array:
        """The value with each of O options added to a design, for each of N samples: shape (N, O)."""
        return self.evaluate(update.cases()).reshape(update.added.shape[:2])

    def control(self, linear: Cases, shift: Tensor) -> Tensor | None:
        """Numbers of mean 0 that follow its scatter, from a linear model's posterior and its shifts for N data sets."""
        return None

    def evaluate(self, cases: Cases) -> Array:
        """`value` as an array, checked. No readings give 0, but a forecast keeps its linearisation's error."""
        if not cases.gram.shape[-1] and not self.needs_forecast:
            return np.zeros(len(cases.gram))
        values, expected = as_array(self.value(cases)), (len(cases.gram),)
        if values.shape != expected:
            raise DinoedError(
                f"The value of the criterion {self.name} has shape {values.shape}; it must be {expected}."
            )
        return values

    def shown(self, array: Array) -> Tensor:
        """An array as this criterion is to see it."""
        return torch.tensor(array)


class OwnCriterion(Criterion):
    """One that comes with dinoed. It works on arrays as well, which spares a linear model the wait for torch."""

    def shown(self, array: Array) -> Any:
        return array
