"""Laplace's approximation may fit the chosen design, and still not see what another would tell.

A sensor that jumps has no slope at most MAP points. But the errors that any estimator really makes bound a design's
worth from below, so rivals are also scored by estimators that use nothing but the model's values.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dinoed.placement.comparison import RESOLUTION
from dinoed.placement.judge.contest import Named
from dinoed.placement.judge.estimator import Estimator
from dinoed.placement.search.constraints import SensorSet


class Opinion(NamedTuple):
    """One quantity by one estimator. Its gains are multiplied by `unit`, so that two opinions can be compared."""

    estimator: Estimator
    quantity: str
    unit: float = 1.0

    def gain(self, design: SensorSet) -> float:
        return self.unit * self.estimator.gain(design, self.quantity)[0].value


def overlooked(
    claimed: Opinion, shown: Opinion, design: SensorSet, rivals: Sequence[Named]
) -> tuple[Named, float] | None:
    """A rival that the values show to beat the design, and to gain more than is claimed for either; and its lead.

    The lead is a share of the design's gain, by the better of the two opinions.
    """
    gain = max(claimed.gain(design), shown.gain(design), 1e-300)
    leads = shown.estimator.leads([other for _, other in rivals], design, shown.quantity)
    for row in np.argsort(-leads.value):
        if leads.lower[row] > 0:
            worth = shown.gain(rivals[row][1])
            if worth - max(gain, claimed.gain(rivals[row][1])) > RESOLUTION * gain:
                return rivals[row], worth / gain - 1
    return None
