"""What a prior must offer. Throughout, n counts parameters."""

from typing import Protocol

import numpy as np
from scipy import sparse

from dinoed.arrays import Array


class Prior(Protocol):
    """A Gaussian N(mean, C)."""

    mean: Array

    @property
    def mass(self) -> sparse.csr_array:
        """The inner product of parameter fields."""

    def fluctuations(self, rng: np.random.Generator, count: int) -> Array:
        """Exact draws from N(0, C), shape (n, count)."""

    def covariance(self, vectors: Array) -> Array:
        """C · vectors, for (n,) or (n, q)."""

    def precision(self, vectors: Array) -> Array:
        """C⁻¹ · vectors, for (n, q)."""
