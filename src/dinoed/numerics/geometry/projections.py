"""Map projections, and coordinates that are in degrees where lengths are needed."""

from typing import TYPE_CHECKING

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError

if TYPE_CHECKING:
    from pyproj import CRS

LOCAL = "local"  # the `crs` of coordinates that are lengths but belong to no map
_WIDEST_IN_DEGREES = 10.0


def parse_crs(text: str, where: str) -> "CRS":
    """From WKT or an authority's code."""
    import pyproj

    try:
        return pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        raise DinoedError(f"{where}: {text[:40]!r} is not a known map projection. Give one like EPSG:32611.") from None


def project(points: Array, source: "CRS", target: "CRS") -> Array:
    """Points (count, 2), eastings first. Those that the target cannot show become infinite."""
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise DinoedError(f"there is no way from {source.name} to {target.name}. Use one projection.") from None
    return np.column_stack(transformer.transform(points[:, 0], points[:, 1]))


def looks_like_degrees(points: Array) -> bool:
    """Whether x and y span a small patch of the globe, away from the origin at which a local model would sit."""
    plan = points[:, :2]
    farthest = np.abs(plan).max(axis=0)
    extent = np.ptp(plan, axis=0).max()
    on_the_globe = farthest.max() <= 360 and farthest.min() <= 90
    return bool(on_the_globe and extent < _WIDEST_IN_DEGREES and farthest.max() > 4 * extent)
