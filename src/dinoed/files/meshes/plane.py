"""Triangles as a plan: z is dropped where it is a height, and never where it is one of the mesh's two axes."""

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError

_STEEPEST = np.cos(np.radians(45))  # the least share of its area that a surface keeps in plan
_ADD_VOLUME = "If it is the surface of a solid, mesh that in 3D, and in Gmsh put it in a Physical Volume."


def check_plan(points: Array, cells: Indices, has_volumes: bool) -> list[str]:
    """Raise a DinoedError if dropping z would change what the mesh means. Return warnings."""
    low, high = points[:, 2].min(), points[:, 2].max()
    if high - low <= 1e-9 * np.ptp(points, axis=0).max():
        return [f"its geometry has volumes, but only a flat surface was saved. {_ADD_VOLUME}"] if has_volumes else []
    if has_volumes:
        raise DinoedError(f"its geometry has volumes, but only surfaces were saved. {_ADD_VOLUME}")
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    normals = np.cross(edges[:, 0], edges[:, 1])
    area = np.linalg.norm(normals, axis=1)
    in_plan = np.abs(normals[:, 2])
    vertical = in_plan < 1e-6 * area
    if vertical.all():
        raise DinoedError(
            "it is a vertical section, and a 2D mesh must lie in the x–y plane. "
            "Draw it with the elevation as y, and give the tables' elevations as y too."
        )
    if vertical.any() or in_plan.sum() < _STEEPEST * area.sum():
        raise DinoedError(f"it is not flat in z, and too steep to be a plan. Draw it in the x–y plane. {_ADD_VOLUME}")
    return [f"z ({low:.6g} to {high:.6g}) was dropped, and the mesh is used as a plan in x and y."]
