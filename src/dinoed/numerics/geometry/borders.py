"""The lines that the edges of a mesh must follow: its outline, and the borders of its zones."""

from collections.abc import Iterable

import numpy as np
import shapely

from dinoed.arrays import Array
from dinoed.numerics.geometry.sizing import Sizing

_MARGIN = 0.2  # of the cell size: a border that runs nearer to another line is taken to be that line
_OF_THICKNESS = 0.05  # of a zone's area over its perimeter: the most that simplifying moves its border


def _segments(lines: shapely.Geometry) -> Array:
    points, line = shapely.get_coordinates(shapely.get_parts(lines), return_index=True)
    return np.stack([points[:-1], points[1:]], axis=1)[line[:-1] == line[1:]]


def _landing(lines: shapely.Geometry, end: Array, margin: float) -> Array:
    """The nearest point of the lines, or a vertex of theirs if one is close to it."""
    foot = shapely.get_coordinates(shapely.shortest_line(lines, shapely.Point(end)))[0]
    vertices = shapely.get_coordinates(lines)
    distances = np.linalg.norm(vertices - foot, axis=1)
    return vertices[distances.argmin()] if distances.min() < margin else foot


def _with_border(
    lines: shapely.Geometry, zone: shapely.Geometry, domain: shapely.Polygon, size: float
) -> shapely.Geometry:
    """Add the stretches of a zone's border that are clear of the lines, and join their ends to the lines."""
    margin = _MARGIN * size
    taken = shapely.union(lines.buffer(margin, quad_segs=2), domain.boundary.buffer(margin, quad_segs=2))
    clear = zone.boundary.intersection(domain).difference(taken)
    stretches = shapely.line_merge(shapely.MultiLineString(_segments(clear).tolist()))
    tolerance = min(margin / 2, _OF_THICKNESS * zone.area / zone.length)
    borders = []
    for stretch in shapely.get_parts(stretches.simplify(tolerance)):
        points = shapely.get_coordinates(stretch)
        if not stretch.is_closed:
            if stretch.length < margin:
                continue
            for end in (0, -1):
                if taken.distance(shapely.Point(points[end])) < 1e-6 * size:
                    points[end] = _landing(lines, points[end], margin)
                    lines = shapely.snap(lines, shapely.Point(points[end]), 1e-6 * size)  # makes it a vertex
        borders.append(shapely.LineString(points))
    return shapely.union_all([lines, *borders])


def border_segments(
    cover: shapely.Polygon, domain: shapely.Polygon, zones: Iterable[shapely.Geometry], sizing: Sizing
) -> Array:
    """Segments (count, 2, 2) that meet only at their ends. `cover` is the simplified `domain`."""
    lines = cover.boundary
    for zone in zones:
        lines = _with_border(lines, zone, domain, sizing.smallest_on(zone.boundary))
    return _segments(lines)
