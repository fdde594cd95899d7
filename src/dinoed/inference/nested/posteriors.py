"""The posteriors that a design gives for many truths: from a shared pool where that is enough, else from proposals."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dinoed.arrays import Array, Indices, even_slices
from dinoed.deferred import torch
from dinoed.inference.laplace.evaluators import SurrogateEvaluator
from dinoed.inference.nested.draws import Draws, Pool, misfits_of_measured
from dinoed.inference.nested.goals import Goals
from dinoed.inference.nested.proposals import Ridge
from dinoed.inference.nested.weighing import KEPT, KEPT_FOR_OPTIONS, OPTIONS_AT_ONCE, THIN, Clouds, Moments, weigh
from dinoed.models.sensing.channels import Channels

_WIDEST = 4.0  # nats between the bounds on the information. Beyond that, the upper one says nothing
_MISSED = 2.0  # nats
_FROM_PRIOR = 1 / 32  # of the proposals. It bounds the weight of a truth that the others would never reach
_PROPOSED_AT_ONCE = 4096


class Estimates(NamedTuple):
    """Tables with a row for each truth. The columns are of the goals, or of the options."""

    claimed: Array  # the variance that the posterior leaves
    realised: Array  # the squared error of its mean
    lower: Array  # in the mean, a lower bound on the information, in nats
    upper: Array
    effective: Array  # samples

    @property
    def information(self) -> Array:
        """The middle of its bounds."""
        return self.lower + 0.5 * np.minimum(self.upper - self.lower, _WIDEST)


@dataclass(frozen=True, eq=False)
class Weighed:
    """Some truths with their posteriors, as draws of a pool."""

    rows: Indices  # which of the truths
    pool: Pool
    clouds: Clouds
    own_weight: Array  # the log of what each truth would weigh as one more draw, before the new data


def _new(channels: Channels, design: Indices, scaled: Array) -> Array:
    """The design's readings that are not measured yet, whitened, from all channels (…, channels) in units of noise."""
    noise, known = channels.noise, len(channels.measured)
    if noise.independent:
        return np.take(scaled, design[known:], axis=-1)
    whitener = noise.whitener(design)[known:] * noise.std[design]
    return np.take(scaled, design, axis=-1) @ whitener.T


def _added(channels: Channels, base: Indices, options: Indices, scaled: Array) -> Array:
    """Likewise the options' readings (N, O, p), whitened given the noise at the base."""
    noise, own = channels.noise, np.take(scaled, options, axis=1)
    if noise.independent:
        return own
    explain, whiten = noise.conditional(base, options)
    explained = scaled[:, base] @ (whiten @ explain * noise.std[base]).reshape(options.size, len(base)).T
    return np.einsum("opq,noq->nop", whiten * noise.std[options][:, None], own) - explained.reshape(own.shape)


@dataclass(frozen=True, eq=False)
class Posteriors:
    """With an `evaluator`, a posterior for which the pool is too thin gets so many `proposals` of its own.

    They are slow, so none does while such posteriors are no more than the share `tolerated` of all.
    """

    pool: Pool
    goals: Goals
    evaluator: SurrogateEvaluator | None = None
    proposals: int = 0
    seed: int = 0
    tolerated: float = 0.0

    @cached_property
    def _columns(self) -> tuple[Array, Indices]:
        return self.goals.columns(self.pool.points, self.pool.watched)

    def _scaled(self, values: Array) -> Array:
        return (values - self.pool.centre) / self.pool.channels.noise.std

    def from_pool(self, truths: Draws, design: Indices, left_out: Indices | None = None, most: int = KEPT) -> Weighed:
        """Each truth leaves out the pool's draws in its range of `left_out` (N, 2)."""
        pool = self.pool
        signals, data = (_new(pool.channels, design, each) for each in (pool.signals, self._scaled(truths.data)))
        clouds = weigh(signals, pool.log_weights, data, left_out, most, enough=most)
        if left_out is not None:
            so_far = np.concatenate([[0.0], np.cumsum(pool.weights)])
            clouds.log_evidence[:] -= np.log(np.maximum(1 - np.diff(so_far[left_out])[:, 0], 1e-300))
        return Weighed(np.arange(len(truths)), pool, clouds, -np.log(np.maximum(clouds.seen, 1)))

    def _proposed(self, evaluator: SurrogateEvaluator, truths: Draws, rows: Indices, design: Indices) -> Weighed:
        channels, size = self.pool.channels, (len(rows), 1 + self.proposals)
        ridge = Ridge.find(evaluator, channels.noise, design, truths.data[rows])
        streams = [np.random.default_rng([self.seed, 2, int(row)]) for row in rows]
        white = np.array([rng.standard_normal((size[1], evaluator.size)) for rng in streams])
        as_drawn = np.array([rng.random(size[1]) < _FROM_PRIOR for rng in streams])
        white[:, 0], as_drawn[:, 0] = truths.points[rows], True  # the truth goes in front, to be weighed too
        points, log_ratio = ridge.propose(evaluator.tensor(white), torch.tensor(as_drawn))
        every = evaluator.tensor(np.arange(len(self.pool.centre)))
        values = np.nan_to_num(evaluator.predict(points.flatten(0, 1), every).double().numpy().reshape(*size, -1))

        mixed = -np.logaddexp(math.log(1 - _FROM_PRIOR) - log_ratio.double().numpy(), math.log(_FROM_PRIOR))
        measured = misfits_of_measured(channels, values[..., channels.measured.readings]) + self.pool.log_evidence
        before = np.nan_to_num(mixed - measured - math.log(self.proposals), nan=-1e30)
        residuals = _new(channels, design, (truths.data[rows, None] - values) / channels.noise.std)
        clouds = Clouds.of_own_draws((before - 0.5 * np.square(residuals).sum(axis=2))[:, 1:])
        drawn, flat = values[:, 1:].reshape(-1, values.shape[2]), points[:, 1:].flatten(0, 1).nan_to_num().numpy()
        pool = replace(self.pool, points=flat, signals=self._scaled(drawn), watched=drawn[:, channels.watched])
        return Weighed(rows, pool, clouds, before[:, 0])

    def _improved(self, truths: Draws, design: Indices, pooled: Weighed) -> Iterator[tuple[Weighed, Array]]:
        """Proposals for the posteriors that are thin, each batch with the mask of those that did better."""
        thin = np.flatnonzero(pooled.clouds.concentration > 1 / THIN)
        if self.evaluator is None or not self.proposals or len(thin) <= self.tolerated * len(truths) or not len(design):
            return
        for some in even_slices(len(thin), _PROPOSED_AT_ONCE // self.proposals):
            proposed = self._proposed(self.evaluator, truths, thin[some], design)
            # Both estimates of the evidence are unbiased, so one that is far lower has missed the posterior.
            yield proposed, proposed.clouds.log_evidence > pooled.clouds.log_evidence[thin[some]] - _MISSED

    def _moments(self, weighed: Weighed, truths: Draws, base: Indices, options: Indices | None) -> Moments:
        pool, channels = weighed.pool, self.pool.channels
        goals, starts = self._columns if pool is self.pool else self.goals.columns(pool.points, pool.watched)
        true, _ = self.goals.columns(truths.points, truths.values[:, channels.watched])
        if options is None:
            return weighed.clouds.moments(goals, true, starts)
        tables, parts = (pool.signals, self._scaled(truths.data)), []
        for first in range(0, len(options), OPTIONS_AT_ONCE):
            signals, data = (_added(channels, base, options[first : first + OPTIONS_AT_ONCE], each) for each in tables)
            parts.append(weighed.clouds.with_options(signals, data, goals, true))
        return Moments(*map(np.hstack, zip(*parts, strict=True)))

    def estimates_by(self, weighed: Weighed, truths: Draws, base: Indices, options: Indices | None = None) -> Estimates:
        """Leaving a truth out of its evidence gives an upper bound on the information, and counting it a lower one."""
        channels, moments = self.pool.channels, self._moments(weighed, truths, base, options)
        noise = (truths.data - truths.values) / channels.noise.std
        own = -0.5 * np.square(_new(channels, base, noise)).sum(axis=1, keepdims=True)
        if options is not None:
            own = own - 0.5 * np.square(_added(channels, base, options, noise)).sum(axis=2)
        with_own = np.logaddexp(moments.log_evidence, weighed.own_weight[:, None] + own)
        lower = own - with_own + np.log1p(1 / np.maximum(weighed.clouds.seen, 1))[:, None]
        upper = own - moments.log_evidence
        return Estimates(moments.claimed, moments.realised, lower, upper, 1 / moments.concentration)

    def estimate(
        self, truths: Draws, base: Indices, options: Indices | None = None, left_out: Indices | None = None
    ) -> Estimates:
        """Of the design `base`; or, for one goal at most, of `base` with each row of `options` (O, p)."""
        pooled = self.from_pool(truths, base, left_out, KEPT if options is None else KEPT_FOR_OPTIONS)
        estimates = self.estimates_by(pooled, truths, base, options)
        for proposed, is_better in self._improved(truths, base, pooled):
            for table, own in zip(
                estimates, self.estimates_by(proposed, truths[proposed.rows], base, options), strict=True
            ):
                table[proposed.rows[is_better]] = own[is_better]
        return estimates

    def regression_errors(self, truths: Draws, design: Indices) -> Array:
        """The squared errors (N, goals) of estimating each truth by a linear regression on all the others' data."""
        channels = self.pool.channels
        goals, starts = self.goals.columns(truths.points, truths.values[:, channels.watched])
        data = _new(channels, design, self._scaled(truths.data))
        span = np.linalg.qr(np.column_stack([np.ones(len(truths)), data]))[0]
        others = np.maximum(1 - np.square(span).sum(axis=1, keepdims=True), 1e-12)
        return np.add.reduceat(np.square((goals - span @ (span.T @ goals)) / others), starts, axis=1)

    def example(self, truth: Draws, design: Indices, count: int, left_out: Indices | None = None) -> Array:
        """Draws (count, r) from the posterior of one truth."""
        best = self.from_pool(truth, design, left_out)
        for proposed, (is_better,) in self._improved(truth, design, best):
            best = proposed if is_better else best
        return best.pool.points[best.clouds.draws(0, count, np.random.default_rng(0))]
