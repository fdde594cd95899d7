"""How large the cells of a mesh are to be, from place to place, and points that are spaced accordingly."""

from collections.abc import Sequence

import numpy as np
import shapely

from dinoed.arrays import Array

_ROW = 3**0.5 / 2  # the distance between the rows of a lattice of equilateral triangles with edges of 1
_GRADING = 3  # cells of each size before the size doubles
_CLEARANCE = 0.6  # of the cell size, between a lattice point and a line or a finer lattice


class Sizing:
    """`cell_size` everywhere but in the refined regions, around which the size doubles every few cells."""

    def __init__(self, cell_size: float, refined: Sequence[tuple[shapely.Geometry, float]] = ()) -> None:
        self.cell_size = cell_size
        regions: dict[float, list[shapely.Geometry]] = {}
        for region, size in refined:
            reach = size
            while size < cell_size:
                regions.setdefault(size, []).append(region.buffer(reach, quad_segs=4))
                size *= 2
                reach += _GRADING * size
        self._levels = [(size, shapely.union_all(regions[size])) for size in sorted(regions)]

    def at(self, points: Array) -> Array:
        sizes = np.full(len(points), self.cell_size)
        for size, region in reversed(self._levels):
            sizes[shapely.intersects_xy(region, points)] = size
        return sizes

    def smallest_on(self, geometry: shapely.Geometry) -> float:
        return next((size for size, region in self._levels if region.intersects(geometry)), self.cell_size)

    def _patches(self, domain: shapely.Polygon) -> list[tuple[float, shapely.Geometry]]:
        """Each size with the part of the domain that its lattice fills."""
        patches = []
        finer = shapely.Polygon()
        for size, region in [*self._levels, (self.cell_size, domain)]:
            patches.append((size, domain.intersection(region).difference(finer.buffer(_CLEARANCE * size, quad_segs=2))))
            finer = finer.union(region)
        return patches

    def estimated_points(self, domain: shapely.Polygon) -> float:
        inside = sum(patch.area / size / (_ROW * size) for size, patch in self._patches(domain))
        return inside + domain.length / self.cell_size

    def interior_points(self, domain: shapely.Polygon, segments: Array) -> Array:
        """Triangular lattices that keep clear of these segments (count, 2, 2)."""
        lines = shapely.STRtree(shapely.linestrings(segments))
        kept = [np.empty((0, 2))]
        for size, patch in self._patches(domain):
            for part in shapely.get_parts(patch):
                if part.area > 0:
                    points = _lattice(part, size)
                    crowded, _ = lines.query(shapely.points(points), "dwithin", _CLEARANCE * size)
                    kept.append(np.delete(points, crowded, axis=0))
        return np.concatenate(kept)

    def divide(self, segments: Array) -> Array:
        """Cut segments (count, 2, 2) into equal pieces of about the local size."""
        segments = _cut(segments, np.maximum(np.ceil(_lengths(segments) / self.cell_size - 0.25), 1))
        while (long := _lengths(segments) > 1.3 * self.at(segments.mean(axis=1))).any():
            segments = _cut(segments, 1 + long)
        return segments


def _lengths(segments: Array) -> Array:
    return np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)


def _cut(segments: Array, pieces: Array) -> Array:
    """Neighbouring pieces share their ends exactly, and the original ends stay as they are."""
    pieces = pieces.astype(int)
    owner = np.repeat(np.arange(len(segments)), pieces)
    step = np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner]
    share = (step[:, None] + [0, 1]) / pieces[owner, None]
    start = segments[owner, :1]
    end = segments[owner, 1:]
    return np.where(share[..., None] == 1, end, start + share[..., None] * (end - start))


def _lattice(patch: shapely.Polygon, size: float) -> Array:
    """Row by row, so that a long, thin patch costs no more than its area."""
    west, south, east, north = patch.bounds
    spacing = _ROW * size
    heights = np.arange(np.ceil(south / spacing), north / spacing) * spacing
    rows = shapely.MultiLineString([[(west - size, y), (east + size, y)] for y in heights])
    points = [np.empty((0, 2))]
    for start, y, end, _ in shapely.bounds(shapely.get_parts(rows.intersection(patch))):
        if end > start:
            shift = round(y / spacing) % 2 / 2
            x = (np.arange(np.ceil(start / size - shift), end / size - shift) + shift) * size
            points.append(np.column_stack([x, np.full(len(x), y)]))
    return np.unique(np.concatenate(points), axis=0)
