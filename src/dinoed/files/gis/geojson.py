"""Points as GeoJSON (RFC 7946), for a GIS or a web map."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dinoed.arrays import Array
from dinoed.files.archive.npz import FORMAT_VERSIONS
from dinoed.files.archive.results import plain, write_text
from dinoed.numerics.geometry.projections import WGS84

_DECIMALS = 8  # of a degree: a millimetre


def _longitude_latitude(plan: Array, crs: str) -> Array | None:
    """None if the system is unknown or not tied to the Earth, as a site's own grid is."""
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(crs, WGS84, always_xy=True)
        degrees = np.column_stack(transformer.transform(plan[:, 0].tolist(), plan[:, 1].tolist()))
    except pyproj.exceptions.ProjError:
        return None
    on_earth = (np.abs(degrees) <= (180, 90)).all()
    return degrees.round(_DECIMALS) if on_earth else None


def write_geojson(path: Path, points: Array, properties: Sequence[Mapping[str, Any]], crs: str | None) -> None:
    """One feature per point, in WGS 84 if `crs` allows. The model's own coordinates are always among the properties."""
    points = np.asarray(points, dtype=float)
    positions = np.pad(points, ((0, 0), (0, 1))) if points.shape[1] == 1 else points
    degrees = _longitude_latitude(positions, crs) if crs else None
    if degrees is None:
        reason = "its map projection cannot be converted to them" if crs else "its map projection is not known"
        note = f"Coordinates are the model's own, not longitude and latitude: {reason}."
    else:
        positions = degrees
        note = "Coordinates are WGS 84 longitude and latitude. The properties x and y are the model's own."
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": position} if len(point) and np.isfinite(point).all() else None,
            "properties": {**own, **dict(zip("xyz", point, strict=False))},
        }
        for position, point, own in zip(positions, points, properties, strict=True)
    ]
    collection = {
        "type": "FeatureCollection",
        "format_version": FORMAT_VERSIONS["result"],
        "description": note,
        "features": features,
    }
    write_text(path, json.dumps(plain(collection), indent=2, ensure_ascii=False) + "\n")
