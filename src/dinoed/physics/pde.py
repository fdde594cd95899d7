"""What the built-in PDEs share: boundary data, the observation operator and the Jacobian of a solved state."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, Indices
from dinoed.errors import SolveError
from dinoed.geometry.assembly import FixedPattern, quadrature
from dinoed.geometry.mesh import Mesh
from dinoed.linalg.direct import DirectSolver, Factorisation


@dataclass(frozen=True)
class Forcing:
    """Everything that drives a scalar P1 problem."""

    fixed: Indices  # Dirichlet nodes
    fixed_values: Array
    load: Array  # (n,): sources and boundary fluxes, integrated against the hat functions
    exchange: sparse.csr_array | None = None  # (n, n): the boundary mass of Robin conditions


class ScalarPDE(ABC):
    """A residual R(u, m) = 0 for P1 fields u and m, observed at points. Then J = −B (∂R/∂u)⁻¹ ∂R/∂m."""

    def __init__(self, mesh: Mesh, forcing: Forcing, sensors: Array) -> None:
        size = len(mesh.points)
        self.mesh, self.load = mesh, forcing.load
        self.exchange = sparse.csr_array((size, size)) if forcing.exchange is None else forcing.exchange
        self.free = np.setdiff1d(np.arange(size), forcing.fixed)
        self.lift = np.zeros(size)
        self.lift[forcing.fixed] = forcing.fixed_values
        self.hats, self.weights = quadrature(mesh.dim)
        self.system = FixedPattern(mesh, self.free, self.free)
        self.coupling = FixedPattern(mesh, self.free, np.arange(size))
        self.solver = DirectSolver(self.system.pattern, mesh.points[self.free])
        self.observation = mesh.interpolation(sensors)
        self.free_observation = -self.observation[:, self.free]

    def at_quadrature(self, field: Array) -> Array:
        """A P1 field at the quadrature points, (cells, points)."""
        return field[self.mesh.cells] @ self.hats

    def scatter(self, per_vertex: Array) -> Array:
        """Sum (cells, vertices) into the free nodes."""
        return np.bincount(self.mesh.cells.ravel(), per_vertex.ravel(), len(self.lift))[self.free]

    def solve(self, parameter: Array) -> "PDESolution":
        with np.errstate(all="ignore"):
            solution = self._solve(np.exp(self.at_quadrature(parameter)))
        if not np.isfinite(solution.state).all():
            raise SolveError("the state is not finite")
        return solution

    @abstractmethod
    def _solve(self, coefficient: Array) -> "PDESolution":
        """Solve with exp(m) given at the quadrature points."""

    @abstractmethod
    def state_derivative(self, state: Array, coefficient: Array) -> Array:
        """The entries of ∂R/∂u in the pattern `system`."""

    @abstractmethod
    def parameter_derivative(self, state: Array, coefficient: Array) -> Array:
        """The per-cell blocks of ∂R/∂m."""


class PDESolution:
    """A solved state. One factorisation, made on first use, serves every tangent and adjoint solve."""

    def __init__(self, pde: ScalarPDE, state: Array, coefficient: Array, factors: Factorisation | None = None) -> None:
        self._pde, self._coefficient, self._factors = pde, coefficient, factors
        self.state = state
        self.values = pde.observation @ state

    @cached_property
    def _coupling(self) -> sparse.csr_array:
        pde = self._pde
        return pde.coupling.matrix(pde.coupling.assemble(pde.parameter_derivative(self.state, self._coefficient)))

    def _inverse(self) -> Factorisation:
        if self._factors is None:
            self._factors = self._pde.solver.factorise(self._pde.state_derivative(self.state, self._coefficient))
        return self._factors

    def tangent(self, directions: Array) -> Array:
        return self._pde.free_observation @ self._inverse().solve(self._coupling @ directions)

    def adjoint(self, weights: Array) -> Array:
        return self._coupling.T @ self._inverse().solve(self._pde.free_observation.T @ weights, transpose=True)
