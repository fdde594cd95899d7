"""The benchmark problems, written for DOLFIN and hIPPYlib."""

from __future__ import annotations

from typing import Any

import dolfin as dl
import hippylib as hp
import numpy as np

VISCOSITY = 0.01
DEGREE_FOUR = dl.dx(metadata={"quadrature_degree": 4})


def _unit_mesh(dim: int, cells: int) -> Any:
    return (dl.UnitSquareMesh if dim == 2 else dl.UnitCubeMesh)(dl.MPI.comm_self, *[cells] * dim)


def velocity(dim: int, cells: int) -> dict[str, Any]:
    """The cavity flow's P2 coefficients, by Taylor–Hood elements and Newton from Stokes flow."""
    mesh = _unit_mesh(dim, cells)
    space = dl.FunctionSpace(
        mesh, dl.VectorElement("P", mesh.ufl_cell(), 2) * dl.FiniteElement("P", mesh.ufl_cell(), 1)
    )
    wall = dl.Expression(["0", "(x[0] < 1e-12) - (x[0] > 1 - 1e-12)", "0"][:dim], degree=2)
    centre = " && ".join(f"near(x[{axis}], {(cells // 2) / cells!r}, 1e-12)" for axis in range(dim))
    conditions = [
        dl.DirichletBC(space.sub(0), wall, "on_boundary"),
        dl.DirichletBC(space.sub(1), 0.0, centre, "pointwise"),
    ]
    flow, inertia = dl.Function(space), dl.Constant(0.0)
    (v, p), (w, q) = dl.split(flow), dl.TestFunctions(space)
    viscous = VISCOSITY * dl.inner(dl.grad(v), dl.grad(w))
    form = (viscous + inertia * dl.dot(dl.grad(v) * v, w) - p * dl.div(w) + q * dl.div(v)) * dl.dx
    method = "mumps" if dl.has_lu_solver_method("mumps") else "default"
    newton = {"linear_solver": method, "absolute_tolerance": 1e-12, "relative_tolerance": 1e-11}
    for strength in (0.0, 1.0):
        inertia.assign(strength)
        dl.solve(form == 0, flow, conditions, solver_parameters={"newton_solver": newton})
    return {"velocity": dl.interpolate(flow.sub(0), dl.VectorFunctionSpace(mesh, "P", 2)).vector().get_local()}


def build(
    dim: int, cells: int, gamma: float, kappa: float, velocity_cells: int, velocity: Any = None
) -> tuple[Any, Any]:
    """The PDE and the prior: convection–diffusion–reaction if a velocity is given, else diffusion."""
    mesh = _unit_mesh(dim, cells)
    space = dl.FunctionSpace(mesh, "P", 1)
    if velocity is None:
        boundary, values = "on_boundary && (near(x[1], 0) || near(x[1], 1))", dl.Expression("x[1]", degree=1)
        zero = dl.Constant(0.0)

        def residual(u: Any, m: Any, p: Any) -> Any:
            return (dl.exp(m) * dl.inner(dl.grad(u), dl.grad(p)) - zero * p) * DEGREE_FOUR
    else:
        boundary, values = "on_boundary", dl.Constant(0.0)
        coarse = dl.Function(dl.VectorFunctionSpace(_unit_mesh(dim, velocity_cells), "P", 2))
        coarse.vector().set_local(velocity)
        coarse.set_allow_extrapolation(True)
        v, source = dl.interpolate(coarse, dl.VectorFunctionSpace(mesh, "P", 2)), dl.Function(space)
        distance = ((space.tabulate_dof_coordinates() - 0.7) ** 2).sum(axis=1)
        source.vector().set_local(np.maximum(0.5, np.exp(-25.0 * distance)))

        def residual(u: Any, m: Any, p: Any) -> Any:
            transport = VISCOSITY * dl.inner(dl.grad(u), dl.grad(p)) + dl.dot(v, dl.grad(u)) * p
            return (transport + (dl.exp(m) * u**3 - source) * p) * DEGREE_FOUR

    conditions = dl.DirichletBC(space, values, boundary), dl.DirichletBC(space, 0.0, boundary)
    pde = hp.PDEVariationalProblem([space] * 3, residual, *conditions, is_fwd_linear=velocity is None)
    return pde, hp.BiLaplacianPrior(space, gamma, kappa)
