"""Fields of a periodic function space, on a mesh that is cut open along its seams.

A degree of freedom on a seam sits at several vertices. Fields hold its value at each of them, so that pictures,
regions and integrals see an ordinary mesh, and the prior makes the copies equal.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, Indices
from dinoed.numerics.geometry.assembly import mass_matrix, white_load
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.numerics.linalg.direct import Factorisation, factorise


class Seams:
    """The maps between fields on the vertices and vectors of degrees of freedom, given each vertex's `dofs`."""

    def __init__(self, dofs: Indices) -> None:
        vertices = np.arange(len(dofs))
        self.copy = sparse.csr_array((np.ones(len(dofs)), (vertices, dofs)))  # (vertices, dofs)
        self.average = sparse.csr_array((1.0 / np.bincount(dofs)[dofs], (dofs, vertices)))  # (dofs, vertices)


class PeriodicPrior:
    """hIPPYlib's N(mean, A⁻¹ M A⁻¹), from its own A and M, copied to the vertices.

    Copies cannot differ, so the covariance is singular, and `precision` is its pseudo-inverse.
    """

    def __init__(self, mesh: Mesh, seams: Seams, operator: sparse.sparray, mass: sparse.sparray, mean: Array) -> None:
        self.mesh = mesh
        self.mean = seams.copy @ mean
        self.mass = mass_matrix(mesh)  # equals M on periodic fields
        self._seams, self._operator, self._periodic_mass = seams, operator, mass
        self._positions = mesh.points[seams.copy.argmax(axis=0)]

    @cached_property
    def _inverse(self) -> Factorisation:
        return factorise(self._operator, self._positions)

    @cached_property
    def _mass_inverse(self) -> Factorisation:
        return factorise(self._periodic_mass, self._positions)

    def fluctuations(self, rng: np.random.Generator, count: int) -> Array:
        loads = np.column_stack([white_load(self.mesh, rng) for _ in range(count)])
        return self._seams.copy @ self._inverse.solve(self._seams.copy.T @ loads)

    def covariance(self, vectors: Array) -> Array:
        smoothed = self._inverse.solve(self._seams.copy.T @ vectors)
        return self._seams.copy @ self._inverse.solve(self._periodic_mass @ smoothed)

    def precision(self, vectors: Array) -> Array:
        loads = self._operator @ (self._seams.average @ vectors)
        return self._seams.average.T @ (self._operator @ self._mass_inverse.solve(loads))
