"""A site's mesh from its outline, holes, zones and refined regions."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from dinoed.errors import DinoedError
from dinoed.files.gis.outlines import Outline, read_outline, repaired, valid_polygon
from dinoed.numerics.geometry.gaps import buried_rim, joined, narrow_gap
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.numerics.geometry.meshing import mesh_polygon
from dinoed.numerics.geometry.projections import (
    LOCAL,
    WGS84,
    in_range_of_degrees,
    looks_like_degrees,
    parse_crs,
    project,
)
from dinoed.numerics.geometry.regions import Region
from dinoed.problems.limits import require_outline_mesh
from dinoed.problems.settings import LimitSettings
from dinoed.problems.site.schema import OutlineMesh, Shape

_SMALLEST_CELL = 1e-7  # of the extent
_SLIVER = 1e-4  # of the extent: a narrower gap between two features comes from rounding or digitising
_WALL = 0.05  # of the cell size: a narrower gap is easily overlooked
_IN_DEGREES = "is in longitude and latitude, but a mesh needs lengths."


def _at(place: shapely.Point) -> str:
    return f"({place.x:.10g}, {place.y:.10g})"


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
    declared, points = outline.crs, shapely.get_coordinates(outline.shape)
    if declared is None and (in_range_of_degrees if crs and outline.is_geojson else looks_like_degrees)(points):
        if not outline.is_geojson:
            remedy = "Add its .prj file" if path.suffix.lower() in (".shp", ".zip") else "Assign it its projection"
            raise DinoedError(f"{path} {_IN_DEGREES} {remedy}; or, if these are lengths, set crs: {LOCAL}.")
        declared = WGS84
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
    if not np.isfinite(shapely.get_coordinates(shape)).all():
        raise DinoedError(f"{path} cannot be projected from {source.name} to {target.name}. Check both projections.")
    return repaired(shape)  # edges stay straight, so a hole that touched one may now cross it


def _shape(
    given: Shape, key: str, folder: Path, crs: str | None, zones: Mapping[str, shapely.Geometry]
) -> shapely.Geometry:
    if isinstance(given, Path):
        return _in_projection(read_outline(folder / given), folder / given, crs)
    return _region_shape(given, key, zones) if isinstance(given, Region) else valid_polygon([given], key)


def _one_part(domain: shapely.Geometry, what: str) -> shapely.Polygon:
    parts = sorted(shapely.get_parts(domain), key=lambda part: -part.area)
    if domain.is_empty:
        raise DinoedError(f"nothing is left of {what}. Check mesh.holes.")
    if len(parts) > 1:
        raise DinoedError(
            f"{what} has {len(parts)} separate parts; the second largest is at {_at(parts[1].representative_point())}. "
            "Keep one, or join them."
        )
    return parts[0]


def _require_sizes(settings: OutlineMesh, domain: shapely.Polygon) -> None:
    points = shapely.get_coordinates(domain)
    extent = np.ptp(points, axis=0).max()
    if settings.cell_size > extent:
        if looks_like_degrees(points):
            raise DinoedError(f"mesh.outline {_IN_DEGREES} Project its points.")
        hint = ", and set crs if it is in longitude and latitude" if in_range_of_degrees(points) else ""
        raise DinoedError(
            f"mesh.cell_size is {settings.cell_size:g}, but the outline is only {extent:.4g} across. "
            f"Check the units{hint}."
        )
    for number, refinement in enumerate(settings.refine):
        if not _SMALLEST_CELL * extent <= refinement.cell_size <= settings.cell_size:
            raise DinoedError(
                f"mesh.refine.{number}.cell_size must be between {_SMALLEST_CELL * extent:.2g} and mesh.cell_size."
            )


def _meshed(
    whole: shapely.Geometry, settings: OutlineMesh, folder: Path, crs: str | None, limits: LimitSettings
) -> Mesh:
    whole = _one_part(whole, str(folder / settings.outline) if isinstance(settings.outline, Path) else "mesh.outline")
    zones: dict[str, shapely.Geometry] = {}

    def overlapping(given: Shape, key: str) -> shapely.Geometry:
        found = _shape(given, key, folder, crs, zones)
        if found.intersection(whole).area == 0:
            raise DinoedError(f"{key} lies outside the outline. Check its coordinates and their projection.")
        return found

    _require_sizes(settings, whole)

    holes = [overlapping(hole, f"mesh.holes.{number}") for number, hole in enumerate(settings.holes)]
    domain = _one_part(whole.difference(shapely.union_all(holes)), "the outline less its holes") if holes else whole
    zones |= {name: overlapping(zone, f"mesh.zones.{name}") for name, zone in settings.zones.items()}
    refined = [
        (overlapping(refinement.where, f"mesh.refine.{number}.where"), refinement.cell_size)
        for number, refinement in enumerate(settings.refine)
    ]
    return mesh_polygon(domain, settings.cell_size, zones, refined, lambda count: require_outline_mesh(count, limits))


def _without_slivers(outline: Outline, path: Path) -> tuple[Outline, list[str]]:
    """The very same outline, unless there is a sliver between its features."""
    if len(outline.features) == 1:
        return outline, []
    width = _SLIVER * np.ptp(shapely.get_coordinates(outline.shape), axis=0).max()
    whole = joined(outline.features, width)
    if (place := buried_rim(outline.shape, whole, width)) is None:
        return outline, []
    return replace(outline, features=[whole]), [
        f"{path.name}: slivers between its features, narrower than {width:.2g}, were closed; the longest is at "
        f"{_at(place)}. If that is a wall, cut it out with mesh.holes."
    ]


def _doubts(outline: Outline, path: Path, crs: str | None, whole: shapely.Geometry, cell_size: float) -> list[str]:
    notes = []
    if crs is None and outline.is_geojson and in_range_of_degrees(shapely.get_coordinates(whole)):
        notes.append(
            f"{path.name}: GeoJSON is in longitude and latitude by its standard, but this is taken as lengths. "
            f"Set crs to the projection to work in; or, if these are lengths, to {LOCAL}."
        )
    if place := narrow_gap(whole, _WALL * cell_size):
        notes.append(
            f"{path.name}: a gap far narrower than the cells, at {_at(place)}, acts as a wall. "
            "If that is not meant, close it in a GIS."
        )
    return notes


def outline_mesh(
    settings: OutlineMesh, folder: Path, crs: str | None, limits: LimitSettings
) -> tuple[Mesh, str | None, Mesh | None]:
    """The mesh; the site's own `crs`, or else the outline's; and, if slivers were closed, the mesh with them."""
    if not isinstance(settings.outline, Path):
        whole = _shape(settings.outline, "mesh.outline", folder, crs, {})
        return _meshed(whole, settings, folder, crs, limits), crs, None
    path = folder / settings.outline
    drawn = read_outline(path)
    outline, notes = _without_slivers(drawn, path)
    whole = _in_projection(outline, path, crs)
    site_crs = crs or outline.crs
    mesh = _meshed(whole, settings, folder, site_crs, limits)
    with_slivers = None
    if outline is not drawn:
        with suppress(DinoedError):  # what was refused has left nothing to supersede
            with_slivers = _meshed(_in_projection(drawn, path, crs), settings, folder, site_crs, limits)
    notes += _doubts(outline, path, site_crs, whole, settings.cell_size)
    return replace(mesh, warnings=(*notes, *mesh.warnings)), site_crs, with_slivers
