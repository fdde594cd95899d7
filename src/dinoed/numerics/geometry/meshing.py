"""Triangles from a polygon, by PythonCDT's constrained Delaunay triangulation and refinement."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pythoncdt as cdt
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.numerics.geometry.borders import border_segments
from dinoed.numerics.geometry.covering import covering_polygon
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.numerics.geometry.sizing import Sizing

SMALLEST_ANGLE = 26.0  # degrees, except at sharper corners and in necks far narrower than a cell
_FINEST = 1e-3  # of the smallest cell size: edges this short are not refined for the sake of angles
_AREA_ERROR = 0.1


def _triangulate(cover: shapely.Polygon, segments: Array, interior: Array, finest: float) -> tuple[Array, Indices]:
    ends, edges = np.unique(segments.reshape(-1, 2), axis=0, return_inverse=True)
    crossings = cdt.IntersectingConstraintEdges.TRY_RESOLVE
    mesher: Any = cdt.Triangulation(cdt.VertexInsertionOrder.AUTO, crossings, 0.0)  # its stubs leave out arrays
    mesher.insert_vertices(np.concatenate([ends, interior]))
    mesher.insert_edges(edges.reshape(-1, 2).astype(np.uintc))

    def arrays() -> tuple[Array, Indices]:
        vertices = mesher.vertices_array()
        return np.column_stack([vertices["x"], vertices["y"]]), mesher.triangles_array()["vertices"].astype(np.intp)

    # The library tells holes by counting the lines crossed, which the borders of zones would upset.
    points, cells = arrays()
    centres = points[cells].mean(axis=1)
    outside = set(np.flatnonzero(~shapely.contains_xy(cover.buffer(-1e-4 * finest), centres)).tolist())
    most = 10_000 + 20 * len(points)
    mesher.refine_triangles(most, cdt.RefinementCriterion.SMALLEST_ANGLE, np.radians(SMALLEST_ANGLE), outside, finest)
    mesher.finalize_triangulation(outside)

    points, cells = arrays()
    used, cells = np.unique(cells, return_inverse=True)
    return points[used], cells.reshape(-1, 3)


def _rims(mesh: Mesh) -> dict[str, Indices]:
    """The boundary groups `outline` and, if there are any, `holes`."""
    facets = mesh.outline
    links = sparse.coo_array((np.ones(len(facets)), tuple(facets.T)), shape=(len(mesh.points),) * 2)
    _, rim = connected_components(links, directed=False)
    outer = rim[facets[:, 0]] == rim[mesh.points[:, 0].argmin()]
    return {"outline": facets[outer]} | ({} if outer.all() else {"holes": facets[~outer]})


def _zone_cells(mesh: Mesh, domain: shapely.Polygon, zones: Mapping[str, shapely.Geometry]) -> dict[str, Indices]:
    """By their centres. A cell beyond the true outline goes by the nearest place inside it."""
    if not zones:
        return {}
    places = mesh.centres.copy()
    core = domain.buffer(-1e-3 * domain.area / domain.length)
    beyond = ~shapely.contains_xy(core, places)
    places[beyond] = shapely.get_coordinates(shapely.shortest_line(core, shapely.points(places[beyond])))[::2]
    return {name: np.flatnonzero(shapely.intersects_xy(zone, places)) for name, zone in zones.items()}


def _area_warning(what: str, meshed: float, true: float) -> list[str]:
    if abs(meshed - true) <= _AREA_ERROR * true:
        return []
    return [f"The cells of {what} have {meshed / true:.0%} of its true area. Lower mesh.cell_size, or refine there."]


def mesh_polygon(
    domain: shapely.Polygon,
    cell_size: float,
    zones: Mapping[str, shapely.Geometry] | None = None,
    refined: Sequence[tuple[shapely.Geometry, float]] = (),
    require_points: Callable[[float], None] = lambda count: None,
) -> Mesh:
    """A mesh that covers a valid polygon, with edges of about `cell_size`, or of its own size in a refined region.

    It depends on the shapes alone, not on where their rings start or which way they run. `require_points` is given an
    estimate of the number of points before the work starts, and may refuse it.
    """
    origin = np.array(domain.bounds[:2])

    def local(shape: shapely.Geometry) -> shapely.Geometry:
        return shapely.normalize(shapely.transform(shape, lambda points: points - origin))

    domain = local(domain)
    zones = {name: local(zone) for name, zone in sorted((zones or {}).items())}
    sizing = Sizing(cell_size, [(local(region), size) for region, size in refined])
    require_points(sizing.estimated_points(domain))

    cover = covering_polygon(domain, sizing)
    segments = sizing.divide(border_segments(cover, domain, zones.values(), sizing))
    finest = _FINEST * sizing.smallest_on(domain)
    points, cells = _triangulate(cover, segments, sizing.interior_points(cover, segments), finest)
    mesh = Mesh(points, cells)

    members = _zone_cells(mesh, domain, zones)
    warnings = _area_warning("the outline", mesh.volumes.sum(), domain.area)
    for name, inside in members.items():
        if not len(inside):
            raise DinoedError(f"the zone {name!r} is too small or thin for the cells. Refine the mesh there.")
        warnings += _area_warning(
            f"the zone {name!r}", mesh.volumes[inside].sum(), zones[name].intersection(domain).area
        )
    return Mesh(points + origin, cells, _rims(mesh), members, tuple(warnings))
