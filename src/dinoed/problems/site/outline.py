"""A site's mesh from its outline, holes, zones and refined regions."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import shapely

from dinoed.errors import DinoedError
from dinoed.files.gis.outlines import Outline, read_outline, valid_polygon
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.numerics.geometry.meshing import mesh_polygon
from dinoed.numerics.geometry.projections import LOCAL, looks_like_degrees, parse_crs, project
from dinoed.numerics.geometry.regions import Region
from dinoed.problems.limits import require_outline_mesh
from dinoed.problems.settings import LimitSettings
from dinoed.problems.site.schema import OutlineMesh, Shape

_SMALLEST_CELL = 1e-7  # of the extent
_IN_DEGREES = "is in longitude and latitude, but a mesh needs lengths."


def _region_shape(region: Region, key: str, zones: Mapping[str, shapely.Geometry]) -> shapely.Geometry:
    if region.zone is not None:
        if str(region.zone) not in zones:
            raise DinoedError(f"{key}: there is no zone {region.zone!r} to use here. Give its shape.")
        return zones[str(region.zone)]
    if region.polygon:
        return valid_polygon([region.polygon], key)
    if np.array(region.box or region.centre).shape[-1] != 2:
        raise DinoedError(f"{key}: an outline is flat, so give two coordinates.")
    if region.box:
        (west, south), (east, north) = region.box
        return valid_polygon([[(west, south), (east, south), (east, north), (west, north)]], key)
    return shapely.Point(region.centre).buffer(region.radius, quad_segs=64)


def _in_projection(outline: Outline, path: Path, crs: str | None) -> shapely.Geometry:
    """The file's shape in the site's coordinates."""
    if crs == LOCAL:
        if outline.crs and parse_crs(outline.crs, str(path)).is_geographic:
            raise DinoedError(f"{path} {_IN_DEGREES} Set crs to the projection to work in, such as EPSG:32611.")
        return outline.shape
    declared = outline.crs
    if declared is None and looks_like_degrees(shapely.get_coordinates(outline.shape)):
        if not outline.is_geojson:
            raise DinoedError(f"{path} {_IN_DEGREES} Add its .prj file; or, if these are lengths, set crs: {LOCAL}.")
        declared = "OGC:CRS84"
    if declared is None:
        return outline.shape
    source = parse_crs(declared, str(path))
    if crs is None:
        if source.is_geographic:
            raise DinoedError(
                f"{path} {_IN_DEGREES} Set crs to the projection to work in, such as EPSG:32611; "
                f"or, if these are lengths, to {LOCAL}."
            )
        return outline.shape
    target = parse_crs(crs, "crs")
    if source.equals(target, ignore_axis_order=True):
        return outline.shape
    shape = shapely.transform(outline.shape, lambda points: project(points, source, target))
    if not shape.is_valid:
        raise DinoedError(f"{path} cannot be projected from {source.name} to {target.name}. Check both projections.")
    return shape


def _one_part(domain: shapely.Geometry, what: str) -> shapely.Polygon:
    parts = sorted(shapely.get_parts(domain), key=lambda part: -part.area)
    if domain.is_empty:
        raise DinoedError(f"nothing is left of {what}. Check mesh.holes.")
    if len(parts) > 1:
        place = parts[1].representative_point()
        raise DinoedError(
            f"{what} has {len(parts)} separate parts; the second largest is at ({place.x:.10g}, {place.y:.10g}). "
            "Keep one, or join them."
        )
    return parts[0]


def _require_sizes(settings: OutlineMesh, domain: shapely.Polygon) -> None:
    points = shapely.get_coordinates(domain)
    extent = np.ptp(points, axis=0).max()
    if settings.cell_size > extent:
        if looks_like_degrees(points):
            raise DinoedError(f"mesh.outline {_IN_DEGREES} Project its points.")
        raise DinoedError(
            f"mesh.cell_size is {settings.cell_size:g}, but the outline is only {extent:.4g} across. Check the units."
        )
    for number, refinement in enumerate(settings.refine):
        if not _SMALLEST_CELL * extent <= refinement.cell_size <= settings.cell_size:
            raise DinoedError(
                f"mesh.refine.{number}.cell_size must be between {_SMALLEST_CELL * extent:.2g} and mesh.cell_size."
            )


def outline_mesh(
    settings: OutlineMesh, folder: Path, crs: str | None, limits: LimitSettings
) -> tuple[Mesh, str | None]:
    """The mesh, and its projection: the site's own `crs`, or else the outline's."""
    zones: dict[str, shapely.Geometry] = {}

    def shape(given: Shape, key: str) -> shapely.Geometry:
        if isinstance(given, Path):
            return _in_projection(read_outline(folder / given), folder / given, crs)
        return _region_shape(given, key, zones) if isinstance(given, Region) else valid_polygon([given], key)

    def overlapping(given: Shape, key: str) -> shapely.Geometry:
        found = shape(given, key)
        if found.intersection(whole).area == 0:
            raise DinoedError(f"{key} lies outside the outline. Check its coordinates and their projection.")
        return found

    if isinstance(settings.outline, Path):
        path = folder / settings.outline
        outline = read_outline(path)
        whole = _one_part(_in_projection(outline, path, crs), str(path))
        crs = crs or outline.crs
    else:
        whole = shape(settings.outline, "mesh.outline")
    _require_sizes(settings, whole)

    holes = [overlapping(hole, f"mesh.holes.{number}") for number, hole in enumerate(settings.holes)]
    domain = _one_part(whole.difference(shapely.union_all(holes)), "the outline less its holes") if holes else whole
    zones |= {name: overlapping(zone, f"mesh.zones.{name}") for name, zone in settings.zones.items()}
    refined = [
        (overlapping(refinement.where, f"mesh.refine.{number}.where"), refinement.cell_size)
        for number, refinement in enumerate(settings.refine)
    ]
    return mesh_polygon(
        domain, settings.cell_size, zones, refined, lambda count: require_outline_mesh(count, limits)
    ), crs
