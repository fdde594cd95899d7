"""The directions of the field that a Jacobian sees."""

import numpy as np

from dinoed.arrays import Array
from dinoed.models.physics.protocol import Solution
from dinoed.models.priors.protocol import Prior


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
    vectors = prior.covariance(duals)
    gram = duals.T @ vectors
    lengths = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    spectrum, turn = np.linalg.eigh(gram / lengths / lengths[:, None])
    kept = spectrum >= 1e-13 * spectrum[-1] if spectrum[-1] > 0 else spectrum < 0
    whiten = turn[:, kept] / np.sqrt(spectrum[kept]) / lengths[:, None]
    if count <= most:
        return std[:, None] * (gram @ whiten), vectors @ whiten
    return solution.tangent(vectors @ whiten), vectors @ whiten
