"""Pools and outer draws from a surrogate: of the prior or, after measurements, of their true posterior."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from dinoed.arrays import Array
from dinoed.inference.laplace.evaluators import SurrogateEvaluator
from dinoed.inference.nested.clouds import THIN, Clouds, effective_samples
from dinoed.inference.nested.draws import Outer, Pool, Units
from dinoed.inference.nested.proposals import Ridge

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
    units: Units

    def values(self, points: Tensor) -> Array:
        evaluator = self.evaluator
        channels = evaluator.tensor(np.arange(len(self.units.centre)))
        parts = [evaluator.predict(evaluator.tensor(some.numpy()), channels) for some in points.split(_AT_ONCE)]
        return torch.cat(parts).double().cpu().numpy()

    def _pool(self, points: Tensor, log_ratio: Tensor) -> Pool:
        units, points = self.units, self.units.tensor(points)
        return Pool(points, units.scaled(self.values(points)), units.tensor(log_ratio) - math.log(len(points)))

    def prior_pool(self, rng: np.random.Generator, count: int) -> Pool:
        """Where there are enough, the draws are given the prior's very mean and covariance."""
        points = mirrored(rng, count, self.evaluator.size)
        if count >= _PER_COORDINATE * self.evaluator.size:
            points = points @ np.linalg.inv(np.linalg.cholesky(points.T @ points / count)).T
        return self._pool(torch.tensor(points), torch.zeros(count))

    def _proposed_pool(self, rng: np.random.Generator, count: int) -> Pool:
        measured, data = self.units.channels.measured, np.zeros((1, len(self.units.centre)))
        data[0, measured.readings] = measured.values
        ridge = Ridge.find(self.evaluator, self.units.noise, measured.readings, data)
        white = self.evaluator.tensor(rng.standard_normal((1, count, self.evaluator.size)))
        points, log_ratio = zip(*(ridge.propose(some) for some in white.split(256, dim=1)), strict=True)
        return self._pool(torch.cat(points, dim=1)[0], torch.cat(log_ratio, dim=1)[0])

    def pool(self, rng: np.random.Generator, count: int) -> Pool:
        """After measurements, whichever way of drawing has more effective samples of their posterior."""
        pools = [self.prior_pool(rng, count)]
        if self.units.channels.measured:
            pools.append(self._proposed_pool(rng, max(2, count // _CHEAPER)))
        return max(pools, key=lambda pool: float(effective_samples(pool.given_measured(self.units))))

    def clouds(self, rng: np.random.Generator, count: int) -> Clouds:
        return Clouds(self.units, self.pool(rng, count), self.evaluator, proposals_for(count), int(rng.integers(2**31)))

    def outer(self, rng: np.random.Generator, count: int) -> Outer:
        """Independent draws. After measurements they are taken from a pool of their own, by weight."""
        if self.units.channels.measured:
            pool = self.pool(rng, _CHEAPER * max(count, 512))
            weights = pool.given_measured(self.units).double().softmax(0).numpy()
            points = pool.points[rng.choice(len(weights), count, p=weights)]
        else:
            points = torch.tensor(rng.standard_normal((count, self.evaluator.size)))
        return self.units.outer(points, self.values(points), rng)
