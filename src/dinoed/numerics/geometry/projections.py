"""Map projections, and coordinates that are in degrees where lengths are needed."""

from typing import TYPE_CHECKING

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError

if TYPE_CHECKING:
    from pyproj import CRS

LOCAL = "local"  # the `crs` of coordinates that are lengths but belong to no map
WGS84 = "OGC:CRS84"  # longitude, then latitude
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


def scales(points: Array, crs: "CRS") -> Array:
    """Lengths on the map over those on the ground, at each point in four directions. Not finite off the map."""
    globe, ellipsoid = crs.geodetic_crs, crs.get_geod()
    assert globe and ellipsoid, "a projection has both"
    steps = np.exp(0.25j * np.pi * np.arange(4)).view(float).reshape(4, 2)  # of one unit of the map
    ends = np.repeat(points, len(steps), axis=0), (points[:, None] + steps).reshape(-1, 2)
    start, end = (np.degrees(project(end, crs, globe) * globe.axis_info[0].unit_conversion_factor) for end in ends)
    with np.errstate(divide="ignore"):
        return crs.axis_info[0].unit_conversion_factor / ellipsoid.inv(*start.T, *end.T)[2]


def in_range_of_degrees(points: Array) -> bool:
    """Whether x and y could be longitude and latitude, in either order."""
    smaller, larger = sorted(np.abs(points[:, :2]).max(axis=0))
    return bool(smaller <= 90 and larger <= 360)


def looks_like_degrees(points: Array) -> bool:
    """Whether x and y span a small patch of the globe, away from the origin at which a local model would sit."""
    plan = points[:, :2]
    extent = np.ptp(plan, axis=0).max()
    return in_range_of_degrees(plan) and bool(extent < _WIDEST_IN_DEGREES and np.abs(plan).max() > 4 * extent)
