"""The benchmark `diffusion`, written for DOLFINx: −∇·(eᵐ∇u) = 0, with u = 0 at the bottom and u = 1 at the top.

dinoed run problem=python problem.file=examples/dolfinx/diffusion.py
"""

import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import dinoed


def build(cells: int = 64) -> dinoed.Problem:
    space = fem.functionspace(mesh.create_unit_square(MPI.COMM_SELF, cells, cells), ("Lagrange", 1))
    u, m, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    residual = ufl.exp(m) * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx(degree=4)
    bottom = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[1], 0))
    top = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[1], 1))
    bcs = [fem.dirichletbc(0.0, bottom, space), fem.dirichletbc(1.0, top, space)]

    prior = dinoed.MaternPrior.from_coefficients(dinoed.dolfinx_mesh(space), gamma=0.1, kappa=0.5)
    candidates = [(x, y) for x in np.linspace(0.05, 0.95, 10) for y in np.linspace(0.1, 0.5, 5)]
    return dinoed.Problem.from_dolfinx(residual, u, m, bcs, prior, candidates)
