"""A sparse direct solver for many matrices of one pattern and many right-hand sides.

SciPy's SuperLU repeats its symbolic work for every matrix and solves column by column; `benchmarks/solvers.py`
measures the difference. Meant for the coercive matrices of finite elements: there is no pivoting between fronts.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, even_slices
from dinoed.errors import SolveError
from dinoed.numerics.linalg import frontal
from dinoed.numerics.linalg.dissection import analyse
from dinoed.resources import in_threads

_AT_ONCE = 10_000_000  # entries of the right-hand sides; a larger block is solved in parts, side by side


class DirectSolver:
    """The analysed pattern of a CSR matrix whose unknowns sit at `position` (n, dim).

    If all its matrices are `symmetric`, their factors take about half the memory.
    """

    def __init__(self, pattern: sparse.csr_array, position: Array, symmetric: bool = False) -> None:
        self.order, self.fronts = analyse(pattern, position, symmetric)
        self.rank, self.symmetric = np.argsort(self.order), symmetric

    def factorise(self, data: Array) -> "Factorisation":
        """Factorise the matrix that has the pattern and these CSR entries."""
        factors = np.empty(self.fronts.storage)
        try:
            frontal.factorise(self.fronts, data, factors, np.empty(self.fronts.workspace))
        except np.linalg.LinAlgError as error:
            raise SolveError(f"the matrix is singular or not finite ({error})") from error
        return Factorisation(self, factors)


@dataclass(frozen=True)
class Factorisation:
    solver: DirectSolver
    factors: Array

    def _solve(self, rhs: Array, transpose: bool) -> Array:
        solver = self.solver
        x = np.ascontiguousarray(rhs.reshape(len(rhs), -1).take(solver.order, axis=0), dtype=np.float64)
        frontal.solve(solver.fronts, self.factors, x, transpose, solver.symmetric)
        return x.take(solver.rank, axis=0).reshape(rhs.shape)

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """A⁻¹ rhs or A⁻ᵀ rhs, for rhs of shape (n,) or (n, columns)."""
        if rhs.size <= _AT_ONCE or rhs.ndim == 1:
            return self._solve(rhs, transpose)
        solution = np.empty(rhs.shape)

        def solve_part(columns: slice) -> None:
            solution[:, columns] = self._solve(rhs[:, columns], transpose)

        in_threads(solve_part, even_slices(rhs.shape[1], _AT_ONCE // len(rhs)))
        return solution


def factorise(matrix: sparse.sparray, position: Array, symmetric: bool = False) -> Factorisation:
    """Analyse and factorise one matrix."""
    matrix = sparse.csr_array(matrix)
    matrix.sum_duplicates()
    return DirectSolver(matrix, position, symmetric).factorise(matrix.data)
