"""Linear solves by whichever is cheaper: a factorisation, or in 3D multigrid."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from dinoed.arrays import Array
from dinoed.numerics.linalg.direct import DirectSolver, Factorisation
from dinoed.numerics.linalg.multigrid import BoundedSolver, Cycle, prolongations
from dinoed.resources import in_threads

ITERATE_FROM = 20_000  # unknowns in 3D
LARGE = 100_000  # from here a factorisation takes gigabytes, and is made only if the iteration fails
_UNKNOWNS_PER_COLUMN = 1500  # a factorisation costs as much as iterating on one column for every so many unknowns
_COLUMNS = 8  # that are iterated on together


class Inverse(Protocol):
    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """A⁻¹ rhs or A⁻ᵀ rhs, for rhs of shape (n,) or (n, columns)."""


def is_large(unknowns: int, dim: int) -> bool:
    return dim == 3 and unknowns > LARGE


class AdaptiveSolver:
    """For matrices of one CSR pattern. `typical` gives the entries of one, by which multigrid coarsens."""

    def __init__(self, pattern: sparse.csr_array, position: Array, typical: Callable[[], Array]) -> None:
        self._pattern, self._position, self._typical = pattern, position, typical
        self.iterates = position.shape[1] == 3 and len(position) > ITERATE_FROM

    def matrix(self, entries: Array) -> sparse.csr_array:
        return sparse.csr_array((entries, self._pattern.indices, self._pattern.indptr), shape=self._pattern.shape)

    @cached_property
    def _direct(self) -> DirectSolver:
        return DirectSolver(self._pattern, self._position)

    @cached_property
    def _transfers(self) -> list[sparse.csr_array]:
        typical = self.matrix(self._typical())
        return prolongations(sparse.csr_array(typical + typical.T))

    def set_up(self) -> None:
        """Do now what the first solve would."""
        getattr(self, "_transfers" if self.iterates else "_direct")

    def factorise(self, entries: Array) -> Factorisation:
        return self._direct.factorise(entries)

    def cycle(self, matrix: sparse.csr_array) -> Cycle | None:
        """None if its coarsest level is singular or not finite."""
        try:
            return Cycle(matrix, self._transfers)
        except RuntimeError:
            return None

    def inverse(self, entries: Array) -> Inverse:
        return _Iterated(self, entries) if self.iterates else self.factorise(entries)


class _Iterated:
    """Iterates until so many columns have been asked for that a factorisation pays."""

    def __init__(self, solver: AdaptiveSolver, entries: Array) -> None:
        self._solver, self._entries, self._asked = solver, entries, 0
        self._iterations: dict[bool, BoundedSolver | None] = {}
        self._factors: Factorisation | None = None

    def _iterate(self, rhs: Array, transpose: bool) -> Array | None:
        if transpose not in self._iterations:
            matrix = self._solver.matrix(self._entries)
            matrix = matrix.T.tocsr() if transpose else matrix
            cycle = self._solver.cycle(matrix)
            self._iterations[transpose] = BoundedSolver.of(matrix, cycle) if cycle else None
        iteration = self._iterations[transpose]
        if iteration is None:
            return None
        solution = np.empty(rhs.shape)

        def solved(first: int) -> bool:
            part = iteration.solve(np.ascontiguousarray(rhs[:, first : first + _COLUMNS], float))
            if part is not None:
                solution[:, first : first + _COLUMNS] = part
            return part is not None

        return solution if all(in_threads(solved, range(0, rhs.shape[1], _COLUMNS))) else None

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        columns = rhs.reshape(len(rhs), -1)
        self._asked += columns.shape[1]
        if self._factors is None:
            cheaper = is_large(len(rhs), 3) or self._asked * _UNKNOWNS_PER_COLUMN <= len(rhs)
            if cheaper and (solution := self._iterate(columns, transpose)) is not None:
                return solution.reshape(rhs.shape)
            self._factors = self._solver.factorise(self._entries)
        return self._factors.solve(rhs, transpose)
