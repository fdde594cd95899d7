"""The directions of the field that a Jacobian sees."""

import numpy as np

from dinoed.arrays import Array
from dinoed.models.physics.protocol import Solution
from dinoed.models.priors.protocol import Prior
from dinoed.numerics.linalg.batched import divided
from dinoed.numerics.linalg.gram import factorise_gram


def _orthonormal(duals: Array, prior: Prior) -> Array:
    """Ψ (n, r) with Ψᵀ C⁻¹ Ψ = I that spans C · duals, but for what is far below both 1 and each dual's length.

    Every dual is stretched to the longest, so that one with no noise, or in a small unit, is resolved as finely.
    """

    def covariance(rows: Array) -> Array:
        return prior.covariance(rows[0].T).T[None]

    rows = np.array(duals.T[None], float)
    spread = covariance(rows)
    lengths = np.sqrt(np.maximum(np.einsum("bkn,bkn->bk", rows, spread), 0))[..., None]
    stretch = np.divide(max(lengths.max(), 1.0), lengths, out=np.zeros_like(lengths), where=lengths > 0)
    spread = spread * stretch  # first, since a prior may have returned the rows themselves
    rows *= stretch
    root, _, rows, spread = factorise_gram(spread @ rows.mT, rows, spread, covariance, every_digit=True)
    shares, turn = np.linalg.eigh(divided(root, divided(root, spread @ rows.mT).mT)[0])  # λ / (1 + λ)
    kept = shares > 1e-12
    return divided(root, spread)[0].T @ (turn[:, kept] / np.sqrt(shares[kept]))


def informed_subspace(solution: Solution, prior: Prior, std: Array, most: int) -> tuple[Array, Array]:
    """J Ψ (channels, r) and Ψ (n, r), for the Ψ with Ψᵀ C⁻¹ Ψ = I that spans the columns of C Jᵀ.

    So nothing is lost, whatever a surrogate's bases miss. Of very many channels, random combinations are taken, in
    which each counts alike.
    """
    count, rng = len(std), np.random.default_rng(0)
    weights = np.diag(1 / std) if count <= most else rng.standard_normal((count, most))
    if count > most:
        signal = solution.tangent(prior.fluctuations(rng, 16)).std(axis=1)
        weights /= np.maximum(signal, std)[:, None]
    duals = solution.adjoint(weights)
    vectors = _orthonormal(duals, prior)
    return std[:, None] * (duals.T @ vectors) if count <= most else solution.tangent(vectors), vectors
