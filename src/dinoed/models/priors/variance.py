"""A prior's pointwise variance."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from dinoed.arrays import Array
from dinoed.models.priors.matern import MaternPrior
from dinoed.models.priors.protocol import Prior
from dinoed.numerics.linalg.eigen import leading_eigenpairs
from dinoed.resources import in_threads

EXACT_VARIANCE_LIMIT = 10_000


def _exact(prior: Prior, weights: list[sparse.csr_array]) -> Array:
    size = len(prior.mean)
    diagonals = np.empty((len(weights), size))
    for at in range(0, size, 128):
        columns = prior.covariance(np.eye(size, min(128, size - at), -at))
        diagonals[:, at : at + 128] = [np.diagonal(weight[at : at + 128] @ columns) for weight in weights]
    return diagonals


def _estimated(prior: Prior, weights: list[sparse.csr_array]) -> Array:
    def squares(fields: Array) -> Array:
        return np.array([np.einsum("nk,nk->n", fields, weight @ fields) for weight in weights])

    _, modes, duals = leading_eigenpairs(lambda vectors: prior.mass @ vectors, len(prior.mean), 128, prior.covariance)

    def of_the_rest(rng: np.random.Generator) -> Array:
        draws = prior.fluctuations(rng, 32)
        draws -= modes @ (duals.T @ draws)
        return squares(draws) / 512

    parts = np.random.default_rng(0).spawn(16)
    is_ours = isinstance(prior, MaternPrior)  # a user's prior may not serve two threads
    return squares(modes) + sum(in_threads(of_the_rest, parts) if is_ours else map(of_the_rest, parts))


def covariance_diagonals(prior: Prior, weights: Sequence[sparse.sparray | None]) -> list[Array]:
    """`covariance_diagonal` for each of the weights, from the same solves."""
    size = len(prior.mean)
    matrices = [sparse.eye_array(size, format="csr") if each is None else sparse.csr_array(each) for each in weights]
    are_diagonal = all(each.count_nonzero() == np.count_nonzero(each.diagonal()) for each in matrices)
    if hasattr(prior, "variances") and are_diagonal:
        return [each.diagonal() * prior.variances for each in matrices]
    return list((_exact if size <= EXACT_VARIANCE_LIMIT else _estimated)(prior, matrices))


def covariance_diagonal(prior: Prior, weight: sparse.sparray | None = None) -> Array:
    """diag(W C): the pointwise variance for W = I, and terms that sum to its integral for a mass matrix W.

    Exact up to `EXACT_VARIANCE_LIMIT` parameters; above, 128 modes plus 512 draws of the remainder (unbiased).
    A prior that lists its `variances` is exact at any size.
    """
    return covariance_diagonals(prior, [weight])[0]
