"""Cells of any shape and order as first-order lines, triangles or tetrahedra that still meet facet to facet."""

from dataclasses import replace

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.files.meshes.raw import CORNERS, SIMPLEX, Block

_FACES = {
    "pyramid": [[0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    "prism": [[0, 1, 2], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "hexahedron": [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]],
}
_HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])  # a quadrilateral, cut from corner 0 or corner 1


def as_simplices(blocks: list[Block], points: Array, dim: int) -> list[Block]:
    """The cells or the facets of a mesh that has `dim` dimensions. Each part keeps the labels of its cell."""
    needs_rank = dim == 3 and any(block.shape not in SIMPLEX for block in blocks)
    rank = _rank(points) if needs_rank else np.empty(0, np.intp)
    result = []
    for block in blocks:
        corners = block.nodes[:, : CORNERS[block.shape]]
        if block.shape in SIMPLEX:
            result.append(replace(block, nodes=corners))
            continue
        if dim == 2:
            parts = _cut_in_plane(corners, points)
        elif block.dim == 2:
            parts = _cut_face(corners, rank)
        else:
            parts = _cut_solid(corners, _FACES[block.shape], rank)
        proper = (np.diff(np.sort(parts, axis=2), axis=2) > 0).all(axis=2)  # no vertex twice
        cell = np.nonzero(proper)[0]
        result.append(Block(SIMPLEX[block.dim], parts[proper], {key: row[cell] for key, row in block.labels.items()}))
    return result


def describe_changes(blocks: list[Block]) -> list[str]:
    """What `as_simplices` does to these cells, for the user."""
    notes = []
    shapes = dict.fromkeys(block.shape for block in blocks if block.shape not in SIMPLEX)
    if shapes:
        parts = "triangles" if blocks[0].dim == 2 else "tetrahedra"
        notes.append(f"each {' and '.join(shapes)} was split into {parts}.")
    if any(block.nodes.shape[1] > CORNERS[block.shape] for block in blocks):
        notes.append("only the corners of its higher-order cells are used, so curved edges become straight.")
    return notes


def _rank(points: Array) -> Indices:
    """An order of the points by x, y and z. Stacked faces are then cut alike, so thin, warped layers do not fold."""
    low = np.nanmin(points, axis=0)
    rounded = np.round((points - low) / np.nanmax(points - low), 8)
    return np.argsort(np.lexsort(rounded.T[::-1]))


def _halves(corners: Indices, start: Indices) -> Indices:
    return corners[np.arange(len(corners))[:, None, None], _HALVES[start]]


def _cut_in_plane(corners: Indices, points: Array) -> Indices:
    """Along the shorter diagonal, unless that runs outside the quadrilateral."""
    places = points[corners, :2]
    ahead = np.roll(places, -1, axis=1) - places
    behind = np.roll(places, 1, axis=1) - places
    area = ahead[..., 0] * behind[..., 1] - ahead[..., 1] * behind[..., 0]  # twice that of each corner's triangle
    share = area / area.mean(axis=1, keepdims=True)
    diagonals = np.linalg.norm(places[:, :2] - places[:, 2:], axis=2)
    shorter = diagonals[:, 1] < (1 - 1e-6) * diagonals[:, 0]
    has_blunt_corner = share.min(axis=1) < 0.1
    return _halves(corners, np.where(has_blunt_corner, share.argmin(axis=1) % 2, shorter))


def _cut_face(corners: Indices, rank: Indices) -> Indices:
    """From the corner of lowest rank, on which the cells on both sides agree."""
    if corners.shape[1] == 3:
        return corners[:, None]
    return _halves(corners, rank[corners].argmin(axis=1) % 2)


def _cut_solid(corners: Indices, faces: list[list[int]], rank: Indices) -> Indices:
    """Join the corner of lowest rank to every triangle of the surface. Those that it is in give no proper part."""
    surface = np.concatenate([_cut_face(corners[:, face], rank) for face in faces], axis=1)
    apex = corners[np.arange(len(corners)), rank[corners].argmin(axis=1)]
    return np.concatenate([np.broadcast_to(apex[:, None, None], (*surface.shape[:2], 1)), surface], axis=2)
