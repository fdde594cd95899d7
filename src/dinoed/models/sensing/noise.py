"""Gaussian noise of the readings: independent, correlated within each sensor's series, or a full matrix."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError

KERNELS: dict[str, Callable[[Array], Array]] = {
    "exponential": lambda r: np.exp(-r),
    "matern32": lambda r: (1 + np.sqrt(3) * r) * np.exp(-np.sqrt(3) * r),
    "gaussian": lambda r: np.exp(-(r**2) / 2),
}


def require_definite(matrix: Array, remedy: str) -> None:
    if not np.isfinite(matrix).all() or np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
        raise DinoedError(f"The noise covariance is not finite and symmetric. {remedy}")
    try:
        innovation = np.diag(np.linalg.cholesky(matrix)) ** 2
    except np.linalg.LinAlgError:
        innovation = None
    if innovation is None or (innovation < 1e-10 * np.diag(matrix)).any():
        raise DinoedError(f"The noise covariance is not positive definite. {remedy}")


@dataclass(frozen=True, eq=False)
class Noise:
    """N(0, Γ) with standard deviations `std` (d,). `matrix` is Γ, where it is held whole."""

    std: Array
    matrix: Array | None = None

    @classmethod
    def from_matrix(cls, matrix: Array, remedy: str = "Check noise.covariance.") -> "Noise":
        require_definite(matrix, remedy)
        return Noise(np.sqrt(np.diag(matrix)), matrix)

    @property
    def independent(self) -> bool:
        return self.matrix is None

    def couples(self, owner: Indices) -> bool:
        """Whether readings of different owners may be correlated."""
        return not self.independent

    def block(self, rows: Indices, columns: Indices) -> Array:
        """Γ[rows, columns]: (…, a) and (…, b) give (…, a, b)."""
        i, j = rows[..., :, None], columns[..., None, :]
        return (i == j) * self.std[i] ** 2 if self.matrix is None else self.matrix[i, j]

    def restricted(self, readings: Indices, remedy: str) -> "Noise":
        """The noise of these readings alone, in their order."""
        if self.independent:
            return Noise(self.std[readings])
        return Noise.from_matrix(self.block(readings, readings), remedy)

    def padded(self, count: int) -> "Noise":
        """With this many more readings, of unit noise and independent."""
        std, every = np.concatenate([self.std, np.ones(count)]), np.arange(len(self.std))
        return Noise(std, None if self.independent else linalg.block_diag(self.block(every, every), np.eye(count)))

    def whitener(self, readings: Indices) -> Array:
        """The lower-triangular W (…, k, k) with W Γ_S Wᵀ = I."""
        return np.linalg.inv(np.linalg.cholesky(self.block(readings, readings)))

    def conditional(self, base: Indices, options: Indices) -> tuple[Array, Array]:
        """For options (O, p): E (O, p, k) and W (O, p, p), with which W (their noise − E · the base's) is white."""
        whitener = self.whitener(base)
        shared = self.block(options, base) @ whitener.T
        remaining = self.block(options, options) - shared @ shared.mT
        return shared @ whitener, np.linalg.inv(np.linalg.cholesky(remaining))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Noise at all readings, (count, d)."""
        white = rng.standard_normal((count, len(self.std)))
        return white * self.std if self.matrix is None else white @ np.linalg.cholesky(self.matrix).T

    def condition(self, draws: Array, readings: Indices, known: Array) -> Array:
        """Turn draws (count, d) into draws given that the noise at `readings` was `known` (count, k)."""
        gain = np.linalg.solve(self.block(readings, readings), self.block(readings, np.arange(len(self.std))))
        return draws + (known - draws[:, readings]) @ gain


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesNoise(Noise):
    """Correlation (1 − nugget) · exp(−lag / memory) within each sensor's series, and none between sensors."""

    owner: Indices
    times: Array
    memory: float
    nugget: float = 0.0

    @property
    def independent(self) -> bool:
        return False

    @property
    def series(self) -> list[Indices]:
        order = np.argsort(self.owner, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.owner[order])) + 1)

    def couples(self, owner: Indices) -> bool:
        return any(np.ptp(owner[readings]) for readings in self.series)

    def block(self, rows: Indices, columns: Indices) -> Array:
        i, j = rows[..., :, None], columns[..., None, :]
        lagged = (1 - self.nugget) * np.exp(-np.abs(self.times[i] - self.times[j]) / self.memory)
        correlation = np.where(i == j, 1.0, lagged * (self.owner[i] == self.owner[j]))
        return self.std[i] * correlation * self.std[j]

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        draws = rng.standard_normal((count, len(self.std)))
        for readings in self.series:
            draws[:, readings] = draws[:, readings] @ np.linalg.cholesky(self.block(readings, readings)).T
        return draws
