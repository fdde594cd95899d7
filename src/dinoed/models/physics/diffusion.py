"""Steady diffusion or Darcy flow: −∇·(k eᵐ ∇u) = f."""

import numpy as np

from dinoed.arrays import Array
from dinoed.models.physics.pde import Forcing, PDESolution, ScalarPDE, Start
from dinoed.numerics.geometry.assembly import cell_stiffness
from dinoed.numerics.geometry.mesh import Mesh


class Diffusion(ScalarPDE):
    """`conductivity` is k: one number, or one per cell.

    States are solved for above a `datum` among the boundary's values, so that their level costs no digits.
    """

    def __init__(self, mesh: Mesh, forcing: Forcing, sensors: Array, conductivity: Array | float = 1.0) -> None:
        super().__init__(mesh, forcing, sensors)
        self._stiffness = np.reshape(conductivity, (-1, 1, 1)) * cell_stiffness(mesh)
        self.datum = self._level(forcing)
        lift = np.zeros_like(self.lift)
        lift[forcing.fixed] = forcing.fixed_values - self.datum
        self._lift_flux = self._flux(lift)
        self._rhs = (self.load - self.exchange @ (lift + self.datum))[self.free]
        self._exchange = self.system.entries(self.exchange[self.free][:, self.free])

    def _level(self, forcing: Forcing) -> float:
        """The lowest fixed value, or else the mean that the exchange with the outside brings about."""
        if len(forcing.fixed):
            return float(np.min(forcing.fixed_values))
        return float(self.load.sum() / self.exchange.sum()) if self.exchange.count_nonzero() else 0.0

    def _flux(self, state: Array, part: slice = slice(None)) -> Array:
        corners = state[self.mesh.cells[part]]
        return np.einsum("cij,cj->ci", self._stiffness[part], corners - corners[:, :1])

    def right_side(self, coefficient: Array) -> Array:
        """The load on the free nodes, with what the fixed values add to it, for the state above the datum."""
        means = coefficient @ self.weights
        return self._rhs - self.scatter(lambda part: means[part, None] * self._lift_flux[part])

    def _solve(self, coefficient: Array, near: Start | None) -> PDESolution:
        inverse = self.solver.inverse(self.state_derivative(self.lift, coefficient))
        state = self.lift.copy()
        state[self.free] = self.datum + inverse.solve(self.right_side(coefficient))
        return PDESolution(self, state, coefficient, inverse)

    def state_derivative(self, state: Array, coefficient: Array) -> Array:
        means = coefficient @ self.weights
        return self.system.assemble_by(lambda part: means[part, None, None] * self._stiffness[part]) + self._exchange

    def parameter_derivative(self, state: Array, coefficient: Array) -> Array:
        tested = (self.hats * self.weights).T
        return self.coupling.assemble_by(
            lambda part: np.einsum("ci,cj->cij", self._flux(state, part), coefficient[part] @ tested)
        )
