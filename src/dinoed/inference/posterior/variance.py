"""The prior's variance, cached, and what a posterior leaves of it."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, digest, even_slices
from dinoed.files.archive.npz import Archive
from dinoed.inference.laplace.posterior import Posterior
from dinoed.models.priors.variance import EXACT_VARIANCE_LIMIT, covariance_diagonal, covariance_diagonals
from dinoed.surrogate.samples.workspace import Workspace


def prior_variance(space: Workspace, weight: sparse.csr_array | None = None) -> Array:
    """`covariance_diagonal` of the problem's prior."""
    prior = space.problem.prior

    def stored(key: str, compute: Callable[[], Array]) -> Array:
        return space.cached(f"variance-{key}", "field", lambda: Archive({"": compute()}, {})).arrays[""]

    def weighted() -> Array:
        diagonal, pointwise = covariance_diagonals(prior, [weight, None])
        if not hasattr(prior, "variances"):  # the maps will ask for it, and it took no further solves
            stored("pointwise", lambda: pointwise)
        return diagonal

    if weight is None:
        return stored("pointwise", lambda: covariance_diagonal(prior))
    return stored(digest(weight.indptr, weight.indices, weight.data), weighted)


def std_fields(space: Workspace, reduction: Array) -> dict[str, Array]:
    """The pointwise standard deviation, before and after this drop in the variance."""
    variance = prior_variance(space)
    return {"prior_std": np.sqrt(variance), "posterior_std": np.sqrt(np.maximum(variance - reduction, 0.0))}


def posterior_std_fields(space: Workspace, posterior: Posterior) -> dict[str, Array]:
    """`std_fields`, computed anew wherever the drop cancels half the digits."""
    fields, prior = std_fields(space, posterior.variance_reduction), space.problem.prior
    if len(prior.mean) > EXACT_VARIANCE_LIMIT and not hasattr(prior, "variances"):
        return fields  # the prior's is only an estimate
    lost = np.flatnonzero(fields["posterior_std"] < 1e-4 * fields["prior_std"])
    for part in even_slices(len(lost), 128) if len(lost) else ():
        rows = np.equal.outer(lost[part], np.arange(len(prior.mean))).astype(float)
        fields["posterior_std"][lost[part]] = np.sqrt(posterior.variance(prior, rows))
    return fields
