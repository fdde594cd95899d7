"""Pools and truths from a surrogate: of the prior or, after measurements, of their true posterior."""

from dataclasses import dataclass

import numpy as np

from dinoed.arrays import Array, Indices, even_slices
from dinoed.deferred import torch
from dinoed.inference.laplace.evaluators import SurrogateEvaluator
from dinoed.inference.nested.draws import Draws, Pool
from dinoed.inference.nested.goals import Goals
from dinoed.inference.nested.posteriors import Posteriors
from dinoed.inference.nested.proposals import Ridge
from dinoed.inference.nested.weighing import THIN
from dinoed.models.sensing.channels import Channels

_AT_ONCE, _PER_COORDINATE = 2048, 16
_PER_PROPOSAL, _MOST_PROPOSALS = 64, 64  # a proposal costs about as much as that many draws of the pool
_CHEAPER = 8  # after measurements, a pool of proposals is this many times smaller


def proposals_for(pool: int) -> int:
    """How many per posterior go with a pool of this size; 0 if they would be too few to be of use."""
    count = min(_MOST_PROPOSALS, pool // _PER_PROPOSAL)
    return count if count >= THIN else 0


def mirrored(rng: np.random.Generator, count: int, size: int) -> Array:
    """Standard normal draws in antithetic pairs, (count, size). Odd parts of a mean then cancel."""
    half = rng.standard_normal((-(-count // 2), 1, size))
    return (half * np.array([[1.0], [-1.0]])).reshape(-1, size)[:count]


@dataclass(frozen=True, eq=False)
class SurrogateDraws:
    evaluator: SurrogateEvaluator
    channels: Channels

    def values(self, points: Array, channels: Indices | None = None) -> Array:
        """At these channels, or at all."""
        evaluator = self.evaluator
        wanted = evaluator.tensor(np.arange(len(self.channels.noise.std)) if channels is None else channels)
        values = np.empty((len(points), len(wanted)))
        for some in even_slices(len(points), _AT_ONCE):
            values[some] = evaluator.predict(evaluator.tensor(points[some]), wanted).cpu().numpy()
        return values

    def prior_points(self, rng: np.random.Generator, count: int) -> Array:
        """Where there are enough, they are given the prior's very mean and covariance."""
        points = mirrored(rng, count, self.evaluator.size)
        if count >= _PER_COORDINATE * self.evaluator.size:
            points = points @ np.linalg.inv(np.linalg.cholesky(points.T @ points / count)).T
        return points

    def _pool(self, points: Array, log_ratio: Array) -> Pool:
        return Pool.of_prior(self.channels, points, self.values(points), log_ratio)

    def _proposed_pool(self, rng: np.random.Generator, count: int) -> Pool:
        measured, data = self.channels.measured, np.zeros((1, len(self.channels.noise.std)))
        data[0, measured.readings] = measured.values
        ridge = Ridge.find(self.evaluator, self.channels.noise, measured.readings, data)
        white = self.evaluator.tensor(rng.standard_normal((1, count, self.evaluator.size)))
        points, log_ratio = zip(*(ridge.propose(some) for some in white.split(256, dim=1)), strict=True)
        return self._pool(*(torch.cat(parts, dim=1)[0].double().numpy() for parts in (points, log_ratio)))

    def pool(self, rng: np.random.Generator, count: int) -> Pool:
        """After measurements, whichever way of drawing has more effective samples of their posterior."""
        pools = [self._pool(self.prior_points(rng, count), np.zeros(count))]
        if self.channels.measured:
            pools.append(self._proposed_pool(rng, max(2, count // _CHEAPER)))
        return max(pools, key=lambda pool: pool.effective)

    def posteriors(self, rng: np.random.Generator, count: int, goals: Goals) -> Posteriors:
        """With a pool of `count` draws, and proposals to match."""
        pool = self.pool(rng, count)
        return Posteriors(pool, goals, self.evaluator, proposals_for(count), int(rng.integers(2**31)))

    def truths(self, rng: np.random.Generator, count: int) -> Draws:
        """Independent draws. After measurements they are taken from a pool of their own, by weight."""
        if self.channels.measured:
            pool = self.pool(rng, _CHEAPER * max(count, 512))
            points = pool.points[rng.choice(len(pool), count, p=pool.weights / pool.weights.sum())]
        else:
            points = rng.standard_normal((count, self.evaluator.size))
        values = self.values(points)
        return Draws.independent(points, values, self.channels.noisy(values, rng))
