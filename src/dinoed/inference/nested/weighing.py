"""Weighing a pool: the one place where draws, weighted by their likelihood, stand for posteriors.

Readings are whitened here, so the log-likelihood of a draw is minus half its squared distance from the data.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from dinoed.arrays import Array, Indices
from dinoed.inference.nested import kernel
from dinoed.resources import in_threads

THIN = 4.0  # effective samples, below which a pool has collapsed
KEPT, KEPT_FOR_OPTIONS = 1024, 256  # draws of each posterior
_TILE = 1024  # draws, whose log weights for a block of data sets fit the cache
_ROWS_PER_TASK = 128
_FEW_READINGS, _FAINT = 8, 1e-3  # of more readings, combinations with a smaller signal are left out
_VECTOR = 32  # numbers that a compiled loop takes in one turn
OPTIONS_AT_ONCE = 4 * _VECTOR  # whose weights fit the cache
_SINGLE_PRECISION_UP_TO = 1e5  # a signal's squared length: distances are found by cancellation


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
    return [slice(first, first + _ROWS_PER_TASK) for first in range(0, count, _ROWS_PER_TASK)]


def _side_by_side(table: Array) -> Array:
    """From (N, O, p) to (N, p, O), with further options of zeros that fill the processor's vectors."""
    count, options, readings = table.shape
    turned = np.zeros((count, readings, options + -options % _VECTOR), np.float32)
    turned[..., :options] = table.mT
    return turned


@dataclass(frozen=True, eq=False)
class Clouds:
    """N posteriors, each as some of a pool's draws with their shares. Places that are not needed have a share of 0."""

    kept: Array  # (N, K)
    shares: Array  # (N, K)
    log_evidence: Array  # (N,): of the sum over the pool of weight times likelihood
    seen: Array  # (N,): how many of the pool's draws each was chosen from

    @classmethod
    def _empty(cls, count: int, most: int, draws: int) -> "Clouds":
        shape = count, min(draws, most + int(6 * most**0.5))  # about `most` are kept, by chance
        return cls(np.zeros(shape, np.int32), np.zeros(shape, np.float32), np.empty(count), np.full(count, draws))

    @classmethod
    def of_own_draws(cls, log_weights: Array) -> "Clouds":
        """Where each posterior has P draws of its own, with log weights (N, P). The pool holds them row by row."""
        clouds = cls._empty(len(log_weights), KEPT_FOR_OPTIONS, log_weights.shape[1])
        finite = np.nan_to_num(log_weights, nan=kernel.NOTHING).clip(kernel.NOTHING)[:, None]
        weights, clouds.log_evidence[:] = special.softmax(finite, axis=2), special.logsumexp(finite, axis=(1, 2))
        numbers = np.arange(finite.size, dtype=np.int32).reshape(finite.shape)
        kernel.keep_own_draws(weights.astype(np.float32, "C"), numbers, KEPT_FOR_OPTIONS, clouds.kept, clouds.shares)
        return clouds

    @classmethod
    def of_whole_pool(cls, weights: Array, count: int) -> "Clouds":
        """So many times the pool itself, whose weights are all positive and sum to 1."""
        kept = np.tile(np.arange(len(weights), dtype=np.int32), (count, 1))
        shares = np.tile(np.maximum(weights, 1e-30).astype(np.float32), (count, 1))
        return cls(kept, shares, np.zeros(count), np.full(count, len(weights)))

    @cached_property
    def _logarithms(self) -> tuple[Array, Array]:
        """Of the shares, and how many of those there are in each row."""
        return np.log(np.maximum(self.shares, 1e-30)), np.count_nonzero(self.shares, axis=1)

    @cached_property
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
        pool, (log_shares, counts) = _side_by_side(signals), self._logarithms
        found = np.zeros((len(data), 4, pool.shape[2]))

        def weigh_rows(rows: slice) -> None:
            clouds = self.kept[rows], log_shares[rows], counts[rows]
            kernel.option_moments(clouds, pool, _side_by_side(data[rows]), goal, truths[rows], found[rows])

        in_threads(weigh_rows, _by_rows(len(data)))
        evidence, concentration, miss, both = found[..., : signals.shape[1]].swapaxes(0, 1)
        return Moments(self.log_evidence[:, None] + evidence, concentration, miss, both - miss)


@lru_cache(maxsize=8)
def _shuffled(count: int) -> Array:
    """The numbers of a pool's draws in tiles, each a fair sample of it. The last places are filled with `count`."""
    tiles = -(-count // _TILE)
    order = np.append(np.random.default_rng(0).permutation(count), np.full(-count % (8 * tiles), count))
    return np.sort(order.reshape(-1, tiles).T, axis=1).astype(np.int32, order="C")


def _compressed(signals: Array, data: Array) -> tuple[Array, Array]:
    """Without the directions in which no draw has a signal to speak of, as between repeats. The products stay."""
    if signals.shape[1] <= _FEW_READINGS or len(data) < _ROWS_PER_TASK:
        return signals, data
    some = signals[:: -(-len(signals) // _TILE)].astype(float)
    axes = np.linalg.eigh(some.T @ some)[1]
    turned = axes.T.astype(signals.dtype) @ signals.T
    is_seen = np.abs(turned).max(axis=1) > _FAINT
    return turned[is_seen].T, data @ axes[:, is_seen]


def _tiles(signals: Array, at_origin: Array, prior: Array) -> tuple[Array, Array, Array, Array]:
    """A pool as `kernel.weigh_pool` takes it, from its log weights given data of 0 and its `prior` weights."""
    numbers, columns = _shuffled(len(signals)), np.zeros((signals.shape[1] + 1, len(signals) + 1), signals.dtype)
    columns[:-1, :-1], columns[-1, -1] = signals.T, 3 * kernel.NOTHING  # below even the draws that are left out
    columns[-1, :-1] = np.maximum(at_origin, kernel.NOTHING)
    prior = np.append(prior, 0.0).astype(np.float32)[numbers]
    contents = np.column_stack([(numbers < len(signals)).sum(axis=1), prior.sum(axis=1, dtype=float)])
    return np.ascontiguousarray(np.take(columns, numbers, axis=1).swapaxes(0, 1)), numbers, prior, contents


def weigh(
    signals: Array,
    log_weights: Array,
    data: Array,
    left_out: Indices | None = None,
    most: int = KEPT,
    enough: float = 1e30,
) -> Clouds:
    """The posteriors of data (N, k), from a pool with signals (M, k) and log weights (M,). About `most` draws are kept.

    Each data set leaves out the draws in its range of `left_out` (N, 2), such as the one that it was made from. Once
    its posterior has `enough` effective samples, the draws that it has seen stand for the rest too.
    """
    centre, prior = np.median(data, axis=0).astype(signals.dtype), np.exp(log_weights)
    signals, data = signals - centre, data - centre
    is_mild = np.einsum("mk,mk->m", signals, signals).max() < _SINGLE_PRECISION_UP_TO
    signals = signals.astype(np.float32 if is_mild else float, copy=False)
    seen_signals, seen_data = _compressed(signals, data)
    tiles = _tiles(seen_signals, log_weights - np.einsum("mk,mk->m", signals, signals) / 2, prior)
    rows_of_data = np.column_stack([seen_data, np.ones(len(data))]).astype(signals.dtype, order="C")
    ranges = np.zeros((len(data), 2), np.intp) if left_out is None else np.ascontiguousarray(left_out, np.intp)
    clouds, found = Clouds._empty(len(data), most, len(signals)), np.zeros((len(data), 3))

    def weigh_rows(rows: slice) -> None:
        sizes, outputs = (rows.start, most, float(enough)), (clouds.kept[rows], clouds.shares[rows], found[rows])
        kernel.weigh_pool(rows_of_data[rows], tiles, ranges[rows], sizes, *outputs)

    in_threads(weigh_rows, _by_rows(len(data)))
    totals, clouds.seen[:], weights_seen = found.T
    so_far = np.concatenate([[0.0], np.cumsum(prior)])
    allowed = so_far[-1] - np.diff(so_far[ranges])[:, 0]
    is_early = clouds.seen < len(signals) - np.diff(ranges)[:, 0]
    rest = np.log(np.divide(allowed, weights_seen, out=np.ones(len(data)), where=is_early))
    clouds.log_evidence[:] = totals + rest - np.einsum("nk,nk->n", data, data) / 2
    return clouds
