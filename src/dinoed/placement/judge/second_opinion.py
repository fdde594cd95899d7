"""Laplace's approximation may fit the chosen design, and still not see what another would tell.

A sensor that jumps has no slope at most MAP points. But the errors that any estimator really makes bound a design's
worth from below, so rivals are also scored by estimators that use nothing but the model's values.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dinoed.placement.comparison import RESOLUTION
from dinoed.placement.judge.estimator import Estimator
from dinoed.placement.search.constraints import SensorSet, canonical


class Overlooked(NamedTuple):
    design: SensorSet
    excess: float  # what it is shown to gain beyond the claim, as a share of that
    is_better: bool  # whether it is also shown to beat the chosen design


def overlooked(
    claimed: Estimator, shown: Estimator, quantity: str, design: SensorSet, rivals: Sequence[SensorSet]
) -> Overlooked | None:
    """A design that clearly gains more than is claimed for it, and that may be as good as the chosen one or better."""
    gain = max(claimed.gain(design, quantity).value[0], shown.gain(design, quantity).value[0])
    designs, found = list({canonical(each): each for each in (*rivals, design)}.values()), []
    for other in designs:
        if (worth := shown.gain(other, quantity)).upper[0] < gain:
            continue
        claim = claimed.gain(other, quantity)
        if worth.value[0] - claim.value[0] - np.hypot(worth.half_width(), claim.half_width())[0] > RESOLUTION * gain:
            lead = shown.leads([other], design, quantity)
            is_better = lead.lower[0] > 0 and worth.value[0] > (1 + RESOLUTION) * gain
            found.append(Overlooked(other, float(worth.value[0] / max(claim.value[0], 1e-300) - 1), bool(is_better)))
    return max(found, key=lambda each: (each.is_better, each.excess), default=None)
