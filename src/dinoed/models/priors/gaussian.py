"""A Gaussian prior from an explicit covariance."""

from functools import cached_property

import numpy as np
from scipy import sparse

from dinoed.arrays import Array
from dinoed.errors import DinoedError

_INDEFINITE = "The prior's covariance is not positive semi-definite."


class GaussianPrior:
    """N(mean, covariance), from a matrix (n, n) or from variances (n,). Parameters have the Euclidean inner product.

    Scales and correlations are kept apart, so that no parameter's unit costs another its digits.
    """

    def __init__(self, mean: Array, covariance: Array) -> None:
        self.mean, covariance = np.asarray(mean, dtype=float), np.asarray(covariance, dtype=float)
        size = self.mean.size
        if self.mean.ndim != 1 or covariance.shape not in {(size,), (size, size)}:
            raise DinoedError(
                f"The prior's mean has shape {self.mean.shape} and its covariance {covariance.shape}; "
                "give (n,) and either (n, n) or (n,)."
            )
        if not (np.isfinite(self.mean).all() and np.isfinite(covariance).all()):
            raise DinoedError("The prior's mean or covariance has a value that is not finite.")
        variances = covariance if covariance.ndim == 1 else np.diag(covariance)
        if variances.max() <= 0 or variances.min() < -1e-10 * variances.max():
            raise DinoedError(_INDEFINITE)
        smallest = variances[variances > 0].min()
        self._std = np.sqrt(np.maximum(variances, 1e-16 * smallest))  # a fixed parameter has a precision too
        # For a problem's identity, which would see only the largest of variances that are so far apart.
        self.hidden_scales = (np.log(self._std),) if variances.max() > 1e12 * smallest else ()
        self.mass = sparse.eye_array(size, format="csr")
        if covariance.ndim == 1:
            self._spectrum, self._axes = np.ones(size), self.mass
        elif np.abs(covariance - covariance.T).max() > 1e-8 * np.abs(covariance).max():
            raise DinoedError("The prior's covariance is not symmetric.")
        else:
            correlation = covariance / self._std / self._std[:, None]
            np.fill_diagonal(correlation, 1.0)
            self._spectrum, self._axes = np.linalg.eigh(correlation)
        if self._spectrum.min() < -1e-10 * self._spectrum.max():
            raise DinoedError(_INDEFINITE)
        self._spectrum = np.maximum(self._spectrum, 1e-16 * self._spectrum.max())

    @cached_property
    def _root(self) -> Array | sparse.sparray:
        """The symmetric square root, as a factor times a rotation: an error in that changes no draw's covariance."""
        if sparse.issparse(self._axes):
            return sparse.diags_array(self._std)
        factor = self._std[:, None] * self._axes * np.sqrt(self._spectrum)
        left, _, right = np.linalg.svd(factor)
        return factor @ (left @ right).T

    def _power(self, vectors: Array, exponent: int) -> Array:
        scale = self._std**exponent
        turned = self._axes.T @ (scale * vectors.T).T
        return (scale * (self._axes @ (self._spectrum**exponent * turned.T).T).T).T

    def fluctuations(self, rng: np.random.Generator, count: int) -> Array:
        return self._root @ rng.standard_normal((count, len(self.mean))).T

    def covariance(self, vectors: Array) -> Array:
        return self._power(vectors, 1)

    def precision(self, vectors: Array) -> Array:
        return self._power(vectors, -1)
