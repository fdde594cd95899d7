"""Transport as exchange between neighbours: (L c)ᵢ = Σ rate · (cᵢ − c_donor), over the links that feed node i.

Every edge is a link in each direction. One more link per node has clean water as its donor: inflow and decay.
Water that leaves the aquifer, or goes into or out of storage, has the node's own concentration and needs no link.
"""

import itertools

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, Indices
from dinoed.numerics.geometry.assembly import rows_of
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.numerics.linalg.direct import DirectSolver, Factorisation


class Edges:
    """The edges of a mesh, each from its `tail` to its `head`, and the sides of the cells that lie on them."""

    def __init__(self, mesh: Mesh) -> None:
        size = len(mesh.points)
        first, second = np.array(list(itertools.combinations(range(mesh.dim + 1), 2))).T
        starts, stops = mesh.cells[:, first], mesh.cells[:, second]  # (cells, sides)
        keys, edge = np.unique(np.minimum(starts, stops) * size + np.maximum(starts, stops), return_inverse=True)
        self.tail, self.head = np.divmod(keys, size)
        self.of_side = edge.reshape(starts.shape)
        self.incidence = rows_of(np.column_stack([self.tail, self.head]), np.tile([1.0, -1.0], len(keys)), size)
        # Galerkin's conductance of a side for a tensor D is −∫ ∇φᵢ·D∇φⱼ = left · D right
        self.left = -mesh.volumes[:, None, None] * mesh.gradients[:, first]
        self.right = mesh.gradients[:, second]
        self.isotropic = np.einsum("csx,csx->cs", self.left, self.right)
        along = mesh.points[np.maximum(starts, stops)] - mesh.points[np.minimum(starts, stops)]
        self.face = self.isotropic[..., None] * along  # (cells, sides, dim): q · face is the flow along the side
        length = np.linalg.norm(along, axis=2)
        self.area = mesh.dim / len(first) * mesh.volumes[:, None] / length  # a face's size, whatever the angles
        self.cell_size = length.max(axis=1)
        self.valence = np.bincount(self.of_side.ravel())

    def total(self, per_side: Array) -> Array:
        """Sum (cells, sides) into the edges."""
        return np.bincount(self.of_side.ravel(), per_side.ravel())

    def total_matrix(self, slopes: Array) -> sparse.csr_array:
        """The derivative (edges, cells × dim) of `total`, from each side's slopes (cells, sides, dim)."""
        cells, sides, dim = slopes.shape
        columns = np.broadcast_to(self.of_side[:, None], (cells, dim, sides)).reshape(-1, sides)
        return sparse.csr_array(rows_of(columns, slopes.transpose(0, 2, 1), len(self.tail)).T)


class Links:
    """The links into the nodes that are not `held`, in the order of those nodes."""

    def __init__(self, mesh: Mesh, edges: Edges, held: Indices) -> None:
        size = len(mesh.points)
        self.free = np.setdiff1d(np.arange(size), held)
        receiver = np.concatenate([edges.tail, edges.head, np.arange(size)])
        donor = np.concatenate([edges.head, edges.tail, np.full(size, size)])
        order = np.lexsort((donor, receiver))
        self.order = order[np.isin(receiver[order], self.free)]  # picks from [into tails, into heads, clean water]
        self._receiver, self._donor = receiver[self.order], donor[self.order]
        self._starts = np.append(np.searchsorted(self._receiver, self.free), len(self.order))
        self.totals = self._by_receiver(np.ones(len(self.order)))  # (free, links): rates to the diagonal of L

        number = np.full(size + 1, -1)
        number[self.free] = np.arange(len(self.free))
        self._inner = np.flatnonzero(number[self._donor] >= 0)
        rows = np.append(number[self._receiver[self._inner]], number[self.free])
        columns = np.append(number[self._donor[self._inner]], number[self.free])
        self._csr_order = np.lexsort((columns, rows))
        self._solver = DirectSolver(sparse.csr_array((np.ones(len(rows)), (rows, columns))), mesh.points[self.free])

    def _by_receiver(self, per_link: Array) -> sparse.csr_array:
        return sparse.csr_array((per_link, np.arange(len(per_link)), self._starts))

    def contrasts(self, concentration: Array) -> sparse.csr_array:
        """The matrix (free, links) that takes rates to L c, for c on all nodes."""
        return self._by_receiver(concentration[self._receiver] - np.append(concentration, 0.0)[self._donor])

    def factorise(self, rates: Array, inertia: Array | float = 0.0) -> Factorisation:
        """Of L + diag(inertia) on the free nodes. It is diagonally dominant or coercive, so it needs no pivoting."""
        entries = np.append(-rates[self._inner], self.totals @ rates + inertia)
        return self._solver.factorise(entries[self._csr_order])
