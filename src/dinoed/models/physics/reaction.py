"""Convection, diffusion and a cubic reaction: −∇·(ν∇u) + v·∇u + eᵐ u³ = f, by damped Newton."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import bicgstab

from dinoed.arrays import Array
from dinoed.errors import SolveError
from dinoed.models.physics.pde import Forcing, PDESolution, ScalarPDE, Start
from dinoed.numerics.geometry.assembly import cell_stiffness
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.numerics.linalg.adaptive import is_large
from dinoed.numerics.linalg.direct import Factorisation
from dinoed.numerics.linalg.multigrid import ERROR, Cycle

TOLERANCE = 1e-10  # on the residual, relative to the forcing
MAX_STEPS, _REFINEMENTS = 100, 20
_LAG_WHILE = 0.15  # keep a factorisation while each step shrinks the residual by this factor
_NEAR = 0.3  # the relative residual up to which another parameter's state is a better start than a new guess


class Reaction(ScalarPDE):
    """`drift` holds ∫ v φᵢ on each cell, (cells, vertices, dim); `diffusivity` is ν, one number or one per cell."""

    def __init__(self, mesh: Mesh, forcing: Forcing, sensors: Array, diffusivity: Array | float, drift: Array) -> None:
        super().__init__(mesh, forcing, sensors)
        blocks = cell_stiffness(mesh)
        blocks *= np.reshape(diffusivity, (-1, 1, 1))
        blocks += drift @ mesh.gradients.transpose(0, 2, 1)
        self._linear = self.coupling.matrix(self.coupling.assemble(blocks)) + self.exchange[self.free]
        self._linear_entries = self.system.entries(self._linear[:, self.free])
        self._diagonal = self.system.matrix(self._linear_entries).diagonal()
        self._rhs = self.load[self.free]
        self._scale = float(np.linalg.norm(self._rhs - self._linear @ self.lift))
        self._tested = np.ascontiguousarray((self.hats * self.weights).T)
        self._products = np.einsum("qi,jq->qij", self._tested, self.hats).reshape(len(self.weights), -1)

    def _reaction(self, state: Array, coefficient: Array, part: slice, cubed: bool) -> Array:
        """eᵐu³ or eᵐu² at the quadrature points of some cells."""
        u = self.at_quadrature(state, part)
        term = u * u
        term *= coefficient[part]
        return np.multiply(term, u, out=term) if cubed else term

    def _residual(self, state: Array, coefficient: Array) -> Array:
        reaction = self.scatter(lambda part: self._reaction(state, coefficient, part, cubed=True) @ self._tested)
        return self._linear @ state + reaction - self._rhs

    def state_derivative(self, state: Array, coefficient: Array) -> Array:
        rate = self.system.assemble_by(lambda part: self._reaction(state, coefficient, part, False) @ self._products)
        return self._linear_entries + 3.0 * rate

    def parameter_derivative(self, state: Array, coefficient: Array) -> Array:
        return self.coupling.assemble_by(lambda part: self._reaction(state, coefficient, part, True) @ self._products)

    @cached_property
    def _without_reaction(self) -> tuple[Array | None, float]:
        """The free nodes of the solution with no reaction, if a boundary pins it down, and an amplification.

        That is the most error that comes of residuals as large as the diagonal. The reaction only lowers it.
        """
        if len(self.free) == len(self.lift) and not self.exchange.nnz:
            return None, np.inf
        loads = np.column_stack([self._rhs - self._linear @ self.lift, self._diagonal])
        state, response = self.solver.inverse(self._linear_entries).solve(loads).T
        return state, float(np.abs(response).max())

    def _start(self, coefficient: Array) -> Array:
        """At each node, the root of f u/u₀ + eᵐu³ = f, where u₀ is the solution with no reaction."""
        state = self.lift.copy()
        saturation = np.cbrt(self._rhs / self.scatter(lambda part: coefficient[part] @ self._tested))
        linear = self._without_reaction[0]
        if linear is None:
            state[self.free] = np.where(saturation == 0.0, saturation.mean(), saturation)
        else:
            ratio = np.abs(np.divide(linear, saturation, out=np.zeros_like(linear), where=saturation != 0.0))
            state[self.free] = linear / (1.0 + ratio**1.8) ** (1 / 1.8)  # within 3 % of that root
        return state

    def _iterate(self, matrix: sparse.csr_array, residual: Array, cycle: Cycle | None) -> Array | None:
        """The Newton step by BiCGStab, which in 3D costs far less than a factorisation; None if it stalls."""
        size = np.linalg.norm(residual)
        relative = float(size / self._scale)
        tolerance = min(1e-2, max(0.1 * relative, 0.3 * TOLERANCE / relative))
        if cycle and (step := cycle.solve(matrix, residual[:, None], tolerance)) is not None:
            return step[:, 0]
        jacobi = sparse.diags_array(1.0 / matrix.diagonal())
        step, status = bicgstab(matrix, residual / size, rtol=tolerance, maxiter=300, M=jacobi)
        return step * size if status == 0 else None

    def _first_guess(self, coefficient: Array, near: Start | None) -> tuple[Array, Array, Factorisation | None]:
        """A state, its residual, and a factorisation that may still serve there."""
        if near is not None:
            residual = self._residual(near.state, coefficient)
            if np.linalg.norm(residual) < _NEAR * self._scale:
                return near.state, residual, near.factors
        state = self._start(coefficient)
        return state, self._residual(state, coefficient), None

    def _refined(self, state: Array, residual: Array, coefficient: Array) -> Array:
        """Exact Newton steps until the error is small too: behind a poor conductor, a small residual hides it."""
        allowed = ERROR * np.abs(state).max()
        for _ in range(_REFINEMENTS):
            if np.abs(residual / self._diagonal).max() <= allowed / self._without_reaction[1]:
                return state
            step, state = self.solver.inverse(self.state_derivative(state, coefficient)).solve(residual), state.copy()
            state[self.free] -= step
            if np.abs(step).max() <= allowed:
                return state
            residual = self._residual(state, coefficient)
        raise SolveError("Newton's method reached a small residual, but its steps stay large")

    def _solve(self, coefficient: Array, near: Start | None) -> PDESolution:
        coefficient *= self.mesh.volumes[:, None]
        state, residual, factors = self._first_guess(coefficient, near)
        error, cycle = np.linalg.norm(residual), None
        for _ in range(MAX_STEPS):
            if error <= TOLERANCE * self._scale:
                return PDESolution(self, self._refined(state, residual, coefficient), coefficient)
            if not np.isfinite(error):
                break
            lagged, step = factors is not None, None
            if factors is None:
                entries = self.state_derivative(state, coefficient)
                if self.mesh.dim == 3:
                    matrix = self.system.matrix(entries)
                    if cycle is None and is_large(len(residual), 3):
                        cycle = self.solver.cycle(matrix)
                    step = self._iterate(matrix, residual, cycle)
                if step is None:
                    factors = self.solver.factorise(entries)
            if factors is not None:
                step = factors.solve(residual)
            assert step is not None
            previous = error
            for damping in 0.5 ** np.arange(1 if lagged else 40):
                trial = state.copy()
                trial[self.free] -= damping * step
                trial_residual = self._residual(trial, coefficient)
                if (trial_error := np.linalg.norm(trial_residual)) < (1 - 1e-4 * damping) * error:
                    state, residual, error = trial, trial_residual, trial_error
                    break
            if error == previous and not lagged:
                break
            if error > _LAG_WHILE * previous:
                factors = None
        raise SolveError(f"Newton's method stopped at a relative residual of {error / self._scale:.1e}")
