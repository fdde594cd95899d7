"""Whitened coordinates: shift = V β + rest, where the prior makes β ~ N(0, I) and the rest independent of it.

The subspace holds what the data can see. It only makes the sampler fast: the rest is sampled too.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dinoed.arrays import Array
from dinoed.models.priors.protocol import Prior

_WHOLE = 128  # parameters, up to which the subspace is the whole space
_INFORMED = 1e-3  # the least eigenvalue of the prior-preconditioned Hessian that is kept
_SPARE = 192  # directions beyond one per measurement
_DEPENDENT = 1e-8


@dataclass(frozen=True, eq=False)
class Subspace:
    """V (n, r) and its duals C⁻¹V. Where it is the whole space, a rest is an empty array."""

    vectors: Array
    duals: Array

    @property
    def rank(self) -> int:
        return self.vectors.shape[1]

    @property
    def whole(self) -> bool:
        return self.rank == len(self.vectors)

    def split(self, shift: Array) -> tuple[Array, Array]:
        coordinates = shift @ self.duals
        return coordinates, np.empty(0) if self.whole else shift - self.vectors @ coordinates

    def join(self, coordinates: Array, rest: Array) -> Array:
        return self.vectors @ coordinates + (0.0 if self.whole else rest)

    def draw_rests(self, prior: Prior, rng: np.random.Generator, count: int) -> Array:
        """From the prior, one per row."""
        if self.whole:
            return np.empty((count, 0))
        draws = prior.fluctuations(rng, count).T
        return draws - (draws @ self.duals) @ self.vectors.T


def _principal(duals: Array, vectors: Array) -> tuple[Array, Array]:
    """The eigenvalues of dualsᵀ vectors, descending, and its eigenvectors."""
    eigenvalues, axes = np.linalg.eigh(duals.T @ vectors)
    return eigenvalues[::-1], axes[:, ::-1]


def _orthonormal(prior: Prior, duals: Array) -> Subspace:
    for _ in range(2):  # the second pass removes the first one's rounding
        vectors = prior.covariance(duals)
        lengths = np.sqrt((duals * vectors).sum(axis=0))
        duals, vectors = duals / lengths, vectors / lengths
        eigenvalues, axes = _principal(duals, vectors)
        kept = eigenvalues > _DEPENDENT
        rotation = axes[:, kept] / np.sqrt(eigenvalues[kept])
        duals, vectors = duals @ rotation, vectors @ rotation
    return Subspace(vectors, duals)


def informed_subspace(prior: Prior, jacobians: Iterable[Array], include: Array | None = None) -> Subspace:
    """What these whitened Jacobians (k, n) see together, and the span of the duals `include` (n, q)."""
    size = len(prior.mean)
    if size <= _WHOLE:
        return _orthonormal(prior, np.eye(size))
    duals = vectors = np.empty((size, 0))
    for rows in jacobians:
        duals = np.hstack([duals, rows.T])
        vectors = np.hstack([vectors, prior.covariance(rows.T)])
        eigenvalues, axes = _principal(duals, vectors)
        kept = axes[:, eigenvalues > max(_INFORMED, 1e-14 * eigenvalues[0])][:, : len(rows) + _SPARE]
        duals, vectors = duals @ kept, vectors @ kept
    if include is not None:
        duals = np.hstack([include, duals])
    return _orthonormal(prior, duals if duals.size else np.ones((size, 1)))
