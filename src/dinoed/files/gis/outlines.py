"""Polygons from shapefiles, zipped or not, from GeoPackages and from GeoJSON."""

import io
import json
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import shapefile
import shapely

from dinoed.errors import DinoedError
from dinoed.files.gis.geopackage import LAYER, read_geopackage
from dinoed.files.opening import MEGABYTE, read_text, require_file

MAX_MEGABYTES = 200
_PARTS = (".shp", ".dbf", ".prj")
_SAME_AREA = 1e-6  # relative
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, RecursionError, struct.error)


@dataclass(frozen=True)
class Outline:
    """A file's polygons, and the projection that the file declares."""

    features: list[shapely.Geometry]
    crs: str | None
    is_geojson: bool = False  # whose standard has longitude and latitude where no projection is declared

    @cached_property
    def shape(self) -> shapely.Geometry:
        return self.features[0] if len(self.features) == 1 else shapely.union_all(self.features)


def repaired(shape: shapely.Geometry) -> shapely.Geometry:
    """What the outer rings surround, less what the holes do."""
    return shape if shape.is_valid else shapely.make_valid(shape, method="structure", keep_collapsed=False)


def valid_polygon(rings: list[Any], where: str) -> shapely.Geometry:
    """From the points of an outer ring and then of its holes. Heights are dropped.

    Rings may touch or retrace themselves. If they cross, the area depends on how it is counted, and they are refused.
    """
    plans = [np.array([point[:2] for point in ring], dtype=float) for ring in rings]
    if not all(np.isfinite(plan).all() for plan in plans):
        raise DinoedError(f"{where} has a coordinate that is not a finite number.")
    if any(len(np.unique(plan, axis=0)) < 3 for plan in plans):
        raise DinoedError(f"{where} has a ring of fewer than three different points.")
    polygon = shapely.Polygon(plans[0], plans[1:])
    if polygon.is_valid:
        return polygon
    if polygon.convex_hull.area == 0:
        raise DinoedError(f"{where} has no area: its points are on one line.")
    if np.isclose((mended := repaired(polygon)).area, polygon.area, rtol=_SAME_AREA, atol=0) and mended.area:
        return mended
    reason, *place = re.split(r"[\[\]]", shapely.is_valid_reason(polygon))
    fault = "crosses itself" if "intersection" in reason else f"is not a valid polygon ({reason.lower()})"
    near = ", ".join(f"{float(value):.10g}" for value in place[0].split()[:2])
    raise DinoedError(f"{where} {fault} at ({near}). Put its points in order, or repair it in a GIS.")


def _polygons(item: Any, where: str) -> Iterator[shapely.Geometry]:
    """Of a GeoJSON object. A closed line counts as the polygon that it surrounds."""
    if item is None:
        return
    kind = item["type"]
    if kind == "Feature":
        yield from _polygons(item["geometry"], where)
    elif kind in {"FeatureCollection", "GeometryCollection"}:
        for member in item["features" if kind == "FeatureCollection" else "geometries"]:
            yield from _polygons(member, where)
    elif kind in {"MultiPolygon", "MultiLineString"}:
        for part in item["coordinates"]:
            yield from _polygons({"type": kind.removeprefix("Multi"), "coordinates": part}, where)
    elif kind == "Polygon":
        if item["coordinates"]:
            yield valid_polygon(item["coordinates"], where)
    elif kind == "LineString" and item["coordinates"][0][:2] == item["coordinates"][-1][:2]:
        yield valid_polygon([item["coordinates"]], where)
    else:
        found = "a line that is not closed" if kind == "LineString" else f"a {str(kind)[:30]}"
        raise DinoedError(f"{where} holds {found}. Save only the polygons.")


def _features(items: list[Any], path: Path) -> list[shapely.Geometry]:
    polygons = [polygon for item in items for polygon in _polygons(item, str(path))]
    if not polygons:
        raise DinoedError(f"{path} holds no polygon.")
    return polygons


def _read_geojson(path: Path) -> Outline:
    try:
        content = json.loads(read_text(path)[0])
        declared = content.get("crs") or {}
        if declared.get("type") == "EPSG":
            crs: str | None = f"EPSG:{declared['properties']['code']}"
        else:
            crs = str(declared["properties"]["name"]) if declared else None
        return Outline(_features([content], path), crs, is_geojson=True)
    except json.JSONDecodeError as error:
        raise DinoedError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}).") from error
    except _MALFORMED as error:
        raise DinoedError(f"{path} is not GeoJSON with polygons of [x, y] numbers. Export it again.") from error


def _parts_in_folder(path: Path) -> dict[str, bytes]:
    beside = [file for file in path.parent.iterdir() if file.stem == path.stem and file.suffix.lower() in _PARTS]
    return {file.suffix.lower(): require_file(file, "outline", MAX_MEGABYTES).read_bytes() for file in beside}


def _parts_in_zip(path: Path) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(path) as archive:
            entries = {PurePosixPath(entry.filename): entry for entry in archive.infolist()}
            layers = [name for name in entries if name.suffix.lower() == ".shp" and not name.name.startswith("._")]
            if len(layers) != 1:
                found = f"{len(layers)} shapefiles ({', '.join(name.name for name in layers[:5])})"
                raise DinoedError(f"{path} holds {found if layers else 'no shapefile'}. Unpack it, and name one file.")
            layer = layers[0].with_suffix("")
            parts = {name.suffix.lower(): entry for name, entry in entries.items() if name.parent / name.stem == layer}
            wanted = {suffix: entry for suffix, entry in parts.items() if suffix in _PARTS}
            if sum(entry.file_size for entry in wanted.values()) > MAX_MEGABYTES * MEGABYTE:
                raise DinoedError(f"{path} unpacks to more than {MAX_MEGABYTES} MB. Save only the outline.")
            return {suffix: archive.read(entry) for suffix, entry in wanted.items()}
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise DinoedError(f"{path} cannot be unpacked ({error}). Unpack it yourself, and name the .shp.") from error


def _read_shapefile(path: Path, parts: dict[str, bytes]) -> Outline:
    content = parts[".shp"]
    damaged = f"{path} is damaged, cut short, or not a shapefile. Copy or export it again."
    if len(content) < max(100, 2 * int.from_bytes(content[24:28], "big")):  # the header has the length, in words
        raise DinoedError(damaged)
    table = {"dbf": io.BytesIO(parts[".dbf"])} if parts.get(".dbf") else {}
    try:
        with warnings.catch_warnings(action="ignore"):
            reader = shapefile.Reader(shp=io.BytesIO(content), encoding="latin-1", **table)
            shapes = list(reader.iterShapes())
            if table:  # an editor deletes a feature by marking its record
                shapes = [shapes[record.oid] for record in reader.iterRecords(fields=[]) if record is not None]
            items = [shape.__geo_interface__ for shape in shapes if shape.shapeType != shapefile.NULL]
            features = _features(items, path)
    except (shapefile.ShapefileException, shapefile.GeoJSON_Error, shapefile.RingSamplingError, *_MALFORMED) as error:
        raise DinoedError(damaged) from error
    return Outline(features, parts.get(".prj", b"").decode("utf-8-sig", "replace").strip() or None)


def read_outline(path: Path) -> Outline:
    file, _, layer = str(path).partition(LAYER)
    path = require_file(Path(file), "outline", MAX_MEGABYTES)
    suffix = path.suffix.lower()
    if suffix == ".gpkg":
        shapes, crs = read_geopackage(path, layer)
        return Outline(_features([shape.__geo_interface__ for shape in shapes if not shape.is_empty], path), crs)
    if suffix in {".geojson", ".json"}:
        return _read_geojson(path)
    if suffix == ".zip":
        return _read_shapefile(path, _parts_in_zip(path))
    if suffix == ".shp":
        return _read_shapefile(path, _parts_in_folder(path))
    raise DinoedError(f"{path}: unknown outline format. Use .gpkg, .shp, a shapefile in a .zip, .geojson or .json.")
