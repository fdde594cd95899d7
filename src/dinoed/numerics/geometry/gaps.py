"""Long, narrow gaps in a shape. In a mesh, each is a wall."""

from collections.abc import Sequence

import numpy as np
import shapely

_LONG = 20  # times its width, for a gap: the tip of an ordinary corner is shorter


def _grown(shape: shapely.Geometry, distance: float) -> shapely.Geometry:
    return shapely.buffer(shape, distance, join_style="mitre")


def _closed(shape: shapely.Geometry, width: float) -> shapely.Geometry:
    return _grown(_grown(shape, width / 2), -width / 2)


def buried_rim(shape: shapely.Geometry, filled: shapely.Geometry, width: float) -> shapely.Point | None:
    """A point of the longest stretch of the shape's rim that lies inside `filled`, if it is that of a long gap."""
    buried = shape.boundary.intersection(_grown(filled, -width / 100))
    lines = [part for part in shapely.get_parts(buried) if part.length > 0]
    stretches = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(lines)))
    longest = max(stretches, key=shapely.length, default=None)
    if longest is None or longest.length < _LONG * width:
        return None
    return longest.interpolate(0.25, normalized=True)


def narrow_gap(shape: shapely.Geometry, width: float) -> shapely.Point | None:
    """A point on a long gap that is narrower than `width`, if there is one."""
    return buried_rim(shape, _closed(shape, width), width)


def joined(features: Sequence[shapely.Geometry], width: float) -> shapely.Geometry:
    """Their union, with the gaps narrower than `width` filled where they lie between two of them."""
    whole = shapely.union_all(features)
    grown = _grown(np.array(features), width)
    first, second = shapely.STRtree(grown).query(grown, "intersects")
    seams = shapely.union_all(shapely.intersection(grown[first[first < second]], grown[second[first < second]]))
    return whole.union(seams.intersection(_closed(whole, width)))
