"""A cheaper model of the same outputs, usually the same equation on a coarser mesh."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from dinoed.models.physics.protocol import ForwardModel
from dinoed.numerics.geometry.assembly import rows_of
from dinoed.numerics.geometry.mesh import Mesh


def restriction(fine: Mesh, coarse: Mesh) -> sparse.csr_array:
    """Evaluates a field of the fine mesh at the coarse one's points. One that is outside takes the nearest value."""
    cell, weights = fine.locate(coarse.points)
    vertices, outside = fine.cells[cell], cell < 0
    if outside.any():
        vertices[outside] = KDTree(fine.points).query(coarse.points[outside])[1][:, None]
        weights[outside] = 1 / (fine.dim + 1)
    return rows_of(vertices, np.ascontiguousarray(weights), len(fine.points))


@dataclass(frozen=True, eq=False)
class CoarseModel:
    own: ForwardModel  # takes restriction · m
    restriction: sparse.csr_array
    key: str  # tells its stored samples from those of another coarse model of the same problem
