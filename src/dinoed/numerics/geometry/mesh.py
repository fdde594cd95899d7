"""Simplicial meshes: the unit square and cube, named groups, and point location."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.schema import suggest

_PART = 4096
NO_GROUPS = "the mesh has no physical groups. In Gmsh, define Physical Curves and Surfaces (and Volumes in 3D)."


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles or tetrahedra. A P1 field is an array over `points`."""

    points: Array  # (n, dim)
    cells: Indices  # (cells, dim + 1)
    boundaries: dict[str, Indices] = field(default_factory=dict)  # name → facets (count, dim), as vertices
    zones: dict[str, Indices] = field(default_factory=dict)  # name → cell numbers
    warnings: tuple[str, ...] = ()  # about the file or the outline that it came from
    boundary_faults: dict[str, str] = field(default_factory=dict)  # name → why that group cannot be used
    zone_faults: dict[str, str] = field(default_factory=dict)
    why_no_groups: str = NO_GROUPS  # the cause and the remedy, for a mesh that has none
    digested_groups: tuple[dict[str, Indices], dict[str, Indices]] | None = None  # see identity_groups

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def has_groups(self) -> bool:
        """Files put what is in no group under the number 0."""
        return bool({*self.boundaries, *self.zones} - {"0"})

    def boundary(self, name: str | int) -> Indices:
        """The facets of a boundary group, by name or number. A DinoedError says why there are none to use."""
        return self._group("boundary group", str(name), self.boundaries, self.boundary_faults)

    def zone(self, name: str | int) -> Indices:
        """The cells of a zone, by name or number. A DinoedError says why there are none to use."""
        return self._group("zone", str(name), self.zones, self.zone_faults)

    def identity_groups(self, boundaries: Iterable[str], zones: Iterable[str]) -> list[str | Indices]:
        """The names and members to digest for a problem that uses these groups.

        Stored identities digest a view of a Gmsh file in which some groups lack members. That view is kept wherever
        it has all of the groups in use right, so that those problems keep their samples and checkpoints.
        """
        whole = self.boundaries, self.zones
        stored = self.digested_groups or whole
        is_right = all(
            name in view and np.array_equal(view[name], groups[name])
            for view, groups, used in zip(stored, whole, (boundaries, zones), strict=True)
            for name in groups.keys() & used
        )
        kinds = stored if is_right else whole
        return [part for kind in kinds for name in sorted(kind) for part in (name, kind[name])]

    def _group(self, what: str, name: str, groups: dict[str, Indices], faults: dict[str, str]) -> Indices:
        if name in faults:
            raise DinoedError(f"the {what} {name!r} cannot be used: {faults[name]}")
        if name in groups and len(groups[name]):
            return groups[name]
        if name in groups:
            raise DinoedError(f"the {what} {name!r} is empty.")
        cause_is_known = not groups and self.why_no_groups != NO_GROUPS
        if cause_is_known or not self.has_groups:
            raise DinoedError(f"there is no {what} {name!r}: {self.why_no_groups}")
        known = ", ".join(groups) or "none"
        raise DinoedError(f"the mesh has no {what} {name!r}; it has: {known}.{suggest(name, groups)}")

    @property
    def parts(self) -> list[slice]:
        """The cells, in runs so short that arrays over them stay in the processor's cache."""
        return [slice(first, first + _PART) for first in range(0, len(self.cells), _PART)]

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """(n, n): true where two points share a cell."""
        starts = np.arange(0, self.cells.size + 1, self.dim + 1, dtype=np.int32)
        entries = np.ones(self.cells.size, bool), self.cells.ravel().astype(np.int32), starts
        incidence = sparse.csr_array(entries, shape=(len(self.cells), len(self.points)))
        return incidence.T.tocsr() @ incidence

    @property
    def edges(self) -> Array:
        """The edges from each cell's first vertex, (cells, dim, dim). Differences, so large offsets do no harm."""
        return self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]

    @cached_property
    def volumes(self) -> Array:
        return np.abs(np.linalg.det(self.edges)) / math.factorial(self.dim)

    @cached_property
    def centres(self) -> Array:
        return np.concatenate([self.points[self.cells[part]].mean(axis=1) for part in self.parts])

    @cached_property
    def _centre_tree(self) -> tuple[KDTree, float]:
        """With the farthest that a vertex is from its cell's centre."""
        reach = (self.points[self.cells[part]] - self.centres[part, None] for part in self.parts)
        return KDTree(self.centres), max(np.linalg.norm(each, axis=2).max() for each in reach)

    @cached_property
    def gradients(self) -> Array:
        """The gradients of the hat functions, (cells, dim + 1, dim)."""
        inverse = np.linalg.inv(self.edges).transpose(0, 2, 1)
        return np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)

    @cached_property
    def skfem(self) -> Any:
        """The same mesh for scikit-fem, moved to the origin."""
        import skfem  # slow to import

        kind = skfem.MeshTri if self.dim == 2 else skfem.MeshTet
        shifted = self.points - self.points.min(axis=0)
        return kind(np.ascontiguousarray(shifted.T), np.ascontiguousarray(self.cells.T), sort_t=False)

    @cached_property
    def outline(self) -> Indices:
        """All boundary facets, as vertices."""
        return self.skfem.facets[:, self.skfem.boundary_facets()].T

    def locate(self, points: Array) -> tuple[Indices, Array]:
        """The cell of each point (-1 outside the mesh) and its barycentric coordinates there."""
        tree, radius = self._centre_tree
        cell = np.full(len(points), -1, dtype=np.intp)
        weights = np.zeros((len(points), self.dim + 1))

        def try_cells(which: Indices, near: Indices, margin: float = -1e-8) -> None:
            offset = points[which, None] - self.points[self.cells[near, 0]]
            barycentric = np.einsum("pcvx,pcx->pcv", self.gradients[near], offset)
            barycentric[..., 0] += 1.0
            best = np.arange(len(which)), barycentric.min(axis=2).argmax(axis=1)
            inside = barycentric[best].min(axis=1) > margin
            cell[which[inside]], weights[which[inside]] = near[best][inside], barycentric[best][inside]

        nearest = list(range(1, min(12, len(self.cells)) + 1))
        for chunk in np.array_split(np.arange(len(points)), len(points) // 50_000 + 1):
            try_cells(chunk, tree.query(points[chunk], k=[1])[1], margin=1e-8)  # clearly inside, so in no other
            rest = chunk[cell[chunk] < 0]
            try_cells(rest, tree.query(points[rest], k=nearest)[1])
        for point in np.flatnonzero(cell < 0):  # beside slim cells the nearest centres can mislead
            if near := tree.query_ball_point(points[point], 1.01 * radius):
                try_cells(np.array([point]), np.array([near]))
        return cell, weights

    def holds(self, points: Array, layers: Indices | None = None) -> Array:
        """A mask of the points that are inside. It has no layers."""
        return self.locate(points)[0] >= 0

    def why_outside(self, point: Array, layer: int = 1) -> str:
        """As the rest of a sentence about the point."""
        low, high = self.points.min(axis=0), self.points.max(axis=0)
        spans = ", ".join(f"{axis} {a:.10g} to {b:.10g}" for axis, a, b in zip("xyz", low, high, strict=False))
        return f"is outside the mesh ({spans}) or in a hole of it"

    def interpolation(self, points: Array) -> sparse.csr_array:
        """The matrix (len(points), n) that evaluates a P1 field at points inside the mesh."""
        cell, weights = self.locate(points)
        if (cell < 0).any():
            raise ValueError(f"the point {points[np.argmin(cell)].tolist()} is outside the mesh")
        rows = np.repeat(np.arange(len(points)), self.dim + 1)
        shape = len(points), len(self.points)
        return sparse.csr_array((weights.ravel(), (rows, self.cells[cell].ravel())), shape=shape)


def unit_mesh(dim: int, cells: int) -> Mesh:
    """The unit square or cube, with DOLFIN's vertex order and its cuts along the main diagonal."""
    grid = np.indices((cells + 1,) * dim).reshape(dim, -1)[::-1].T
    stride = (cells + 1) ** np.arange(dim)
    corners = np.flatnonzero((grid < cells).all(axis=1))
    paths = np.array([np.cumsum([0, *steps]) for steps in itertools.permutations(stride)])
    return Mesh(grid / cells, (corners[:, None, None] + paths).reshape(-1, dim + 1))
