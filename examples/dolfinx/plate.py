"""Where should thermometers go on a plate of unknown conductivity, which is heated at a spot and radiates?

dinoed run problem=python problem.file=examples/dolfinx/plate.py noise.std=0.02
"""

import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import dinoed


def build() -> dinoed.Problem:
    plate = mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (2, 1)], (32, 16))
    space = fem.functionspace(plate, ("Lagrange", 1))
    u, m, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    u.x.array[:] = 1.0  # the temperature, in units of the room's; Newton's method starts here

    x, y = ufl.SpatialCoordinate(plate)
    heating = 60 * ufl.exp(-((x - 1.4) ** 2 + (y - 0.6) ** 2) / 0.04)
    radiation = 0.3 * (u**4 - 1)
    residual = (ufl.exp(m) * ufl.inner(ufl.grad(u), ufl.grad(v)) + (radiation - heating) * v) * ufl.dx(degree=4)
    cooled = fem.dirichletbc(1.0, fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0)), space)

    prior = dinoed.MaternPrior.from_statistics(dinoed.dolfinx_mesh(space), std=0.5, correlation_length=0.8)
    candidates = [(x, y) for x in np.linspace(0.1, 1.9, 10) for y in np.linspace(0.1, 0.9, 5)]
    forecasts = {"radiated": radiation * ufl.dx, "hottest": (1.4, 0.6)}
    return dinoed.Problem.from_dolfinx(residual, u, m, [cooled], prior, candidates, forecasts=forecasts)
