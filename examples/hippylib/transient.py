"""A time-dependent hIPPYlib model: recharge starts on a flat water table between two rivers.

This file runs in the FEniCS interpreter:  dinoed train problem=hippylib problem.file=examples/hippylib/transient.py
"""

import dolfin as dl
import hippylib as hp
import numpy as np

CELLS = 16


class ImplicitEuler:
    """The residual of one step of S ∂u/∂t − ∇·(eᵐ ∇u) = f. hIPPYlib takes the step's length from `dt`."""

    dt = 0.05

    def __call__(self, u: dl.Function, u_old: dl.Function, m: dl.Function, p: dl.Function, t: float) -> object:
        storage, recharge = dl.Constant(1.0), dl.Constant(4.0)
        stored = storage * (u - u_old) / dl.Constant(self.dt) * p * dl.dx
        return stored + (dl.exp(m) * dl.inner(dl.grad(u), dl.grad(p)) - recharge * p) * dl.dx(degree=4)


def build() -> tuple[object, ...]:
    mesh = dl.RectangleMesh(dl.Point(0, 0), dl.Point(2, 1), 2 * CELLS, CELLS)
    space = dl.FunctionSpace(mesh, "P", 1)
    rivers = dl.DirichletBC(space, 0.0, "on_boundary && (near(x[0], 0) || near(x[0], 2))")
    flat = dl.Function(space)
    pde = hp.TimeDependentPDEVariationalProblem(
        [space, space, space], ImplicitEuler(), rivers, rivers, flat, t_init=0.0, t_final=1.0, is_fwd_linear=True
    )
    prior = hp.BiLaplacianPrior(space, 0.15, 1.5, robin_bc=True)
    candidates = np.array([(x, y) for x in np.linspace(0.2, 1.8, 7) for y in np.linspace(0.1, 0.9, 3)])
    times = [0.1, 0.2, 0.4, 0.7, 1.0]  # leave these out to read at every step
    forecasts = {"crest": {"at": [1.0, 0.7], "time": 1.0}}  # optional
    return pde, prior, candidates, times, forecasts
