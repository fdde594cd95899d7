"""Is the promise true? The truths are known, so the errors that posteriors make can be set beside their claim."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dinoed.arrays import Array
from dinoed.placement.comparison import MARGIN, RESOLUTION, Means
from dinoed.placement.results import Promise
from dinoed.placement.scoring.estimator import Estimator
from dinoed.placement.scoring.scorer import REALISED, Design, Scorer
from dinoed.placement.scoring.setup import Setup


def _never(share: Means) -> Array:
    return np.zeros(1, bool)


@dataclass(frozen=True, eq=False)
class Shares:
    """Drops in one variance, as shares of what there is with the installed sensors."""

    estimator: Estimator
    quantity: str
    total: float  # the prior's
    calibration: float = 1.0  # what the design really removes, over what this quantity claims

    @property
    def before(self) -> float:
        before = self.total - self.estimator.level([], self.quantity).value
        return before if before > 0 else np.nan

    @property
    def scale(self) -> float:
        """From a difference in the quantity to one in the share."""
        return self.calibration / self.before

    def removed(self, design: Design, is_open: Callable[[Means], Array] = _never) -> Means:
        """The second pass takes no new sample. It has both parts of the ratio from all those that the first took."""
        self._ratio(design, is_open)
        return self._ratio(design, _never)

    def _ratio(self, design: Design, is_open: Callable[[Means], Array]) -> Means:
        """Of two means, so its standard error is that of its first-order change."""
        pair, before = [design, []], self.before
        rough = self.estimator.leads([design], [], self.quantity).value[0] / before

        def table(scorer: Scorer, count: int) -> Array:
            after, installed = scorer.values(pair, count, self.quantity)
            return rough + (after - installed - rough * (self.total - installed))[None] / before

        return self.estimator.settled(table, pair, is_open)

    def measured(self, design: Design, precision: float) -> Means:
        return self.removed(design, lambda share: share.half_width() > precision)


def check_promise(setup: Setup, estimator: Estimator, design: Design, precise: bool = True) -> tuple[Promise, Shares]:
    """The share of the variance that the design really removes, and the shares by which to compare others with it.

    Laplace's approximation holds if its claim is shown to be within a tenth of the variance and a fifth of itself.
    That is twice the margin, since a MAP point errs by more than the posterior's mean does. Unless the share
    has to be `precise`, no more samples are taken than it needs to tell.
    """
    simulation, name = setup.simulation, setup.simulation.variance.name
    if estimator.kind == "sampling":
        real = Shares(estimator, name, setup.totals[name])
        share = real.measured(design, RESOLUTION / 2 if precise else np.inf)  # each sample is only one solve
        return Promise(share[0], float(share.half_width()[0]), "mean"), real
    laplace = Shares(estimator, name, simulation.total_variance)
    claim = laplace.measured(design, RESOLUTION if precise else np.inf)
    promised = float(claim.value[0])
    if simulation.is_linear:
        return Promise(claim[0], float(claim.half_width()[0]), "map", promised), laplace

    tolerance, is_aim = 2 * MARGIN * min(1.0, 2 * abs(promised)), simulation.criterion.is_variance

    def is_open(share: Means) -> Array:
        undecided = np.abs(np.abs(promised - share.value) - tolerance) < share.half_width()
        return undecided | ((is_aim and precise) & (share.half_width() > RESOLUTION))

    if simulation.must_sample:
        real, point = Shares(setup.sampling, name, setup.totals[name]), "mean"
    else:  # where the outcome changes nothing but a remark, it gets few solves
        decides = is_aim or simulation.criterion.sampled_as is not None
        real, point = Shares(estimator if decides else estimator.at_most(2), REALISED, laplace.total), "map"
    share = real.removed(design, is_open)
    gap, width = abs(promised - float(share.value[0])), float(share.half_width()[0])
    holds = gap + width <= tolerance
    if holds and point == "map" and promised > 0:
        real = replace(laplace, calibration=float(share.value[0]) / promised)
    return Promise(share[0], width, point, promised, holds), real
