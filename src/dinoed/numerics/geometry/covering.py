"""Simplifying a polygon outwards only, so that whatever was inside it stays inside.

Two moves each take one vertex away and add a triangle to the polygon: a concave vertex is cut off, or the edge between
two convex vertices gives way to the point where its neighbours meet. Every edge carries a bound on its distance from
the true outline. A move is made only where an edge is too short for the cells, while that bound stays small, and if as
much room again is free beyond the triangle, which keeps narrow gaps and holes open.
"""

from dataclasses import dataclass

import numpy as np
import shapely

from dinoed.arrays import Array, Indices
from dinoed.numerics.geometry.sizing import Sizing

DEVIATION = 0.25  # of the cell size: how far the outline may move
_OF_THICKNESS = 0.2  # nor more than this share of a ring's area over its length, so that small rings keep their size
_SHORT = 0.6  # of the cell size
_STRAIGHT = 1e-10  # of the cell size: a vertex so near to the line of its neighbours is on it
_GOLDEN = 0.6180339887498949


@dataclass
class _Rings:
    """The vertices of all rings, one ring after another, with the polygon on their left. Edge i leaves vertex i."""

    points: Array
    ring: Indices
    error: Array  # of each edge
    stuck: Array  # whether the move at this vertex was found to have no room

    def along(self, steps: int) -> Array:
        """For each vertex, the one so many steps further round its ring."""
        counts = np.bincount(self.ring)
        first = (np.cumsum(counts) - counts)[self.ring]
        return first + (np.arange(len(self.ring)) - first + steps) % counts[self.ring]


@dataclass(frozen=True)
class _Moves:
    """The move at each vertex: cutting it off, or else merging it with the next one at `meeting`."""

    cuts: Array
    meeting: Array
    error: Array  # of the new edges; infinite where there is no move
    room: Array  # (vertices, 4, 2): the corners of what must be free


def _cross(first: Array, second: Array) -> Array:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]


def _distance(points: Array, start: Array, end: Array) -> Array:
    """From each point to its segment."""
    edge = end - start
    share = ((points - start) * edge).sum(axis=1) / (edge * edge).sum(axis=1)
    return np.linalg.norm(start + share.clip(0, 1)[:, None] * edge - points, axis=1)


def _moves(rings: _Rings, sizes: Array) -> _Moves:
    previous = rings.along(-1)
    following = rings.along(1)
    here = rings.points
    before = here[previous]
    after = here[following]
    edge = after - here
    incoming = edge[previous]
    outgoing = edge[following]
    short = np.linalg.norm(edge, axis=1) < _SHORT * sizes

    height = _distance(here, before, after)
    cuts = (_cross(incoming, edge) <= 0) | (height <= _STRAIGHT * sizes)
    cut_error = np.maximum(rings.error, rings.error[previous]) + height
    cut_error[~(short | short[previous])] = np.inf

    convergence = _cross(incoming, outgoing)
    merges = ~cuts & ~cuts[following] & short & (convergence > 0)
    reach = np.divide(_cross(edge, outgoing), convergence, out=np.zeros(len(here)), where=merges)
    meeting = here + reach[:, None] * incoming
    merge_error = np.max(
        [rings.error + _distance(meeting, here, after), rings.error[previous], rings.error[following]], 0
    )
    merge_error[~merges] = np.inf

    cut_room = np.stack([before, here, after, before + after - here], axis=1)
    merge_room = np.stack([here, meeting, after, 2 * meeting - (here + after) / 2], axis=1)
    room = np.where(cuts[:, None, None], cut_room, merge_room)
    return _Moves(cuts, meeting, np.where(cuts, cut_error, merge_error), room)


def _cheapest_apart(rings: _Rings, errors: Array, allowed: Array) -> Indices:
    """Moves that beat all within two vertices. Errors of one magnitude are shuffled, so that many win at once."""
    _, magnitude = np.frexp(np.where(allowed, errors, 1.0) + 1e-300)
    rank = np.where(allowed, magnitude + np.arange(len(errors)) * _GOLDEN % 1, np.inf)
    rivals = np.min([rank[rings.along(steps)] for steps in (-2, -1, 1, 2)], axis=0)
    return np.flatnonzero(rank < rivals)


def _with_room(rings: _Rings, moves: _Moves, chosen: Indices) -> Indices:
    """Those that meet neither another edge nor an earlier move. The first kind are marked as stuck."""
    rooms = shapely.convex_hull(shapely.linestrings(moves.room[chosen]))
    edges = shapely.linestrings(np.stack([rings.points, rings.points[rings.along(1)]], axis=1))
    move, edge = shapely.STRtree(edges).query(rooms, "intersects")
    vertex = chosen[move]
    own = np.any([edge == rings.along(steps)[vertex] for steps in (-1, 0, 1)], axis=0)
    own |= moves.cuts[vertex] & (edge == rings.along(-2)[vertex])
    rings.stuck[vertex[~own]] = True

    free = ~rings.stuck[chosen]
    earlier, later = shapely.STRtree(rooms[free]).query(rooms[free], "intersects")
    return np.delete(chosen[free], later[earlier < later])


def _apply(rings: _Rings, moves: _Moves, chosen: Indices) -> _Rings:
    """Each chosen vertex goes; in a merge, the next one moves to the meeting point."""
    merged = chosen[~moves.cuts[chosen]]
    moved = rings.along(1)[merged]
    rings.points[moved] = moves.meeting[merged]
    rings.error[moved] = moves.error[merged]
    rings.error[rings.along(-1)[chosen]] = moves.error[chosen]
    for steps in (-2, -1, 1, 2):
        rings.stuck[rings.along(steps)[chosen]] = False
    kept = np.delete(np.arange(len(rings.ring)), chosen)
    return _Rings(rings.points[kept], rings.ring[kept], rings.error[kept], rings.stuck[kept])


def covering_polygon(polygon: shapely.Polygon, sizing: Sizing) -> shapely.Polygon:
    """A polygon with the same holes that contains this one and has few edges that are short for the cells."""
    outlines = shapely.get_rings(shapely.orient_polygons(shapely.remove_repeated_points(polygon)))
    leeway = _OF_THICKNESS * shapely.area(shapely.polygons(outlines)) / shapely.length(outlines)
    corners = [shapely.get_coordinates(outline)[:-1] for outline in outlines]
    ring = np.repeat(np.arange(len(corners)), [len(points) for points in corners])
    rings = _Rings(np.concatenate(corners), ring, np.zeros(len(ring)), np.zeros(len(ring), bool))
    while True:
        sizes = sizing.at(rings.points)
        moves = _moves(rings, sizes)
        near = moves.error <= np.minimum(DEVIATION * sizes, leeway[rings.ring])
        spare = np.bincount(rings.ring)[rings.ring] > 4
        chosen = _cheapest_apart(rings, moves.error, near & spare & ~rings.stuck)
        if not len(chosen):
            shell, *holes = shapely.linearrings(rings.points, indices=rings.ring)
            return shapely.Polygon(shell, holes)
        rings = _apply(rings, moves, _with_room(rings, moves, chosen))
