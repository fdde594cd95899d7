"""BiCGStab with algebraic multigrid, whose cost grows only as the mesh does.

PyAMG coarsens once per mesh. The cycle is ours, because PyAMG's takes one right-hand side at a time.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from dinoed.arrays import Array, Indices
from dinoed.numerics.linalg.compiled import compiled

RESIDUAL = 1e-9  # relative
ERROR = 1e-6  # the bound on any unknown's, as a share of the largest
_COARSEST, _MOST_ITERATIONS, _REFINEMENTS = 1500, 60, 3


def prolongations(matrix: sparse.csr_array) -> list[sparse.csr_array]:
    """By smoothed aggregation, finest first, for matrices that resemble this symmetric one."""
    import pyamg  # slow to import, and only large meshes need it

    own = sparse.csr_array((matrix.data.copy(), matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)))
    hierarchy = pyamg.smoothed_aggregation_solver(
        own,
        strength=("symmetric", {"theta": 0.02}),
        smooth=("jacobi", {"filter_entries": True, "weighting": "local"}),  # the default weight is a random estimate
        improve_candidates=None,
        max_coarse=_COARSEST,
    )
    return [sparse.csr_array(level.P, dtype=np.float32) for level in hierarchy.levels[:-1]]


@compiled
def _sweep(starts: Indices, columns: Indices, entries: Array, scale: Array, rhs: Array, x: Array, back: bool) -> None:
    """Gauss–Seidel on x (n, k). Four right-hand sides at a time keep their sums in registers."""
    size, width = x.shape
    for step in range(size):
        i = size - 1 - step if back else step
        first, stop = np.uintp(starts[i]), np.uintp(starts[i + 1])
        for c in range(0, width - 3, 4):
            r0, r1, r2, r3 = rhs[i, c], rhs[i, c + 1], rhs[i, c + 2], rhs[i, c + 3]
            for e in range(first, stop):
                known = x[np.uintp(columns[e]), c:]
                r0 -= entries[e] * known[0]
                r1 -= entries[e] * known[1]
                r2 -= entries[e] * known[2]
                r3 -= entries[e] * known[3]
            x[i, c] += scale[i] * r0
            x[i, c + 1] += scale[i] * r1
            x[i, c + 2] += scale[i] * r2
            x[i, c + 3] += scale[i] * r3
        for c in range(width - width % 4, width):
            residual = rhs[i, c]
            for e in range(first, stop):
                residual -= entries[e] * x[np.uintp(columns[e]), np.uintp(c)]
            x[i, c] += scale[i] * residual


@dataclass(frozen=True, eq=False)
class _Level:
    matrix: sparse.csr_array
    scale: Array  # 1 / its diagonal
    prolongation: sparse.csr_array

    def relax(self, rhs: Array, x: Array, back: bool) -> None:
        _sweep(self.matrix.indptr, self.matrix.indices, self.matrix.data, self.scale, rhs, x, back)


class Cycle:
    """A V-cycle for one matrix, in single precision. It also serves matrices that are close to that one."""

    def __init__(self, matrix: sparse.csr_array, transfers: list[sparse.csr_array]) -> None:
        self._levels, self._unit = [], float(np.abs(matrix.diagonal()).mean())
        matrix = (matrix / self._unit).astype(np.float32)
        for prolongation in transfers:
            self._levels.append(_Level(matrix, 1 / matrix.diagonal(), prolongation))
            matrix = prolongation.T.tocsr() @ (matrix @ prolongation)
        self._coarsest = splu(matrix.tocsc())

    def _descend(self, depth: int, rhs: Array) -> Array:
        if depth == len(self._levels):
            return self._coarsest.solve(rhs)
        level, x = self._levels[depth], np.zeros_like(rhs)
        level.relax(rhs, x, back=False)
        x += level.prolongation @ self._descend(depth + 1, level.prolongation.T @ (rhs - level.matrix @ x))
        level.relax(rhs, x, back=True)
        return x

    def solve(self, matrix: sparse.csr_array, rhs: Array, tolerance: float, scaled: bool = False) -> Array | None:
        """matrix⁻¹ rhs (n, k), each column to this relative residual; None if the iteration stalls.

        If `scaled`, each equation is divided by its diagonal, so that those of a poor conductor count as any other.
        """
        units = matrix.diagonal()[:, None] if scaled else 1.0
        rhs = rhs / units
        sizes = np.linalg.norm(rhs, axis=0)
        sizes[sizes == 0] = 1.0

        def multiply(flat: Array) -> Array:
            return (matrix @ flat.reshape(rhs.shape) / units).ravel()

        def precondition(flat: Array) -> Array:
            guess = self._descend(0, (flat.reshape(rhs.shape) * units).astype(np.float32)).ravel()
            return np.divide(guess, self._unit, dtype=float)

        system, inverse = (LinearOperator((rhs.size,) * 2, each, dtype=float) for each in (multiply, precondition))
        flat, status = bicgstab(
            system, (rhs / sizes).ravel(), rtol=0.0, atol=tolerance, maxiter=_MOST_ITERATIONS, M=inverse
        )
        return flat.reshape(rhs.shape) * sizes if status == 0 else None


@dataclass(frozen=True, eq=False)
class BoundedSolver:
    """Iterates until the error is bounded. A small residual is not enough: clay around gravel amplifies it.

    For a matrix A with diagonal D and no negative entry in its inverse, as diffusion gives, a z with A z ≥ θ D·1 bounds
    the error of a residual r by max(z) / θ · max |D⁻¹r|. For other matrices this is an estimate.
    """

    matrix: sparse.csr_array
    cycle: Cycle
    amplification: float  # max(z) / θ

    @classmethod
    def of(cls, matrix: sparse.csr_array, cycle: Cycle) -> "BoundedSolver | None":
        """None if the cycle cannot find such a z."""
        diagonal = matrix.diagonal()[:, None]
        response = cycle.solve(matrix, diagonal, 0.9 / np.sqrt(len(diagonal)), scaled=True)
        if response is None or not (least := (matrix @ response / diagonal).min()) > 0:
            return None
        return cls(matrix, cycle, np.abs(response).max() / least)

    def solve(self, rhs: Array) -> Array | None:
        """matrix⁻¹ rhs (n, k), within `RESIDUAL` and `ERROR`; None if that cannot be reached."""
        solution, diagonal = self.cycle.solve(self.matrix, rhs, RESIDUAL), self.matrix.diagonal()[:, None]
        for left in reversed(range(_REFINEMENTS + 1)):
            if solution is None:
                break
            residual = rhs - self.matrix @ solution
            bound = self.amplification * np.abs(residual / diagonal).max(axis=0)
            excess = (bound / (ERROR * np.abs(solution).max(axis=0) + 1e-300)).max()
            if excess <= 1:
                return solution
            change = self.cycle.solve(self.matrix, residual, 0.1 / excess, scaled=True) if left else None
            solution = None if change is None else solution + change
        return None
