"""Weighing a pool: the one place where draws, weighted by their likelihood, stand for posteriors.

Readings are whitened here, so the log-likelihood of a draw is minus half its squared distance from the data.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dinoed.arrays import Array, Indices, even_slices
from dinoed.inference.nested import kernel
from dinoed.resources import in_threads

THIN = 4.0  # effective samples, below which a pool has collapsed
KEPT, KEPT_FOR_OPTIONS = 1024, 256  # draws of each posterior
_NUMBERS_AT_ONCE = 2**17  # log weights in a block, which then fits the cache
_OPTIONS_AT_ONCE = 128
_ROWS_PER_TASK = 256
_SINGLE_PRECISION_UP_TO = 1e5  # a signal's squared length: distances are found by cancellation
_GOLDEN = (5**0.5 - 1) / 2


class Moments(NamedTuple):
    """Of N posteriors. Each is (N, J), for J goals or for J options, or broadcasts to that."""

    log_evidence: Array
    concentration: Array  # Σw², which is 1 over the effective samples
    miss: Array  # the squared error of the posterior's mean against the truth
    variance: Array

    @property
    def _correction(self) -> Array:
        """With weights w, a variance is too low by the share Σw², and the miss too high by as much.

        Their mean is right even for a single draw, so it corrects both.
        """
        return self.concentration * (self.variance + self.miss) / 2

    @property
    def claimed(self) -> Array:
        """The variance that each posterior says is left."""
        return self.variance + self._correction

    @property
    def realised(self) -> Array:
        """The squared error that its mean makes against the truth. Over many truths the two agree."""
        return self.miss - self._correction


def _by_rows(count: int) -> list[slice]:
    return even_slices(count, _ROWS_PER_TASK)


@dataclass(frozen=True, eq=False)
class Clouds:
    """N posteriors, each as some of a pool's draws with their shares. Places that are not needed have a share of 0."""

    kept: Array  # (N, K)
    shares: Array  # (N, K)
    log_evidence: Array  # (N,): of the sum over the pool of weight times likelihood

    @classmethod
    def _empty(cls, count: int, most: int) -> "Clouds":
        return cls(np.zeros((count, most + 1), np.int32), np.zeros((count, most + 1), np.float32), np.empty(count))

    def _fill(self, rows: slice, log_weights: Array, firsts: Indices) -> None:
        phases = (0.5 + _GOLDEN * np.arange(rows.start, rows.stop)) % 1  # the same for every design
        outputs = self.kept[rows], self.shares[rows], self.log_evidence[rows]
        kernel.keep_draws(log_weights, log_weights.max(axis=1), firsts, phases, *outputs)

    @classmethod
    def of_own_draws(cls, log_weights: Array) -> "Clouds":
        """Where each posterior has P draws of its own, with log weights (N, P). The pool holds them row by row."""
        (count, size), clouds = log_weights.shape, cls._empty(len(log_weights), KEPT_FOR_OPTIONS)
        finite = np.ascontiguousarray(np.nan_to_num(log_weights, nan=kernel.NOTHING).clip(kernel.NOTHING), float)
        clouds._fill(slice(0, count), finite, size * np.arange(count))
        return clouds

    @classmethod
    def of_whole_pool(cls, weights: Array, count: int) -> "Clouds":
        """So many times the pool itself, whose weights are all positive and sum to 1."""
        kept = np.tile(np.arange(len(weights), dtype=np.int32), (count, 1))
        return cls(kept, np.tile(np.maximum(weights, 1e-30).astype(np.float32), (count, 1)), np.zeros(count))

    @property
    def concentration(self) -> Array:
        return np.einsum("nk,nk->n", self.shares, self.shares).astype(float)

    def draws(self, row: int, count: int, rng: np.random.Generator) -> Indices:
        """So many of the pool's draws from one posterior, equally weighted."""
        shares = self.shares[row].astype(float)
        return rng.choice(self.kept[row], count, p=shares / shares.sum())

    def moments(self, goals: Array, truths: Array, starts: Indices) -> Moments:
        """Of the goals, whose columns (M, g) begin at `starts`, against their true values (N, g)."""
        goals, truths = np.ascontiguousarray(goals, float), np.ascontiguousarray(truths, float)
        means, squares = np.zeros(truths.shape), np.zeros(truths.shape)

        def add_up(rows: slice) -> None:
            kernel.goal_moments(self.kept[rows], self.shares[rows], goals, truths[rows], means[rows], squares[rows])

        in_threads(add_up, _by_rows(len(truths)))
        miss, both = (np.add.reduceat(each, starts, axis=1) if len(starts) else each for each in (means**2, squares))
        return Moments(self.log_evidence[:, None], self.concentration[:, None], miss, both - miss)

    def with_options(self, signals: Array, data: Array, goal: Array, truths: Array) -> Moments:
        """Of one goal (M, g), with each of O options added: their signals are (M, O, p), and their data (N, O, p)."""
        goal, truths = np.ascontiguousarray(goal, float), np.ascontiguousarray(truths, float)

        def of_options(some: slice) -> Array:
            pool, read = (np.ascontiguousarray(each[:, some].mT, np.float32) for each in (signals, data))
            found = np.zeros((len(data), 4, pool.shape[2]))

            def weigh_rows(rows: slice) -> None:
                clouds = self.kept[rows], self.shares[rows]
                kernel.option_moments(*clouds, pool, read[rows], goal, truths[rows], found[rows])

            in_threads(weigh_rows, _by_rows(len(data)))
            return found

        parts = [of_options(some) for some in even_slices(signals.shape[1], _OPTIONS_AT_ONCE)]
        evidence, concentration, miss, both = np.concatenate(parts, axis=2).swapaxes(0, 1)
        return Moments(self.log_evidence[:, None] + evidence, concentration, miss, both - miss)


def weigh(signals: Array, log_weights: Array, data: Array, left_out: Indices | None = None, most: int = KEPT) -> Clouds:
    """The posteriors of data (N, k), from a pool with signals (M, k) and log weights (M,).

    Each data set leaves out the draws in its range of `left_out` (N, 2), such as the one that it was made from.
    """
    centre = np.median(data, axis=0)
    signals, data = signals - centre, data - centre
    lengths = np.einsum("mk,mk->m", signals, signals)
    precision = np.float32 if lengths.max() < _SINGLE_PRECISION_UP_TO else np.float64
    left = np.column_stack([data, np.ones(len(data))]).astype(precision)
    right = np.vstack([signals.T, np.maximum(log_weights - lengths / 2, kernel.NOTHING)]).astype(precision)
    clouds, step = Clouds._empty(len(data), most), max(4, _NUMBERS_AT_ONCE // len(signals))

    def weigh_rows(rows: slice) -> None:
        room, firsts = np.empty((step, len(signals)), precision), np.zeros(step, np.intp)
        for first in range(rows.start, rows.stop, step):
            block = slice(first, min(first + step, rows.stop))
            fits = np.matmul(left[block], right, out=room[: block.stop - first])
            if left_out is not None:
                kernel.leave_out(fits, left_out[block])
            clouds._fill(block, fits, firsts)

    in_threads(weigh_rows, _by_rows(len(data)))
    clouds.log_evidence[:] -= np.einsum("nk,nk->n", data, data) / 2
    return clouds
