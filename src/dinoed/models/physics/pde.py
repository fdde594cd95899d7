"""What the built-in PDEs share: boundary data, the observation operator and the Jacobian of a solved state."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, Indices
from dinoed.errors import SolveError
from dinoed.numerics.geometry.assembly import FixedPattern, add_at, quadrature
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.numerics.linalg.adaptive import AdaptiveSolver, Inverse
from dinoed.numerics.linalg.direct import Factorisation


@dataclass(frozen=True)
class Forcing:
    """Everything that drives a scalar P1 problem."""

    fixed: Indices  # Dirichlet nodes
    fixed_values: Array
    load: Array  # (n,): sources and boundary fluxes, integrated against the hat functions
    exchange: sparse.csr_array | None = None  # (n, n): the boundary mass of Robin conditions


class Start(NamedTuple):
    """What a solution at a similar parameter can lend to a nonlinear solve."""

    state: Array
    factors: Factorisation | None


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
        self.solver = AdaptiveSolver(self.system.pattern, mesh.points[self.free], self._typical_entries)
        self.observation = mesh.interpolation(sensors)
        self.free_observation = -self.observation[:, self.free]

    def _typical_entries(self) -> Array:
        ones = np.broadcast_to(1.0, (len(self.mesh.cells), len(self.weights)))
        return self.state_derivative(np.zeros(len(self.lift)), ones)

    def at_quadrature(self, field: Array, part: slice = slice(None)) -> Array:
        """A P1 field at the quadrature points, (cells, points)."""
        return field[self.mesh.cells[part]] @ self.hats

    def scatter(self, per_vertex: Callable[[slice], Array]) -> Array:
        """Sum (cells, vertices) into the free nodes, a few cells at a time."""
        sums = np.zeros(len(self.lift))
        for part in self.mesh.parts:
            add_at(sums, self.mesh.cells[part], per_vertex(part))
        return sums[self.free]

    def solve(self, parameter: Array, near: Start | None = None) -> "PDESolution":
        coefficient = np.empty((len(self.mesh.cells), len(self.weights)))
        with np.errstate(all="ignore"):
            for part in self.mesh.parts:
                np.exp(self.at_quadrature(parameter, part), out=coefficient[part])
            solution = self._solve(coefficient, near)
        if not np.isfinite(solution.state).all():
            raise SolveError("the state is not finite")
        return solution

    @abstractmethod
    def _solve(self, coefficient: Array, near: Start | None) -> "PDESolution":
        """Solve with exp(m) given at the quadrature points."""

    @abstractmethod
    def state_derivative(self, state: Array, coefficient: Array) -> Array:
        """The entries of ∂R/∂u in the pattern `system`."""

    @abstractmethod
    def parameter_derivative(self, state: Array, coefficient: Array) -> Array:
        """The entries of ∂R/∂m in the pattern `coupling`."""


class PDESolution:
    """A solved state. One `inverse` of ∂R/∂u, made on first use, serves every tangent and adjoint solve."""

    def __init__(self, pde: ScalarPDE, state: Array, coefficient: Array, inverse: Inverse | None = None) -> None:
        self._pde, self._coefficient, self._inverse = pde, coefficient, inverse
        self._coupling: sparse.csr_array | None = None  # not a cached_property, whose lock all threads would share
        self.state = state
        self.values = pde.observation @ state

    def as_start(self) -> Start:
        return Start(self.state, self._inverse if isinstance(self._inverse, Factorisation) else None)

    def _derivatives(self) -> tuple[Inverse, sparse.csr_array]:
        pde = self._pde
        if self._inverse is None:
            self._inverse = pde.solver.inverse(pde.state_derivative(self.state, self._coefficient))
        if self._coupling is None:
            self._coupling = pde.coupling.matrix(pde.parameter_derivative(self.state, self._coefficient))
        return self._inverse, self._coupling

    def tangent(self, directions: Array) -> Array:
        inverse, coupling = self._derivatives()
        return self._pde.free_observation @ inverse.solve(coupling @ directions)

    def adjoint(self, weights: Array) -> Array:
        inverse, coupling = self._derivatives()
        return coupling.T @ inverse.solve(self._pde.free_observation.T @ weights, transpose=True)
