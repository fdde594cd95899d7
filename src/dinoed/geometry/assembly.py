"""P1 assembly. What does not change between samples is done once; the rest is one sparse product per matrix."""

import math

import numpy as np
import skfem
from scipy import sparse

from dinoed.arrays import Array, Indices
from dinoed.geometry.mesh import Mesh


def simplex_mass(vertices: int) -> Array:
    """∫ φᵢ φⱼ over a simplex of unit measure."""
    return (1.0 + np.eye(vertices)) / (vertices * (vertices + 1))


def _sum_blocks(size: int, simplices: Indices, blocks: Array) -> sparse.csr_array:
    rows, columns = np.broadcast_arrays(simplices[:, :, None], simplices[:, None, :])
    return sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))


def rows_of(columns: Indices, entries: Array, width: int) -> sparse.csr_array:
    """The matrix whose row r has entries[r] at columns[r]."""
    starts = np.arange(0, columns.size + 1, columns.shape[1])
    return sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=(len(columns), width))


def mass_matrix(mesh: Mesh, simplices: Indices | None = None) -> sparse.csr_array:
    """∫ u v over the mesh, or over some of its cells or facets (given as vertices)."""
    simplices = mesh.cells if simplices is None else simplices
    edges = mesh.points[simplices[:, 1:]] - mesh.points[simplices[:, :1]]
    measure = np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))) / math.factorial(edges.shape[1])
    return _sum_blocks(len(mesh.points), simplices, measure[:, None, None] * simplex_mass(simplices.shape[1]))


def lumped_mass(mesh: Mesh, per_cell: Array | float = 1.0) -> Array:
    """∫ f φᵢ for an f that is constant on each cell."""
    shares = np.repeat(per_cell * mesh.volumes / (mesh.dim + 1), mesh.dim + 1)
    return np.bincount(mesh.cells.ravel(), shares, len(mesh.points))


def mass_root(mesh: Mesh) -> sparse.csr_array:
    """L (n, cells × vertices) with L Lᵀ = M exactly, from the Cholesky factor of each cell's mass matrix."""
    blocks = np.sqrt(mesh.volumes)[:, None, None] * np.linalg.cholesky(simplex_mass(mesh.dim + 1))
    noise = np.arange(mesh.cells.size).reshape(mesh.cells.shape)
    rows, columns = np.broadcast_arrays(mesh.cells[:, :, None], noise[:, None, :])
    root = sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())))
    root.eliminate_zeros()
    return root


def cell_stiffness(mesh: Mesh, tensor: Array | None = None) -> Array:
    """∫ Θ∇φᵢ·∇φⱼ on each cell, (cells, vertices, vertices)."""
    flux = mesh.gradients if tensor is None else mesh.gradients @ tensor
    return mesh.volumes[:, None, None] * (flux @ mesh.gradients.transpose(0, 2, 1))


def stiffness_matrix(mesh: Mesh, tensor: Array | None = None) -> sparse.csr_array:
    return _sum_blocks(len(mesh.points), mesh.cells, cell_stiffness(mesh, tensor))


def quadrature(dim: int) -> tuple[Array, Array]:
    """The hat functions (vertices, points) and weights (summing to 1) of a rule exact to degree 4."""
    element = skfem.ElementTriP1() if dim == 2 else skfem.ElementTetP1()
    # scikit-fem's "order 4" tetrahedron rule has a negative weight, which would not keep exp(m) positive
    points, weights = skfem.quadrature.get_quadrature(element, 4 if dim == 2 else 5)
    return np.vstack([1.0 - points.sum(axis=0), points]), weights / weights.sum()


class FixedPattern:
    """Sums per-cell blocks (cells, vertices, vertices) into the submatrix at these rows and columns."""

    def __init__(self, mesh: Mesh, rows: Indices, columns: Indices) -> None:
        def renumber(kept: Indices) -> Indices:
            number = np.full(len(mesh.points), -1)
            number[kept] = np.arange(len(kept))
            return number[mesh.cells]

        i, j = (a.ravel() for a in np.broadcast_arrays(renumber(rows)[:, :, None], renumber(columns)[:, None, :]))
        used = np.flatnonzero((i >= 0) & (j >= 0))
        keys, slot = np.unique(i[used] * len(columns) + j[used], return_inverse=True)
        self._gather = sparse.csc_array(
            (np.ones(len(used)), (slot.astype(np.int32), used.astype(np.int32))), shape=(len(keys), len(i))
        )
        self._rows, self._columns = np.divmod(keys, len(columns))
        self.pattern = sparse.csr_array(
            (np.ones(len(keys)), (self._rows.astype(np.int32), self._columns.astype(np.int32))),
            shape=(len(rows), len(columns)),
        )

    def assemble(self, blocks: Array) -> Array:
        """The CSR entries."""
        return self._gather @ blocks.ravel()

    def entries(self, submatrix: sparse.sparray) -> Array:
        """Another matrix's entries, in this pattern's order."""
        return np.asarray(sparse.csr_array(submatrix)[self._rows, self._columns], dtype=float)

    def matrix(self, entries: Array) -> sparse.csr_array:
        return sparse.csr_array((entries, self.pattern.indices, self.pattern.indptr), shape=self.pattern.shape)
