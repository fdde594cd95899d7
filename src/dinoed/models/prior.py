"""Gaussian priors: Matérn fields on a mesh, and explicit covariance matrices."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.linalg.direct import Factorisation, factorise
from dinoed.linalg.eigen import leading_eigenpairs
from dinoed.models.assembly import mass_matrix, mass_root, stiffness_matrix
from dinoed.models.mesh import Mesh
from dinoed.models.protocol import Prior

EXACT_VARIANCE_LIMIT = 10_000
_ROBIN = 1.42  # Daon and Stadler's constant, which evens out the variance near the boundary


class MaternPrior:
    """N(mean, A⁻¹ M A⁻¹) for P1 fields, with M the mass matrix and A an elliptic operator."""

    def __init__(self, mesh: Mesh, operator: sparse.sparray, mean: Array | float = 0.0) -> None:
        self.mesh = mesh
        self.operator = sparse.csr_array(operator)
        self.mean = np.broadcast_to(np.asarray(mean, dtype=float), len(mesh.points)).copy()
        self.mass = mass_matrix(mesh)

    @classmethod
    def from_coefficients(
        cls,
        mesh: Mesh,
        gamma: float,
        kappa: float,
        mean: Array | float = 0.0,
        anisotropy: Array | None = None,
        robin: bool = False,
    ) -> "MaternPrior":
        """A = −γ ∇·Θ∇ + κ, with a Neumann boundary or the Robin term √(γκ)/1.42."""
        operator = gamma * stiffness_matrix(mesh, anisotropy) + kappa * mass_matrix(mesh)
        if robin:
            operator = operator + math.sqrt(gamma * kappa) / _ROBIN * mass_matrix(mesh, mesh.outline)
        return cls(mesh, operator, mean)

    @classmethod
    def from_statistics(
        cls,
        mesh: Mesh,
        std: float,
        correlation_length: float | list[float],
        mean: Array | float = 0.0,
        angle: float = 0.0,
        robin: bool = True,
    ) -> "MaternPrior":
        """The field that has this standard deviation far from the boundary, and correlation 0.14 at that length.

        With one length per axis, the axes are turned `angle` degrees anticlockwise about z.
        """
        lengths = np.broadcast_to(np.asarray(correlation_length, dtype=float), mesh.dim)
        length = float(lengths.prod() ** (1 / mesh.dim))
        smoothness = 2.0 - mesh.dim / 2
        decay = math.sqrt(8 * smoothness) / length
        gamma = math.sqrt(math.gamma(smoothness) / (4 * math.pi) ** (mesh.dim / 2)) / (std * decay**smoothness)
        turn, cos, sin = np.eye(mesh.dim), math.cos(math.radians(angle)), math.sin(math.radians(angle))
        turn[:2, :2] = [[cos, -sin], [sin, cos]]
        return cls.from_coefficients(
            mesh, gamma, gamma * decay**2, mean, turn * (lengths / length) ** 2 @ turn.T, robin
        )

    @cached_property
    def _inverse(self) -> Factorisation:
        return factorise(self.operator, self.mesh.points)

    @cached_property
    def _mass_inverse(self) -> Factorisation:
        return factorise(self.mass, self.mesh.points)

    @cached_property
    def _root(self) -> sparse.csr_array:
        return mass_root(self.mesh)

    def fluctuations(self, rng: np.random.Generator, count: int) -> Array:
        loads = [self._root @ rng.standard_normal(self._root.shape[1]) for _ in range(count)]
        return self._inverse.solve(np.stack(loads, axis=1))

    def covariance(self, vectors: Array) -> Array:
        return self._inverse.solve(self.mass @ self._inverse.solve(vectors))

    def precision(self, vectors: Array) -> Array:
        return self.operator @ self._mass_inverse.solve(self.operator @ vectors)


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


def covariance_diagonal(prior: Prior, weight: sparse.sparray | None = None) -> Array:
    """diag(W C): the pointwise variance for W = I, and terms that sum to its integral for a mass matrix W.

    Exact up to `EXACT_VARIANCE_LIMIT` parameters; above, 128 modes plus 512 draws of the remainder (unbiased).
    """
    size = len(prior.mean)
    weight = sparse.eye_array(size, format="csr") if weight is None else sparse.csr_array(weight)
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
