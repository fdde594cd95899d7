"""Is the promise true? The truths are known, so the errors that estimates make can be set beside their claim."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dinoed.arrays import Array
from dinoed.placement.comparison import MARGIN, RESOLUTION, Means
from dinoed.placement.judge.estimator import Estimator
from dinoed.placement.judge.scorer import Scorer
from dinoed.placement.results import Promise
from dinoed.placement.search.constraints import SensorSet

IsOpen = Callable[[Means], Array]


def _never(share: Means) -> Array:
    return np.zeros(1, bool)


@dataclass(frozen=True, eq=False)
class Shares:
    """Drops in one variance, as shares of what there is with the installed sensors."""

    estimator: Estimator
    quantity: str
    total: float  # the prior's
    kind: str  # of the posteriors: laplace or sampling
    calibration: float = 1.0  # what the design really removes, over what this quantity claims

    @property
    def before(self) -> float:
        before = self.total - self.estimator.level([], self.quantity).value
        return before if before > 0 else np.nan

    @property
    def scale(self) -> float:
        """From a difference in the quantity to one in the share."""
        return self.calibration / self.before

    def removed(self, design: SensorSet, is_open: IsOpen = _never) -> Means:
        """The second pass takes no new sample. It has both parts of the ratio from all those that the first took."""
        self._ratio(design, is_open)
        return self._ratio(design, _never)

    def _ratio(self, design: SensorSet, is_open: IsOpen) -> Means:
        """Of two means, so its standard error is that of its first-order change."""
        pair, lead = [design, []], self.estimator.leads([design], [], self.quantity).value[0]
        before = self.before

        def table(scorer: Scorer, count: int) -> Array:
            after, installed = scorer.values(pair, count, self.quantity)
            return (lead + after - installed - lead / before * (self.total - installed))[None] / before

        return self.estimator.settled(table, pair, is_open)

    def measured(self, design: SensorSet, precision: float) -> Means:
        return self.removed(design, lambda share: share.half_width() > precision)


def exact_promise(claimed: Shares, design: SensorSet) -> Promise:
    """Where the model is its own linearisation, the errors have just the variance that is claimed."""
    share = claimed.measured(design, RESOLUTION)
    return Promise(share[0], float(share.half_width()[0]), "map", float(share.value[0]))


def sampled_promise(
    claimed: Shares, real: Shares, design: SensorSet, precision: float, unseen: Callable[[int], float]
) -> Promise:
    """What the posterior means achieve. The posteriors' own claim has less noise, and stands if that bears it out.

    `unseen` is the share of the variance that lies beyond so many truths. Where it matters, it counts as not removed.
    """

    def is_open(share: Means) -> Array:
        return np.hypot(share.half_width(), unseen(int(share.samples[0]))) > precision

    share = real.removed(design, is_open)
    removed, width, claim = share[0], float(share.half_width()[0]), float(claimed.removed(design).value[0])
    if abs(claim - removed.value) <= min(width, MARGIN):
        removed = replace(removed, value=claim)
    beyond = unseen(real.estimator.main.count(0, [design]))
    removed = removed.scaled(1 - beyond) if beyond > RESOLUTION else removed
    return Promise(removed, float(np.hypot(width, beyond)), "mean", unseen=beyond)


def tested_promise(claim: float, real: Shares, design: SensorSet, precision: float, point: str) -> Promise:
    """What the estimates really achieve, and whether that bears out the share that Laplace's approximation claims.

    It holds if it is shown to be within a tenth of the variance, and a fifth of itself. That is twice the margin,
    since a MAP point errs by more than the posterior's mean does.
    """
    tolerance = 2 * MARGIN * min(1.0, 2 * abs(claim))

    def is_open(share: Means) -> Array:
        undecided = np.abs(np.abs(claim - share.value) - tolerance) < share.half_width()
        return undecided | (share.half_width() > precision)

    share = real.removed(design, is_open)
    gap, width = abs(claim - float(share.value[0])), float(share.half_width()[0])
    return Promise(share[0], width, point, claim, gap + width <= tolerance)
