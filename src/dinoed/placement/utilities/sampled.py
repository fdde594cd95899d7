"""Utilities by sampled posteriors: the true information gain, and the true variance that is left."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.inference.criteria.base import Criterion
from dinoed.inference.criteria.registry import INFORMATION
from dinoed.inference.nested.draws import Draws, Pool
from dinoed.inference.nested.goals import Goals
from dinoed.inference.nested.posteriors import Estimates, Posteriors
from dinoed.models.sensing.channels import Channels
from dinoed.placement.utilities.linear import LinearUtility
from dinoed.placement.utilities.utility import Tables, Utility, realised, spread_out

EFFECTIVE = "effective samples"
AMPLE = 32.0  # effective samples of a posterior
_LARGEST_POOL = 8192  # further draws serve only as truths
_PER_READING = 4  # truths, with fewer of which no regression is tried
_FEW_OPTIONS, _FOR_A_SHORTLIST = 64, 256  # more options are ranked on so many truths first
_DIGITS = 5  # of a nat, that the weighing keeps


def discrepancy(quantity: str) -> str:
    """The name of the table of what the posteriors claim, less what the truths show. Its mean should be 0."""
    return f"discrepancy of {quantity}"


@dataclass(frozen=True, eq=False)
class Aims:
    """What is asked of each posterior, besides the information."""

    criterion: Criterion
    goals: Goals
    totals: dict[str, float]  # for each goal, the variance from which its drop is counted
    scatter: LinearUtility | None = None  # the information that readings hold about the model's own random numbers


class _Trial(NamedTuple):
    """Truths, and what stands for their posteriors."""

    posteriors: Posteriors
    aimed: Posteriors  # the same, following the criterion's goal alone
    truths: Draws
    left_out: Indices | None
    solved: Array  # the mask of the draws that those truths are


class SampledUtility(Utility):
    """For each goal its tables have the drop in the variance, and that drop as it is `realised`."""

    def __init__(self, aims: Aims, channels: Channels, samples: int) -> None:
        super().__init__(aims.criterion, channels, samples)
        self._aims, self.ceiling = aims, aims.totals.get(aims.criterion.name, np.inf)

    @abstractmethod
    def _trial(self, draws: slice) -> _Trial: ...

    @abstractmethod
    def _left(self, estimates: Estimates) -> tuple[Array, Array]:
        """The variance that is left: as designs are compared by it, and as it is promised."""

    def _by_best_estimator(self, estimates: Estimates, trial: _Trial, design: Indices) -> Estimates:
        return estimates

    def _aimed(self, posteriors: Posteriors) -> Posteriors:
        return replace(posteriors, goals=posteriors.goals.only(self.criterion.name))

    def _of_scatter(self, design: Indices) -> float:
        scatter = self._aims.scatter
        return float(scatter.criterion.evaluate(scatter.cases(design))[0]) if scatter else 0.0

    def _values(self, trial: _Trial, base: Indices, options: Indices, some: slice = slice(None)) -> Array:
        left_out, scatter = None if trial.left_out is None else trial.left_out[some], self._aims.scatter
        estimates = trial.aimed.estimate(trial.truths[some], base, options, left_out)
        if self.criterion.is_variance:
            return self.ceiling - self._left(estimates)[0]
        return estimates.information.round(_DIGITS) - (scatter.sifted(base, options, 1) if scatter else 0.0)

    def extended(self, base: Indices, options: Indices, draws: slice) -> Array:
        trial = self._trial(draws)
        solved = trial.solved[: draws.stop]  # a pool may have more draws than are wanted as truths
        return spread_out({"": self._values(trial, base, options, slice(solved.sum()))}, solved)[""]

    def approximated(self, base: Indices, options: Indices) -> Array | None:
        """On a part of the truths. Few options cost little beside the weighing, which this would only repeat."""
        if len(options) <= _FEW_OPTIONS or self.samples < 2 * _FOR_A_SHORTLIST:
            return None
        some = slice(0, self.samples, self.samples // _FOR_A_SHORTLIST)
        return self._values(self._trial(slice(0, self.samples)), base, options, some).mean(axis=0)

    def score(self, designs: Indices, draws: slice) -> list[Tables]:
        trial, found = self._trial(draws), []
        for design in designs:
            estimates = trial.posteriors.estimate(trial.truths, design, left_out=trial.left_out)
            tables = {
                EFFECTIVE: estimates.effective[:, 0],
                INFORMATION.name: estimates.information[:, 0].round(_DIGITS) - self._of_scatter(design),
                discrepancy(INFORMATION.name): (estimates.information - estimates.lower)[:, 0],
            }
            compared, promised = self._left(self._by_best_estimator(estimates, trial, design))
            for column, name in enumerate(self._aims.goals.by_name):
                total = self._aims.totals[name]
                tables |= {name: total - compared[:, column], realised(name): total - promised[:, column]}
                tables[discrepancy(name)] = (estimates.realised - estimates.claimed)[:, column]
            found.append(spread_out(tables, trial.solved))
        return found

    def example(self, design: Indices, draws: slice, count: int) -> Array:
        """Points (count, r) from the posterior of the first truth."""
        trial = self._trial(draws)
        left_out = None if trial.left_out is None else trial.left_out[:1]
        return trial.posteriors.example(trial.truths[:1], design, count, left_out)


class SurrogateSampled(SampledUtility):
    """The surrogate's own truths, with its own large pool. Those agree by construction, so its claims stand."""

    def __init__(self, aims: Aims, posteriors: Posteriors, truths: Draws) -> None:
        super().__init__(aims, posteriors.pool.channels, len(truths))
        self.posteriors, self._truths = replace(posteriors, goals=aims.goals), truths
        self._for_options = self._aimed(self.posteriors)

    def _trial(self, draws: slice) -> _Trial:
        truths = self._truths[draws]
        return _Trial(self.posteriors, self._for_options, truths, None, np.ones(len(truths), bool))

    def _left(self, estimates: Estimates) -> tuple[Array, Array]:
        return estimates.claimed, estimates.claimed


class PoolSampled(SampledUtility):
    """Solved draws that serve as their own pool: each is the truth in turn, and those of other families are weighed.

    `draws` gives the first so many.
    """

    is_pooled = True

    def __init__(self, aims: Aims, channels: Channels, draws: Callable[[int], Draws], samples: int = 0) -> None:
        super().__init__(aims, channels, samples)
        self._draws, self._of_first = draws, lru_cache(maxsize=1)(self._pooled)

    def _pooled(self, count: int) -> _Trial:
        every = self._draws(count)
        truths = every[every.solved]
        pool = truths[:_LARGEST_POOL]
        posteriors = Posteriors(Pool.of_draws(self.channels, pool), self._aims.goals)
        return _Trial(posteriors, self._aimed(posteriors), truths, pool.relatives_of(truths), every.solved)

    def _by_best_estimator(self, estimates: Estimates, trial: _Trial, design: Indices) -> Estimates:
        """Where the pool is too thin for sharp readings, a regression does better. No posterior's mean does worse."""
        if len(trial.truths) < _PER_READING * (len(design) + 1) or np.median(estimates.effective) >= AMPLE:
            return estimates
        errors = trial.posteriors.regression_errors(trial.truths, design)
        is_better = errors.mean(axis=0) < estimates.realised.mean(axis=0)
        claimed, shown = (np.where(is_better, errors, own) for own in (estimates.claimed, estimates.realised))
        return estimates._replace(claimed=claimed, realised=shown)

    def _trial(self, draws: slice) -> _Trial:
        return self._of_first(draws.stop)

    def _left(self, estimates: Estimates) -> tuple[Array, Array]:
        """The scatter of the posteriors' claims hides the luck of the pool that they share.

        So their mean is given the scatter of the squared errors against the truths, which includes it.
        """
        claimed, errors = estimates.claimed, estimates.realised
        return errors + (claimed - errors).mean(axis=0), errors
