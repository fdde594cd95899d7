"""P1 assembly. What does not change between samples is done once."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, Indices
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.numerics.linalg.compiled import compiled


@compiled
def _add_at(sums: Array, places: Indices, terms: Array) -> None:
    for at in range(len(places)):
        sums[np.uintp(places[at])] += terms[at]


def add_at(sums: Array, places: Indices, terms: Array) -> None:
    """`np.add.at`, several times faster. The places are not checked."""
    _add_at(sums, places.ravel(), terms.reshape(places.size))


def simplex_mass(vertices: int) -> Array:
    """∫ φᵢ φⱼ over a simplex of unit measure."""
    return (1.0 + np.eye(vertices)) / (vertices * (vertices + 1))


def _sum_blocks(size: int, simplices: Indices, blocks: Array) -> sparse.csr_array:
    vertices = simplices.astype(np.int32)
    rows, columns = np.broadcast_arrays(vertices[:, :, None], vertices[:, None, :])
    return sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))


def rows_of(columns: Indices, entries: Array, width: int) -> sparse.csr_array:
    """The matrix whose row r has entries[r] at columns[r]."""
    starts = np.arange(0, columns.size + 1, columns.shape[1])
    return sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=(len(columns), width))


def mass_matrix(mesh: Mesh, simplices: Indices | None = None) -> sparse.csr_array:
    """∫ u v over the mesh, or over some of its cells or facets (given as vertices)."""
    if simplices is None:
        simplices, measure = mesh.cells, mesh.volumes
    else:
        edges = mesh.points[simplices[:, 1:]] - mesh.points[simplices[:, :1]]
        measure = np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))) / math.factorial(edges.shape[1])
    return _sum_blocks(len(mesh.points), simplices, measure[:, None, None] * simplex_mass(simplices.shape[1]))


def lumped_mass(mesh: Mesh, per_cell: Array | float = 1.0) -> Array:
    """∫ f φᵢ for an f that is constant on each cell."""
    shares = np.repeat(per_cell * mesh.volumes / (mesh.dim + 1), mesh.dim + 1)
    return np.bincount(mesh.cells.ravel(), shares, len(mesh.points))


def white_load(mesh: Mesh, rng: np.random.Generator) -> Array:
    """A draw from N(0, M), from the Cholesky factor of each cell's mass matrix."""
    root, load = np.linalg.cholesky(simplex_mass(mesh.dim + 1)), np.zeros(len(mesh.points))
    for part in mesh.parts:
        cells = mesh.cells[part]
        add_at(load, cells, np.sqrt(mesh.volumes[part, None]) * (rng.standard_normal(cells.shape) @ root.T))
    return load


def cell_stiffness(mesh: Mesh, tensor: Array | None = None) -> Array:
    """∫ Θ∇φᵢ·∇φⱼ on each cell, (cells, vertices, vertices)."""
    flux = mesh.gradients if tensor is None else mesh.gradients @ tensor
    return mesh.volumes[:, None, None] * (flux @ mesh.gradients.transpose(0, 2, 1))


def stiffness_matrix(mesh: Mesh, tensor: Array | None = None) -> sparse.csr_array:
    return _sum_blocks(len(mesh.points), mesh.cells, cell_stiffness(mesh, tensor))


def quadrature(dim: int) -> tuple[Array, Array]:
    """The hat functions (vertices, points) and weights (summing to 1) of a rule exact to degree 4."""
    import skfem  # slow to import

    element = skfem.ElementTriP1() if dim == 2 else skfem.ElementTetP1()
    # scikit-fem's "order 4" tetrahedron rule has a negative weight, which would not keep exp(m) positive
    points, weights = skfem.quadrature.get_quadrature(element, 4 if dim == 2 else 5)
    return np.vstack([1.0 - points.sum(axis=0), points]), weights / weights.sum()


class FixedPattern:
    """Sums per-cell blocks (cells, vertices, vertices) into the submatrix at these rows and columns."""

    def __init__(self, mesh: Mesh, rows: Indices, columns: Indices) -> None:
        self.pattern = sparse.csr_array(mesh.adjacency[rows][:, columns], dtype=float)
        self.pattern.sort_indices()
        self._rows = np.repeat(np.arange(len(rows), dtype=np.int32), np.diff(self.pattern.indptr))
        self._columns, self._parts = self.pattern.indices, mesh.parts
        keys = self._rows.astype(np.int64) * len(columns) + self._columns
        row_of, column_of = np.full((2, len(mesh.points)), -1)
        row_of[rows], column_of[columns] = np.arange(len(rows)), np.arange(len(columns))
        self._slots = np.empty((*mesh.cells.shape, mesh.dim + 1), np.int32)  # what is left out goes after the last
        for part in mesh.parts:
            i, j = row_of[mesh.cells[part, :, None]], column_of[mesh.cells[part, None, :]]
            self._slots[part] = np.where((i >= 0) & (j >= 0), np.searchsorted(keys, i * len(columns) + j), len(keys))

    def assemble_by(self, blocks: Callable[[slice], Array]) -> Array:
        """The CSR entries, from the blocks of a few cells at a time."""
        entries = np.zeros(self.pattern.nnz + 1)
        for part in self._parts:
            add_at(entries, self._slots[part], blocks(part))
        return entries[:-1]

    def assemble(self, blocks: Array) -> Array:
        """The CSR entries."""
        return self.assemble_by(lambda part: blocks[part])

    def entries(self, submatrix: sparse.sparray) -> Array:
        """Another matrix's entries, in this pattern's order."""
        return np.asarray(sparse.csr_array(submatrix)[self._rows, self._columns], dtype=float)

    def matrix(self, entries: Array) -> sparse.csr_array:
        return sparse.csr_array((entries, self.pattern.indices, self.pattern.indptr), shape=self.pattern.shape)
