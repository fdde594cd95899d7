"""A model seen through fixed combinations of its readings."""

from dataclasses import dataclass

from scipy import sparse

from dinoed.arrays import Array
from dinoed.models.physics.protocol import ForwardModel, Solution


@dataclass(frozen=True, eq=False)
class ProjectedSolution:
    whole: Solution
    matrix: sparse.csr_array

    @property
    def values(self) -> Array:
        return self.matrix @ self.whole.values

    def tangent(self, directions: Array) -> Array:
        return self.matrix @ self.whole.tangent(directions)

    def adjoint(self, weights: Array) -> Array:
        return self.whole.adjoint(self.matrix.T @ weights)


@dataclass(frozen=True, eq=False)
class _ProjectedModel:
    whole: ForwardModel
    matrix: sparse.csr_array

    def solve(self, parameter: Array) -> Solution:
        return ProjectedSolution(self.whole.solve(parameter), self.matrix)


def projected(model: ForwardModel, matrix: sparse.csr_array | None) -> ForwardModel:
    """The model whose outputs are matrix · F; the model itself for None."""
    return model if matrix is None else _ProjectedModel(model, matrix)
