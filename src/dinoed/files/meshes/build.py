"""From what a file holds to a checked Mesh with its groups."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.files.meshes.groups import Groups, array_names, find_groups
from dinoed.files.meshes.plane import check_plan
from dinoed.files.meshes.raw import PHYSICAL, Block, GroupName, RawMesh, renumbered
from dinoed.files.meshes.simplices import as_simplices, describe_changes
from dinoed.numerics.geometry.mesh import NO_GROUPS, Mesh
from dinoed.numerics.geometry.topology import are_facets, distinct
from dinoed.numerics.geometry.validity import check_mesh, describe_place

_EMBED = {
    2: ("lines", "In Gmsh, embed them (Curve{…} In Surface{…}), and put each surface in a Physical Surface."),
    3: ("faces", "In Gmsh, embed them (Surface{…} In Volume{…}), and put each volume in a Physical Volume."),
}


def build_mesh(raw: RawMesh, facet_source: RawMesh, tags: str | None) -> Mesh:
    """`facet_source` holds the boundary groups. Its points begin with those of `raw`."""
    dim = raw.dim
    if dim < 2:
        raise DinoedError(
            "it has no surface or volume cells. In Gmsh, mesh in 2D or 3D, "
            "and put the surface or volume in a physical group too."
        )
    arrays = array_names(raw.blocks + facet_source.blocks)
    if tags is not None and tags not in arrays:
        raise DinoedError(f"it has no cell data {tags!r}; it has: {', '.join(arrays) or 'none'}.")
    if not all(np.isfinite(raw.points[block.nodes]).all() for block in raw.of_dimension(dim)):
        raise DinoedError("it has a coordinate that is not finite.")

    cell_blocks = as_simplices(raw.of_dimension(dim), facet_source.points, dim)
    cells, position = distinct(_end_to_end(cell_blocks, dim))
    zones = find_groups(raw, cell_blocks, dim, tags)
    used = np.unique(cells)
    number = np.full(len(facet_source.points), -1)
    number[used] = np.arange(len(used))
    warnings = describe_changes(raw.of_dimension(dim)) + _describe_ungrouped(cell_blocks)
    if dim == 2:
        warnings += check_plan(raw.points[used], number[cells], raw.has_volumes)
    mesh = Mesh(raw.points[used, :dim], number[cells])
    warnings += check_mesh(mesh)

    facet_blocks = as_simplices(facet_source.of_dimension(dim - 1), facet_source.points, dim)
    facets = _end_to_end(facet_blocks, dim - 1)
    boundaries = find_groups(facet_source, facet_blocks, dim - 1, tags)
    loose = _loose_groups(boundaries, facets, cells, facet_source.points[:, :dim])
    on_points = number[facets].min(axis=1) >= 0

    def as_facets(members: dict[str, Indices]) -> dict[str, Indices]:
        return {name: number[distinct(facets[rows[on_points[rows]]])[0]] for name, rows in members.items()}

    def as_cells(members: dict[str, Indices]) -> dict[str, Indices]:
        return {name: np.unique(position[rows]) for name, rows in members.items()}

    return replace(
        mesh,
        boundaries=as_facets(boundaries.members),
        zones=as_cells(zones.members),
        digested_groups=(as_facets(boundaries.digested), as_cells(zones.digested)),
        warnings=tuple(warnings),
        boundary_faults=loose | boundaries.faults,
        zone_faults=zones.faults,
        why_no_groups=boundaries.why_none or zones.why_none or NO_GROUPS,
    )


def _end_to_end(blocks: list[Block], dim: int) -> Indices:
    return np.concatenate([np.empty((0, dim + 1), np.intp), *(block.nodes for block in blocks)])


def _describe_ungrouped(blocks: list[Block]) -> list[str]:
    """With SaveAll, Gmsh also writes what was only drawn to cut a hole."""
    ungrouped = sum(len(block.nodes) for block in blocks if PHYSICAL not in block.labels)
    if ungrouped and PHYSICAL in array_names(blocks):
        return [f"{ungrouped} cells are in no physical group, and are part of the domain. Mesh.SaveAll writes those."]
    return []


def _loose_groups(groups: Groups, facets: Indices, cells: Indices, points: Array) -> dict[str, str]:
    """The faults of the groups that have members which are no facet of a cell."""
    what, remedy = _EMBED[points.shape[1]]
    on_mesh = are_facets(facets, cells)
    faults = {}
    for name, rows in groups.members.items():
        loose = rows[~on_mesh[rows]]
        if len(loose):
            which = f"its {what}" if len(loose) == len(rows) else f"{len(loose)} of its {len(rows)} {what}"
            place = describe_place(points[facets[loose].ravel()])
            faults[name] = f"{which} are not part of the mesh, {place}. {remedy}"
    return faults


def on_points_of(raw: RawMesh, part: RawMesh, name: str) -> RawMesh:
    """A second file's cells, on the mesh's points where it has them. With no labels, they are the group `name`."""
    if np.array_equal(raw.points, part.points, equal_nan=True) or raw.dim < 2:
        return part
    used = np.unique(np.concatenate([block.nodes.ravel() for block in raw.of_dimension(raw.dim)]))
    places = raw.points[used]
    tolerance = 1e-6 * np.ptp(places, axis=0).max() + 2e-7 * np.abs(places).max()  # either may be in single precision
    distance, nearest = KDTree(places).query(part.points)
    found = distance <= tolerance
    if not found.any():
        raise DinoedError("none of its points is a point of the mesh. Export both files from the same mesh.")
    number = np.where(found, used[nearest], len(raw.points) + np.arange(len(part.points)))
    blocks = [block.without_bookkeeping() for block in renumbered(part.blocks, number)]
    names = part.names
    if not array_names(blocks):
        blocks = [replace(block, labels={"file": np.ones(len(block.nodes), int)}) for block in blocks]
        names = [GroupName(name, raw.dim - 1, 1)]
    return replace(part, points=np.concatenate([raw.points, part.points]), blocks=blocks, names=names)
