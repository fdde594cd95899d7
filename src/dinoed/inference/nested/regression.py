"""Estimates by regression on the draws, for readings so sharp that no draw comes near another's data.

Each draw is estimated from all the others. No posterior's mean makes larger errors, so these bound its variance.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from dinoed.arrays import Array, Indices, even_slices
from dinoed.resources import in_threads

SHAPES = 4  # of each reading
_CENTRES = 256  # draws, whose distances from the others are the further terms of the flexible fit
_RIDGES = (0.01, 0.1, 1.0, 10.0)  # on those terms
_REDUNDANT = 1e-10  # a term of unit length that adds a smaller square adds nothing
_NUMBERS_AT_ONCE = 500_000  # in the terms of some options, so that they stay in the cache


def _normal_scores(data: Array) -> Array:
    """Of each row, by its ranks."""
    scores, count = np.empty(data.shape), data.shape[1]
    np.put_along_axis(scores, data.argsort(axis=1), special.ndtri((np.arange(count) + 0.5) / count), axis=1)
    return scores


def _orthonormal(terms: Array) -> Array:
    """Groups (…, terms, N), each turned so that its rows are orthonormal or else 0."""
    sizes, turn = np.linalg.eigh((terms @ terms.mT).astype(float))
    scales = np.where(sizes > _REDUNDANT + 1e-6 * sizes[..., -1:], np.maximum(sizes, _REDUNDANT) ** -0.5, 0.0)
    return (turn * scales[..., None, :]).mT.astype(terms.dtype) @ terms


@dataclass(frozen=True, eq=False)
class Regression:
    """A sum of one smooth curve for each reading. `data` are (N, channels), and goals are columns (N, g)."""

    data: Array

    @cached_property
    def _terms(self) -> Array:
        """(channels, `SHAPES`, N): the reading itself, and three curves of its rank, which no outlier can bend."""

        def of_channels(some: slice) -> Array:
            readings = np.ascontiguousarray(self.data[:, some].T)
            even = 2 * special.ndtr(scores := _normal_scores(readings)) - 1
            terms = np.stack([readings, scores, even, even**2], axis=1)
            terms -= terms.mean(axis=2, keepdims=True)
            return _orthonormal(terms / np.linalg.norm(terms, axis=2, keepdims=True)).astype(np.float32)

        return np.concatenate(in_threads(of_channels, even_slices(self.data.shape[1], 64)))

    def _fit(self, channels: Indices, goals: Array) -> tuple[Array, Array, Array]:
        """Orthonormal columns that span the terms, the residuals, and 1 less each draw's weight in its own estimate."""
        terms = np.vstack([np.ones(len(goals)), self._terms[channels].reshape(-1, len(goals))])
        left, sizes, _ = np.linalg.svd(terms.T, full_matrices=False)
        span = left[:, sizes**2 > _REDUNDANT]
        return span, goals - span @ (span.T @ goals), 1 - np.square(span).sum(axis=1)

    def errors(self, channels: Indices, goals: Array) -> Array:
        """The squared errors (N, g)."""
        _, residuals, others = self._fit(channels, goals)
        return np.square(residuals / np.maximum(others, 1e-6)[:, None])

    def errors_with(self, base: Indices, options: Indices, goals: Array) -> Array:
        """Their sums (N, O), with each row of `options` (O, p) added to the channels `base`."""
        span, residuals, others = (part.astype(np.float32) for part in self._fit(base, goals))
        count, squares = len(goals), np.square(residuals).sum(axis=1)

        def of_options(some: slice) -> Array:
            terms = self._terms[options[some]].reshape(-1, count)
            terms -= terms @ span @ span.T
            new = _orthonormal(terms.reshape(len(options[some]), -1, count))
            slopes = new @ residuals
            change = (slopes @ slopes.mT) @ new - 2 * slopes @ residuals.T
            left = squares + np.einsum("opn,opn->on", new, change)
            return left / np.square(np.maximum(others - np.einsum("opn,opn->on", new, new), 1e-6))

        at_once = _NUMBERS_AT_ONCE // (count * SHAPES * options.shape[1])
        return np.vstack(in_threads(of_options, even_slices(len(options), at_once))).T.astype(float)

    def flexible_errors(self, channels: Indices, goals: Array) -> Array:
        """The sums (N,) by a fit in which the readings also act together, by their distances from some draws."""
        span, residuals, others = self._fit(channels, goals)
        white = np.linalg.qr(_normal_scores(self.data[:, channels].T).T).Q * np.sqrt(len(goals))
        terms = np.sqrt(1 + cdist(white, white[: min(_CENTRES, len(white) // 8)], "sqeuclidean"))
        terms -= span @ (span.T @ terms)
        sizes, turn = np.linalg.eigh(terms.T @ terms)
        fits = []
        for ridge in _RIDGES:
            new = terms @ (turn / np.sqrt(sizes + ridge))
            misses = (residuals - new @ (new.T @ residuals)) / (others - np.square(new).sum(axis=1))[:, None]
            fits.append(np.square(misses).sum(axis=1))
        return min(fits, key=np.mean)
