"""Gaussian measurement noise at the candidates: independent, by a correlation kernel, or by a full matrix."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError

KERNELS: dict[str, Callable[[Array], Array]] = {
    "exponential": lambda r: np.exp(-r),
    "matern32": lambda r: (1 + np.sqrt(3) * r) * np.exp(-np.sqrt(3) * r),
    "gaussian": lambda r: np.exp(-(r**2) / 2),
}


@dataclass(frozen=True, eq=False)
class Noise:
    """N(0, Γ) with standard deviations `std` (d,). `matrix` is Γ, or None where it is diagonal."""

    std: Array
    matrix: Array | None = None

    @classmethod
    def from_kernel(cls, std: Array, points: Array, kernel: str, length: float, nugget: float = 0.0) -> "Noise":
        """Correlation (1 − nugget) · k(distance / length) between different sensors."""
        correlation = (1.0 - nugget) * KERNELS[kernel](cdist(points, points) / length)
        np.fill_diagonal(correlation, 1.0)
        return cls.from_matrix(std[:, None] * correlation * std, "Raise noise.nugget, or shorten noise.length.")

    @classmethod
    def from_matrix(cls, matrix: Array, remedy: str = "Check noise.covariance.") -> "Noise":
        if not np.isfinite(matrix).all() or np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
            raise DinoedError(f"The noise covariance is not finite and symmetric. {remedy}")
        try:
            innovation = np.diag(np.linalg.cholesky(matrix)) ** 2
        except np.linalg.LinAlgError:
            innovation = None
        if innovation is None or (innovation < 1e-10 * np.diag(matrix)).any():
            raise DinoedError(f"The noise covariance is not positive definite. {remedy}")
        return cls(np.sqrt(np.diag(matrix)), matrix)

    def block(self, rows: Indices, columns: Indices) -> Array:
        """Γ[rows, columns]: (…, a) and (…, b) give (…, a, b)."""
        i, j = rows[..., :, None], columns[..., None, :]
        return (i == j) * self.std[i] ** 2 if self.matrix is None else self.matrix[i, j]

    def whitener(self, sensors: Indices) -> Array:
        """The lower-triangular W (…, k, k) with W Γ_S Wᵀ = I."""
        return np.linalg.inv(np.linalg.cholesky(self.block(sensors, sensors)))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Noise at all candidates, (count, d)."""
        white = rng.standard_normal((count, len(self.std)))
        return white * self.std if self.matrix is None else white @ np.linalg.cholesky(self.matrix).T

    def condition(self, draws: Array, sensors: Indices, known: Array) -> Array:
        """Turn draws (count, d) into draws given that the noise at `sensors` was `known` (count, k)."""
        gain = np.linalg.solve(self.block(sensors, sensors), self.block(sensors, np.arange(len(self.std))))
        return draws + (known - draws[:, sensors]) @ gain
