"""Small aquifers for the tests of flow and transport."""

import itertools

import numpy as np
from scipy.spatial import Delaunay

from dinoed.models.physics.pde import Forcing
from dinoed.models.sensing.readings import Readings
from dinoed.numerics.geometry.assembly import lumped_mass, mass_matrix
from dinoed.numerics.geometry.mesh import Mesh, unit_mesh


def rectangle(columns, rows, width=2.0, height=1.0, jitter=0.0):
    """Right triangles, or with `jitter` (in cells) an unstructured mesh."""
    grid = np.array(list(itertools.product(range(columns + 1), range(rows + 1))), dtype=float)
    if jitter:
        inner = ((grid > 0) & (grid < (columns, rows))).all(axis=1)
        grid[inner] += np.random.default_rng(0).uniform(-jitter, jitter, (inner.sum(), 2))
        cells = Delaunay(grid).simplices.astype(np.intp)
    else:
        corners = np.flatnonzero((grid < (columns, rows)).all(axis=1))
        cells = (corners[:, None, None] + [[0, rows + 1, rows + 2], [0, 1, rows + 2]]).reshape(-1, 3)
    return Mesh(grid / (columns, rows) * (width, height), cells)


def left_to_right(mesh):
    """The head falls with slope 1 to 0 at the right end."""
    x = mesh.points[:, 0]
    fixed = np.flatnonzero((x == 0) | (x == x.max()))
    return Forcing(fixed, x.max() - x[fixed], np.zeros(len(x)))


def every_boundary(dim):
    """A distorted unit square or cube with a fixed head, a leaky side, a side with an inflow, and recharge."""
    regular = unit_mesh(dim, 7 if dim == 2 else 4)
    inner = ((regular.points > 0) & (regular.points < 1)).all(axis=1, keepdims=True)
    shifts = np.random.default_rng(1).uniform(-0.03, 0.03, regular.points.shape)
    mesh = Mesh(regular.points + inner * shifts, regular.cells)

    def side(axis, place):
        return mass_matrix(mesh, mesh.outline[(mesh.points[mesh.outline, axis] == place).all(axis=1)])

    fixed = np.flatnonzero(mesh.points[:, 0] == 0)
    leaky = 3.0 * side(0, 1.0)
    load = lumped_mass(mesh, 0.2) + 0.1 * side(1, 0.0).sum(axis=1) + 0.3 * leaky.sum(axis=1)
    return mesh, Forcing(fixed, np.full(len(fixed), 1.5), load, leaky)


def near(mesh, centre, radius):
    return np.flatnonzero(np.linalg.norm(mesh.points - centre, axis=1) <= radius)


def series(points, times=None, quantity=None):
    """Every point at every time."""
    count = 1 if times is None else len(times)
    owner = np.repeat(np.arange(len(points)), count)
    moments = None if times is None else np.tile(np.asarray(times, dtype=float), len(points))
    return Readings(owner, np.asarray(points, dtype=float)[owner], moments, quantity and (quantity,) * len(owner))


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))
