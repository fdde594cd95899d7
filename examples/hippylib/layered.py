"""Your own hIPPYlib model: Darcy flow with a P2 state, and an anisotropic prior with a Robin boundary and a mean.

This file runs in the FEniCS interpreter:  dinoed train problem=hippylib problem.file=examples/hippylib/layered.py
"""

import dolfin as dl
import hippylib as hp
import numpy as np

CELLS = 24


def build() -> tuple[hp.PDEVariationalProblem, object, np.ndarray]:
    mesh = dl.RectangleMesh(dl.Point(0, 0), dl.Point(2, 1), 2 * CELLS, CELLS)
    state, parameter = dl.FunctionSpace(mesh, "P", 2), dl.FunctionSpace(mesh, "P", 1)
    recharge = dl.Constant(1.0)

    def residual(u: dl.Function, m: dl.Function, p: dl.Function) -> object:
        return (dl.exp(m) * dl.inner(dl.grad(u), dl.grad(p)) - recharge * p) * dl.dx(degree=4)

    ends = "on_boundary && (near(x[0], 0) || near(x[0], 2))"
    heads = dl.DirichletBC(state, dl.Expression("2 - x[0]", degree=1), ends)
    pde = hp.PDEVariationalProblem(
        [state, parameter, state], residual, heads, dl.DirichletBC(state, 0.0, ends), is_fwd_linear=True
    )

    layers = dl.Constant([[2.0, 0.4], [0.4, 0.5]])
    mean = dl.interpolate(dl.Expression("0.5 - x[1]", degree=1), parameter).vector()
    prior = hp.BiLaplacianPrior(parameter, 0.25, 1.5, layers, mean=mean, robin_bc=True)

    candidates = np.array([(x, y) for x in np.linspace(0.2, 1.8, 9) for y in np.linspace(0.1, 0.9, 5)])
    return pde, prior, candidates
