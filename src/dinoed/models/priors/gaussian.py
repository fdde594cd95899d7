"""A Gaussian prior from an explicit covariance."""

import numpy as np
from scipy import sparse

from dinoed.arrays import Array
from dinoed.errors import DinoedError


class GaussianPrior:
    """N(mean, covariance), from a matrix (n, n) or from variances (n,). Parameters have the Euclidean inner product."""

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
        if covariance.ndim == 1:
            self._spectrum, self._axes = covariance, sparse.eye_array(size, format="csr")
        elif np.abs(covariance - covariance.T).max() > 1e-8 * np.abs(covariance).max():
            raise DinoedError("The prior's covariance is not symmetric.")
        else:
            self._spectrum, self._axes = np.linalg.eigh(covariance)
        if self._spectrum.max() <= 0 or self._spectrum.min() < -1e-10 * self._spectrum.max():
            raise DinoedError("The prior's covariance is not positive semi-definite.")
        self._spectrum = np.maximum(self._spectrum, 1e-16 * self._spectrum.max())
        self.mass = sparse.eye_array(size, format="csr")

    def _power(self, vectors: Array, exponent: float) -> Array:
        return self._axes @ (self._spectrum**exponent * (self._axes.T @ vectors).T).T

    def fluctuations(self, rng: np.random.Generator, count: int) -> Array:
        return self._power(rng.standard_normal((count, len(self.mean))).T, 0.5)

    def covariance(self, vectors: Array) -> Array:
        return self._power(vectors, 1.0)

    def precision(self, vectors: Array) -> Array:
        return self._power(vectors, -1.0)
