"""Input bases: the derivative-informed subspace (DIS), the Karhunen–Loève expansion (KLE), and given vectors."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import linalg

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.models.priors.protocol import Prior
from dinoed.numerics.linalg.eigen import leading_eigenpairs
from dinoed.surrogate.bases.bases import InputBasis


def derivative_informed(prior: Prior, jacobians: Callable[[], Iterable[Array]], rank: int) -> InputBasis:
    """E[JᵀJ] ψ = λ C⁻¹ ψ. Each call of `jacobians` streams the samples in blocks (count, rows, n)."""

    def gauss_newton(vectors: Array) -> Array:
        image, count = np.zeros_like(vectors), 0
        for block in jacobians():
            rows = block.reshape(-1, block.shape[-1])
            image += rows.T @ (rows @ vectors.astype(rows.dtype))
            count += len(block)
        return image / count

    spectrum, vectors, duals = leading_eigenpairs(gauss_newton, len(prior.mean), rank, prior.covariance)
    return InputBasis(vectors, duals, spectrum)


def karhunen_loeve(prior: Prior, rank: int) -> InputBasis:
    """M ψ = λ C⁻¹ ψ: the mass-weighted modes of the prior, scaled so that their coordinates are N(0, I)."""
    size = len(prior.mean)
    spectrum, vectors, duals = leading_eigenpairs(lambda v: prior.mass @ v, size, rank, prior.covariance, passes=6)
    return InputBasis(vectors, duals, spectrum)


def whole_space(prior: Prior) -> InputBasis:
    """Every direction of a small prior, from its correlations, so that no parameter's unit hides it."""
    covariance = prior.covariance(np.eye(len(prior.mean)))
    std = np.sqrt(np.diag(covariance))[:, None]
    spectrum, axes = np.linalg.eigh(covariance / std / std.T)
    order = np.argsort(-spectrum, kind="stable")[: (spectrum > 1e-12 * spectrum[-1]).sum()]
    axes, spread = axes[:, order], np.sqrt(spectrum[order])
    return InputBasis(std * axes * spread, axes / spread / std, np.empty(0))


def from_vectors(prior: Prior, vectors: Array) -> InputBasis:
    """Make any ordered vectors (n, r) orthonormal in C⁻¹, keeping the span of the first j for every j."""
    duals = prior.precision(vectors)
    try:
        root = linalg.cholesky((vectors.T @ duals + duals.T @ vectors) / 2, lower=True)
    except linalg.LinAlgError as error:
        raise DinoedError("The input basis has columns that are not linearly independent.") from error
    vectors, duals = (linalg.solve_triangular(root, a.T, lower=True).T for a in (vectors, duals))
    return InputBasis(vectors, duals, np.empty(0))
