"""The drop in a forecast's variance, with the forecast linearised at each MAP point."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from dinoed.inference.criteria.base import OwnCriterion
from dinoed.numerics.linalg.batched import as_array

if TYPE_CHECKING:
    from dinoed.arrays import Array
    from dinoed.inference.criteria.cases import Cases, Update


def variance_left(mean: Array, before: Array, after: Array, exceeds: float | None, has_data: bool) -> Array:
    """Of a Gaussian output whose variance falls from `before` to `after`; with a limit, of whether it is above that.

    With data, `mean` is the posterior's. With none it is the prior's, and the result is the expectation over all data.
    """
    after = np.clip(after, 0.0, before)
    if exceeds is None:
        return after
    if has_data:
        probability = special.ndtr((mean - exceeds) / np.sqrt(after + 1e-300))
        return probability * (1 - probability)
    return 2 * special.owens_t(
        (mean - exceeds) / np.sqrt(before + 1e-300), np.sqrt(after / (2 * before - after + 1e-300))
    )


@dataclass(frozen=True)
class ForecastVariance(OwnCriterion):
    """The study says which channel it is, and its variance under the prior."""

    channel: int = -1
    exceeds: float | None = None
    prior_variance: float = 0.0

    name = "forecast"
    meaning = "the drop in the variance of the forecast"
    is_variance = True
    needs_forecast = True
    sampled_as = "forecast"

    @property
    def is_of_output(self) -> bool:
        """Whether the forecast is the channel's value itself, and no function of it."""
        return self.exceeds is None

    def value(self, cases: Cases) -> Array:
        mean, before, after = map(as_array, cases.output(self.channel))
        return self.prior_variance - variance_left(mean, before, after, self.exceeds, cases.shift is not None)

    def updated(self, update: Update) -> Array:
        mean, before, after = map(as_array, update.output(self.channel))
        return self.prior_variance - variance_left(mean, before, after, self.exceeds, update.points is not None)
