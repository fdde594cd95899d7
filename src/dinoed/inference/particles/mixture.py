"""A mixture of Student's t distributions that is fitted to particles, and proposals that leave it invariant.

Points are whitened coordinates, where the prior is N(0, I). The fit decides only how fast the particles move.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dinoed.arrays import Array

_SPLITS = 4  # in a row, so there are at most sixteen components
_TINY = 1e-24  # a variance that keeps the logarithm finite


class _Component(NamedTuple):
    members: int
    mean: Array
    axes: Array  # (d, d), in columns
    variances: Array  # along them
    cost: float  # of its points, by the Bayesian information criterion


def _component(points: Array, total: int) -> _Component:
    """A variance that chance alone could give, by the Marchenko–Pastur law, is taken to be the prior's."""
    count, size = points.shape
    mean, ratio = points.mean(axis=0), size / count
    seen, axes = np.linalg.eigh((points - mean).T @ (points - mean) / count)
    narrow = (seen < (1 - math.sqrt(ratio)) ** 2) & (ratio < 1)
    fitted = narrow | (seen > (1 + math.sqrt(ratio)) ** 2)
    variances = np.where(fitted, np.maximum(seen, _TINY) / np.where(narrow, 1 - ratio, 1.0), 1.0)
    unknowns = 1 + size + fitted.sum() * (size - (fitted.sum() - 1) / 2)
    misfit = count * (np.sum(np.log(variances) + seen / variances) / 2 - math.log(count / total))
    return _Component(count, mean, axes, variances, misfit + unknowns * math.log(total) / 2)


def _shaped_like(other: _Component, points: Array, total: int) -> _Component:
    """For points that are too few for a covariance. A light mode would die out without proposals of its own."""
    (count, size), mean = points.shape, points.mean(axis=0)
    misfit = np.sum(((points - mean) @ other.axes) ** 2 / other.variances + np.log(other.variances)) / 2
    cost = misfit - count * math.log(count / total) + (1 + size) * math.log(total) / 2
    return other._replace(members=count, mean=mean, cost=cost)


def _cut(columns: Array) -> tuple[Array, Array]:
    """The rows on each side of the cut of one column that explains most of its variance; the larger side first."""
    count, columns = len(columns), columns - columns.mean(axis=0)
    below = np.arange(1, count)
    explained = np.cumsum(np.sort(columns, axis=0), axis=0)[:-1] ** 2 / (below * (count - below))[:, None]
    row, column = divmod(int(np.argmax(explained / (np.sum(columns**2, axis=0) + _TINY))), columns.shape[1])
    order = np.argsort(columns[:, column])
    low, high = order[: row + 1], order[row + 1 :]
    return (low, high) if len(low) > len(high) else (high, low)


def _components(points: Array, total: int, splits: int) -> list[_Component]:
    """One, or those of its two parts if they fit better."""
    whole, least = _component(points, total), points.shape[1] + 3
    if not splits or len(points) < 2 * least:
        return [whole]
    many, few = (points[rows] for rows in _cut(np.hstack([points, points @ whole.axes])))
    parts = _components(many, total, splits - 1)
    parts += _components(few, total, splits - 1) if len(few) >= least else [_shaped_like(parts[0], few, total)]
    return parts if sum(part.cost for part in parts) < whole.cost else [whole]


@dataclass(frozen=True, eq=False)
class Mixture:
    log_shares: Array  # (K,)
    means: Array  # (K, d)
    axes: Array  # (K, d, d)
    stds: Array  # (K, d)

    @classmethod
    def fit(cls, points: Array) -> "Mixture":
        """Copies of a point count once, or they would look like a narrow mode. Light components get larger shares."""
        points = points[np.unique(points[:, 0], return_index=True)[1]]
        counts, means, axes, variances, _ = map(np.array, zip(*_components(points, len(points), _SPLITS), strict=True))
        return cls(np.log(np.sqrt(counts) / np.sqrt(counts).sum()), means, axes, np.sqrt(variances))

    @property
    def _freedom(self) -> int:
        """It grows with the dimension, in which heavy tails would spoil every long step."""
        return 4 + 2 * self.means.shape[1]

    def _parts(self, points: Array) -> tuple[Array, Array]:
        """Each component's log density times its share, but for a constant, and its squared distances: (K, N)."""
        distances = np.sum(((points - self.means[:, None]) @ self.axes / self.stds[:, None]) ** 2, axis=2)
        heights = self.log_shares - np.log(self.stds).sum(axis=1)
        return heights[:, None] - (self._freedom + points.shape[1]) / 2 * np.log1p(distances / self._freedom), distances

    def log_density(self, points: Array) -> Array:
        return np.logaddexp.reduce(self._parts(points)[0], axis=0)

    def propose(self, points: Array, steps: Array, jumps: Array, rng: np.random.Generator) -> Array:
        """A Crank–Nicolson step in a component that could have drawn the point, or where `jumps` a new draw.

        A t distribution is a Gaussian of random scale. The component and the scale are drawn given the point, which
        makes both kinds of proposal reversible under the mixture. The step of a jump is 1.
        """
        (count, size), (densities, distances) = points.shape, self._parts(points)
        odds = np.where(jumps, self.log_shares[:, None], densities)
        home = np.argmax(odds + rng.gumbel(size=odds.shape), axis=0)
        spread = self._freedom + ~jumps * distances[home, np.arange(count)]
        scales = steps * np.sqrt(spread / rng.chisquare(self._freedom + ~jumps * size))
        white = scales[:, None] * rng.standard_normal((count, size)) * self.stds[home]
        proposed = self.means[home] + np.sqrt(1 - steps**2)[:, None] * (points - self.means[home])
        for component, axes in enumerate(self.axes):
            proposed[home == component] += white[home == component] @ axes.T
        return proposed
