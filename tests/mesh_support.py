"""Small mesh files for the tests of the mesh readers."""

from pathlib import Path

import meshio
import numpy as np

from dinoed.numerics.geometry.mesh import unit_mesh

MESHES = Path(__file__).parent / "data" / "meshes"
KINDS = {1: "line", 2: "triangle", 3: "tetra"}


def in_space(points):
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def west_facets(mesh):
    return mesh.outline[(mesh.points[mesh.outline, 0] == 0).all(axis=1)]


def box(dim, *arrays):
    """The unit box for meshio. In each array, its western side is 1, and its halves are 3 and 4."""
    mesh = unit_mesh(dim, 2)
    west = west_facets(mesh)
    labels = [np.ones(len(west), int), 3 + (mesh.centres[:, 0] > 0.5)]
    cells = [(KINDS[dim - 1], west), (KINDS[dim], mesh.cells)]
    return meshio.Mesh(in_space(mesh.points), cells, cell_data=dict.fromkeys(arrays, labels))


def written(path, points, cells, **data):
    meshio.Mesh(in_space(np.asarray(points, float)), cells, **data).write(path)
    return path


def measure(mesh, facets):
    """The total length or area."""
    edges = mesh.points[facets[:, 1:]] - mesh.points[facets[:, :1]]
    return np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))).sum() / (mesh.dim - 1)
