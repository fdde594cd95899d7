"""The prior's variance, cached, and what a posterior leaves of it."""

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, digest
from dinoed.priors.variance import covariance_diagonal
from dinoed.samples.workspace import Workspace
from dinoed.storage.archive import Archive


def prior_variance(space: Workspace, weight: sparse.csr_array | None = None) -> Array:
    """`covariance_diagonal` of the problem's prior."""
    key = "pointwise" if weight is None else digest(weight.indptr, weight.indices, weight.data)
    entry = space.cached(
        f"variance-{key}", "field", lambda: Archive({"": covariance_diagonal(space.problem.prior, weight)}, {})
    )
    return entry.arrays[""]


def std_fields(space: Workspace, reduction: Array) -> dict[str, Array]:
    """The pointwise standard deviation, before and after this drop in the variance."""
    variance = prior_variance(space)
    return {"prior_std": np.sqrt(variance), "posterior_std": np.sqrt(np.maximum(variance - reduction, 0.0))}
