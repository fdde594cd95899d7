"""A prior's pointwise variance."""

import numpy as np
from scipy import sparse

from dinoed.arrays import Array
from dinoed.linalg.eigen import leading_eigenpairs
from dinoed.priors.protocol import Prior

EXACT_VARIANCE_LIMIT = 10_000


def covariance_diagonal(prior: Prior, weight: sparse.sparray | None = None) -> Array:
    """diag(W C): the pointwise variance for W = I, and terms that sum to its integral for a mass matrix W.

    Exact up to `EXACT_VARIANCE_LIMIT` parameters; above, 128 modes plus 512 draws of the remainder (unbiased).
    A prior that lists its `variances` is exact at any size.
    """
    size = len(prior.mean)
    weight = sparse.eye_array(size, format="csr") if weight is None else sparse.csr_array(weight)
    if hasattr(prior, "variances") and weight.count_nonzero() == np.count_nonzero(weight.diagonal()):
        return weight.diagonal() * prior.variances
    if size <= EXACT_VARIANCE_LIMIT:
        diagonal = np.empty(size)
        for at in range(0, size, 128):
            columns = prior.covariance(np.eye(size, min(128, size - at), -at))
            diagonal[at : at + 128] = np.diagonal(weight[at : at + 128] @ columns)
        return diagonal
    _, modes, duals = leading_eigenpairs(lambda vectors: prior.mass @ vectors, size, 128, prior.covariance)
    diagonal, rng = (modes * (weight @ modes)).sum(axis=1), np.random.default_rng(0)
    for _ in range(8):
        draws = prior.fluctuations(rng, 64)
        draws -= modes @ (duals.T @ draws)
        diagonal += (draws * (weight @ draws)).sum(axis=1) / 512
    return diagonal
