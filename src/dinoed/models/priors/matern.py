"""Matérn fields on a mesh."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from dinoed.arrays import Array
from dinoed.numerics.geometry.assembly import mass_matrix, stiffness_matrix, white_load
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.numerics.linalg.adaptive import AdaptiveSolver, Inverse
from dinoed.numerics.linalg.direct import Factorisation, factorise

_ROBIN = 1.42  # Daon and Stadler's constant, which evens out the variance near the boundary

ROBIN_CORRECTION = (
    "Version 0.1.0 gave a prior with several correlation lengths the wrong variance near the boundary, "
    "so what it computed belongs to another prior."
)


def principal_axes(dim: int, angle: float) -> Array:
    """The coordinate axes, as columns, turned `angle` degrees anticlockwise about z."""
    cos = math.cos(math.radians(angle))
    sin = math.sin(math.radians(angle))
    axes = np.eye(dim)
    axes[:2, :2] = [[cos, -sin], [sin, cos]]
    return axes


class MaternPrior:
    """N(mean, A⁻¹ M A⁻¹) for P1 fields, with M the mass matrix and A an elliptic operator."""

    former: "MaternPrior | None" = None  # what version 0.1.0 built from the same arguments, where that differs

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
        """A = −γ ∇·Θ∇ + κ, with a Neumann boundary or hIPPYlib's Robin term √(γκ)/1.42, whatever Θ is."""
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

        With one length per axis, the axes are turned `angle` degrees anticlockwise about z. The field is then the
        isotropic one on a stretched domain, so its Robin term has the factor √(nᵀΘn).
        """
        lengths = np.broadcast_to(np.asarray(correlation_length, dtype=float), mesh.dim)
        length = float(lengths.prod() ** (1 / mesh.dim))
        smoothness = 2.0 - mesh.dim / 2
        decay = math.sqrt(8 * smoothness) / length
        gamma = math.sqrt(math.gamma(smoothness) / (4 * math.pi) ** (mesh.dim / 2)) / (std * decay**smoothness)
        kappa = gamma * decay**2
        axes = principal_axes(mesh.dim, angle)
        stretch = lengths / length
        anisotropy = axes * stretch**2 @ axes.T
        plain = cls.from_coefficients(mesh, gamma, kappa, mean, anisotropy, robin)
        if not robin or np.ptp(lengths) == 0:
            return plain

        # The stretch keeps volumes, and scales the measure of a facet by √(nᵀΘn).
        isotropic = Mesh((mesh.points - mesh.points.min(axis=0)) @ axes / stretch, mesh.cells)
        boundary = math.sqrt(gamma * kappa) / _ROBIN * mass_matrix(isotropic, mesh.outline)
        prior = cls(mesh, gamma * stiffness_matrix(mesh, anisotropy) + kappa * plain.mass + boundary, mean)
        prior.former = plain
        return prior

    @cached_property
    def _inverse(self) -> Factorisation:
        """Even in 3D: for the thousands of solves of a study, one factorisation is cheaper than multigrid."""
        symmetric = abs(self.operator - self.operator.T).max() <= 1e-14 * abs(self.operator).max()
        return factorise(self.operator, self.mesh.points, bool(symmetric))

    @cached_property
    def _mass_inverse(self) -> Inverse:
        return AdaptiveSolver(self.mass, self.mesh.points, lambda: self.mass.data).inverse(self.mass.data)

    def fluctuations(self, rng: np.random.Generator, count: int) -> Array:
        loads = [white_load(self.mesh, rng) for _ in range(count)]
        return self._inverse.solve(np.stack(loads, axis=1))

    def covariance(self, vectors: Array) -> Array:
        return self._inverse.solve(self.mass @ self._inverse.solve(vectors))

    def precision(self, vectors: Array) -> Array:
        return self.operator @ self._mass_inverse.solve(self.operator @ vectors)
