"""A sparse direct solver for many matrices of one pattern and many right-hand sides.

SciPy's SuperLU repeats its symbolic work for every matrix and solves column by column; `benchmarks/solvers.py`
measures the difference. Meant for the coercive matrices of finite elements: there is no pivoting between fronts.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dinoed.arrays import Array
from dinoed.errors import SolveError
from dinoed.linalg import frontal
from dinoed.linalg.dissection import analyse


class DirectSolver:
    """The analysed pattern of a CSR matrix whose unknowns sit at `position` (n, dim)."""

    def __init__(self, pattern: sparse.csr_array, position: Array) -> None:
        self.order, self.fronts = analyse(pattern, position)
        self.rank = np.argsort(self.order)
        self._work = np.empty(self.fronts.workspace)

    def factorise(self, data: Array) -> "Factorisation":
        """Factorise the matrix that has the pattern and these CSR entries."""
        factors = np.empty(self.fronts.block_start[-1])
        try:
            frontal.factorise(self.fronts, data, factors, self._work)
        except np.linalg.LinAlgError as error:
            raise SolveError(f"the matrix is singular or not finite ({error})") from error
        return Factorisation(self, factors)


@dataclass(frozen=True)
class Factorisation:
    solver: DirectSolver
    factors: Array

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """A⁻¹ rhs or A⁻ᵀ rhs, for rhs of shape (n,) or (n, columns)."""
        x = np.ascontiguousarray(rhs.reshape(len(rhs), -1).take(self.solver.order, axis=0), dtype=np.float64)
        frontal.solve(self.solver.fronts, self.factors, x, transpose)
        return x.take(self.solver.rank, axis=0).reshape(rhs.shape)


def factorise(matrix: sparse.sparray, position: Array) -> Factorisation:
    """Analyse and factorise one matrix."""
    matrix = sparse.csr_array(matrix)
    matrix.sum_duplicates()
    return DirectSolver(matrix, position).factorise(matrix.data)
