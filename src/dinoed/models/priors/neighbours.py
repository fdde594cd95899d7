"""Matérn fields at scattered points, with a sparse precision: Vecchia's approximation.

The points are put in order from coarse to fine, and each value depends only on the nearest of those before it. The
field needs no mesh and has no boundary, so its variance is the same everywhere.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from dinoed.arrays import Array, Indices, even_slices
from dinoed.models.priors.matern import principal_axes

_NEIGHBOURS = 30
_AT_ONCE = 2048  # points
_NUGGET = 1e-9  # of the variance, for points that all but coincide


class Patch(NamedTuple):
    """Points (count, 2) with the statistics of `MaternPrior.from_statistics`."""

    points: Array
    std: float
    correlation_length: float | list[float]
    angle: float = 0.0


def correlation(distance: Array) -> Array:
    """Matérn's of smoothness 1, at distances in correlation lengths. At one length it is 0.14."""
    scaled = np.maximum(np.sqrt(8) * distance, 1e-300)
    return scaled * special.k1(scaled)


def _coarse_to_fine(points: Array) -> Indices:
    """An order in which each point is nearly the farthest of all from those before it. It takes many at a time."""
    order, rest = [np.zeros(1, np.intp)], np.arange(1, len(points))
    gaps = np.full(len(rest), np.inf)
    while len(rest):
        gaps = np.minimum(gaps, KDTree(points[order[-1]]).query(points[rest])[0])
        far = np.argsort(-gaps)[: np.count_nonzero(gaps >= gaps.max() / 2)]
        squares = (points[rest[far]] // (gaps.max() or 1.0)) @ [1, 1j]
        taken = far[np.sort(np.unique(squares, return_index=True)[1])]
        order.append(rest[taken])
        rest, gaps = np.delete(rest, taken), np.delete(gaps, taken)
    return np.concatenate(order)


def _earlier_neighbours(points: Array) -> Indices:
    """(count, `_NEIGHBOURS`), with -1 where there are too few. Those that lack some look among twice as many."""
    found, rows, among = np.full((len(points), _NEIGHBOURS), -1), np.arange(len(points)), 2 * _NEIGHBOURS
    while len(rows):
        near = KDTree(points[: rows[-1] + 1]).query(points[rows], among)[1]
        earlier_first = np.argsort(near >= rows[:, None], axis=1, kind="stable")[:, :_NEIGHBOURS]
        near = np.take_along_axis(near, earlier_first, axis=1)
        found[rows] = np.where(near < rows[:, None], near, -1)
        rows, among = rows[(found[rows] >= 0).sum(axis=1) < np.minimum(rows, _NEIGHBOURS)], 2 * among
    return found


def _whitening_rows(points: Array, members: Indices) -> Array:
    """For groups whose last member is the point itself: the weights that give its standardised surprise."""
    size = members.shape[1]
    first, second = np.triu_indices(size, 1)
    distances = np.linalg.norm(points[members[:, first]] - points[members[:, second]], axis=2)
    covariance = np.tile((1 + _NUGGET) * np.eye(size), (len(members), 1, 1))
    between = correlation(distances) * (members[:, first] >= 0) * (members[:, second] >= 0)
    covariance[:, first, second] = covariance[:, second, first] = between
    last = np.linalg.solve(covariance, np.eye(size)[:, -1:])[..., 0]
    return last / np.sqrt(last[:, -1:])


def _whitening(patch: Patch) -> tuple[Indices, sparse.csr_array]:
    """An order of the points, and in that order the lower triangular W that makes the field white noise."""
    rng, count = np.random.default_rng(0), len(patch.points)
    points = (patch.points - patch.points[0]) @ principal_axes(2, patch.angle) / patch.correlation_length
    shaken = points + 1e-7 * np.ptp(points, axis=0).max() * rng.standard_normal(points.shape)  # so that no ties remain
    order = _coarse_to_fine(shaken)
    points, members = points[order], np.column_stack([_earlier_neighbours(shaken[order]), np.arange(count)])
    weights = np.vstack([_whitening_rows(points, members[some]) for some in even_slices(count, _AT_ONCE)]) / patch.std
    rows, places = np.nonzero(members >= 0)
    return order, sparse.csr_array((weights[rows, places], (rows, members[rows, places])), shape=(count, count))


class NeighbourPrior:
    """Independent fields on the patches, one after the other. `sizes` weigh the points in the field's variance."""

    def __init__(self, patches: Sequence[Patch], mean: Array, sizes: Array) -> None:
        self._patches = [patch for patch in patches if len(patch.points)]
        self.mean, self.mass = mean, sparse.diags_array(sizes, format="csr")

    @cached_property
    def _parts(self) -> tuple[Indices, sparse.csc_array, Any]:
        """The order, W, and what solves with W."""
        orders, blocks = zip(*map(_whitening, self._patches), strict=True)
        firsts = np.cumsum([0, *map(len, orders)])
        whitening = sparse.csc_array(sparse.block_diag(blocks))
        order = np.concatenate([first + each for first, each in zip(firsts, orders, strict=False)])
        return order, whitening, splu(whitening, "NATURAL", diag_pivot_thresh=0.0)

    def _in_own_order(self, ordered: Array) -> Array:
        vectors = np.empty(ordered.shape)
        vectors[self._parts[0]] = ordered
        return vectors

    def fluctuations(self, rng: np.random.Generator, count: int) -> Array:
        return self._in_own_order(self._parts[2].solve(rng.standard_normal((count, len(self.mean))).T))

    def covariance(self, vectors: Array) -> Array:
        order, _, inverse = self._parts
        return self._in_own_order(inverse.solve(inverse.solve(np.asarray(vectors, dtype=float)[order], "T")))

    def precision(self, vectors: Array) -> Array:
        order, whitening, _ = self._parts
        return self._in_own_order(whitening.T @ (whitening @ vectors[order]))
