"""Whether the cells of a mesh fill one domain exactly once, meeting facet to facet.

Where cells fail to meet, the finite elements see a closed wall, and give a plausible, wrong solution. Such a wall is
made of facets that belong to one cell only, like the true boundary, but with more of the mesh just behind them.
"""

import itertools

import numpy as np
from scipy.spatial import KDTree

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.numerics.geometry.topology import cell_facets, components, simplex_keys

_TOUCHING = 1e-6  # as a share of a facet's size: a narrower gap is a crack
_NARROW = 0.05  # a gap up to this may be meant, and gets a warning
_CHUNK = 20_000
_SHARE = "Neighbours must share their boundary: in Gmsh, use Coherence or BooleanFragments."


def check_mesh(mesh: Mesh) -> list[str]:
    """Raise a DinoedError that says where a mesh is broken and how to mend it. Return warnings about what may be."""
    _require_volumes(mesh)
    facets = np.sort(cell_facets(mesh.cells), axis=1)
    keys = simplex_keys(facets)
    order = np.argsort(keys)
    repeated = np.flatnonzero(np.diff(keys[order]) == 0)
    twins = np.column_stack([order[repeated], order[repeated + 1]])  # the same facet, as two cells have it
    _require_opposite_sides(mesh, facets, twins)
    alone = np.ones(len(facets), dtype=bool)
    alone[twins] = False
    warnings = _check_boundary(mesh, facets, np.flatnonzero(alone))
    _require_one_piece(mesh, twins // (mesh.dim + 1))
    return warnings


def describe_place(points: Array) -> str:
    """Where some points are: "at x = 500, y = 0 to 600"."""
    parts = []
    for axis, values in zip("xyz", points.T, strict=False):
        low, high = (f"{round(value, 9) + 0:.9g}" for value in (values.min(), values.max()))
        parts.append(f"{axis} = {low}" if low == high else f"{axis} = {low} to {high}")
    return "at " + ", ".join(parts)


def _overlap(points: Array) -> DinoedError:
    return DinoedError(
        f"cells lie on top of each other {describe_place(points)}: parts overlap, or the mesh is folded. {_SHARE}"
    )


def _require_volumes(mesh: Mesh) -> None:
    flat = np.flatnonzero(mesh.volumes <= 1e-12 * np.abs(mesh.edges).max(axis=(1, 2)) ** mesh.dim)
    if len(flat):
        raise DinoedError(f"cell {flat[0]} near {mesh.centres[flat[0]].tolist()} has no area or volume. Remesh.")


def _require_opposite_sides(mesh: Mesh, facets: Indices, twins: Indices) -> None:
    """A facet has one cell on each side, at most."""
    corners = mesh.dim + 1
    swaps = sum(mesh.cells[:, i] > mesh.cells[:, j] for i, j in itertools.combinations(range(corners), 2))
    sorted_orientation = (np.linalg.det(mesh.edges) > 0) + swaps
    rank = np.argsort(np.argsort(mesh.cells, axis=1), axis=1)
    side = ((sorted_orientation[:, None] + rank) % 2).ravel()  # of the sorted facet, that the opposite vertex is on
    crowded = np.bincount(twins.ravel(), minlength=len(facets))[twins[:, 0]] > 1
    wrong = crowded | (side[twins[:, 0]] == side[twins[:, 1]])
    if wrong.any():
        raise _overlap(mesh.points[facets[twins[wrong, 0]].ravel()])


def _check_boundary(mesh: Mesh, facets: Indices, outer: Indices) -> list[str]:
    """Look for other cells just inside, just outside and a little farther outside each outer facet."""
    if not len(outer):
        return []
    owner, vertex = np.divmod(outer, mesh.dim + 1)
    local = Mesh(mesh.points - mesh.points.min(axis=0), mesh.cells)
    corners = local.points[facets[outer]]
    inward = Mesh(local.points, mesh.cells[owner]).gradients[np.arange(len(outer)), vertex]
    height = 1 / np.linalg.norm(inward, axis=1)
    shortest_edge = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min(axis=1)
    step = -inward * (height * np.minimum(height, shortest_edge))[:, None]
    middle = corners.mean(axis=1)
    inside = middle + _NARROW * (local.points[mesh.cells[owner, vertex]] - middle)
    probes = np.concatenate([inside, middle + _TOUCHING * step, middle + _NARROW * step])
    covered = _covered(local, probes, np.tile(owner, 3))
    overlapping, touching, narrow = (np.unique(facets[outer[mask]]) for mask in covered.reshape(3, -1))
    if len(overlapping):
        raise _overlap(mesh.points[overlapping])
    if len(touching):
        raise _crack(mesh.points[touching], tolerance=_TOUCHING * shortest_edge.min())
    if len(narrow):
        place = describe_place(mesh.points[narrow])
        return [f"a gap far narrower than the cells, {place}, acts as a wall. If that is not meant, remesh. {_SHARE}"]
    return []


def _crack(points: Array, tolerance: float) -> DinoedError:
    pairs = len(KDTree(points).query_pairs(tolerance))
    cause = f"{pairs} pairs of coincident points are not merged" if pairs else "hanging or non-matching nodes"
    return DinoedError(f"the mesh has a crack {describe_place(points)} ({cause}), which would act as a wall. {_SHARE}")


def _covered(mesh: Mesh, probes: Array, owner: Indices) -> Array:
    """A mask of the probes that lie in a cell other than their owner."""
    sample = mesh.points[mesh.cells[:: len(mesh.cells) // 1000 + 1]]
    scale = np.median(
        np.ptp(sample, axis=1), axis=0
    )  # in these units, the cells of thin layers are about as tall as wide
    points = mesh.points / scale
    probes = probes / scale
    tree = KDTree(probes)
    covered = np.zeros(len(probes), dtype=bool)
    for start in range(0, len(mesh.cells), _CHUNK):
        cells = mesh.cells[start : start + _CHUNK]
        low = points[cells].min(axis=1) - 1e-9
        high = points[cells].max(axis=1) + 1e-9
        near = tree.query_ball_point((low + high) / 2, (high - low).max(axis=1) / 2, p=np.inf, return_sorted=False)
        cell = np.repeat(np.arange(len(cells)), [len(found) for found in near])
        probe = np.fromiter(itertools.chain.from_iterable(near), np.intp, len(cell))
        in_box = ((probes[probe] >= low[cell]) & (probes[probe] <= high[cell])).all(axis=1)
        keep = in_box & (owner[probe] != start + cell)
        cell, probe = cell[keep], probe[keep]
        tried, position = np.unique(cell, return_inverse=True)
        gradients = Mesh(points, cells[tried]).gradients[position]
        barycentric = np.einsum("pvx,px->pv", gradients, probes[probe] - points[cells[cell, 0]])
        barycentric[:, 0] += 1.0
        covered[probe[barycentric.min(axis=1) > -1e-13]] = True
    return covered


def _require_one_piece(mesh: Mesh, neighbours: Indices) -> None:
    piece = components(len(mesh.cells), neighbours)
    sizes = np.bincount(piece)
    if len(sizes) == 1:
        return
    smallest = piece == sizes.argmin()
    joints = np.intersect1d(mesh.cells[smallest], mesh.cells[~smallest])
    if len(joints):
        raise DinoedError(
            f"the mesh is in {len(sizes)} pieces that are joined only by points or edges, "
            f"{describe_place(mesh.points[joints])}. Mesh one piece. {_SHARE}"
        )
    place = describe_place(mesh.points[mesh.cells[smallest].ravel()])
    raise DinoedError(f"the mesh is in {len(sizes)} separate pieces; the smallest is {place}. Mesh one piece. {_SHARE}")
