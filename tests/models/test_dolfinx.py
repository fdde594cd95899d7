"""`Problem.from_dolfinx` against hIPPYlib's values, closed forms, DOLFINx's own solver and finite differences."""

import json
import runpy
from types import SimpleNamespace

import numpy as np
import pytest
from dolfinx_support import IS_SKIPPED, REASON
from scipy import sparse, stats
from support import REPOSITORY

import dinoed
from dinoed.models.physics.protocol import jacobian_rows
from dinoed.numerics.geometry.mesh import unit_mesh

if IS_SKIPPED:
    pytest.skip(REASON, allow_module_level=True)

import basix.ufl
import dolfinx
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI
from ufl import dx, exp, grad, inner

CASES = json.loads((REPOSITORY / "tests/data/reference.json").read_text())
P1 = ("Lagrange", 1)
POINTS = np.array([[0.3, 0.4], [0.71, 0.13], [0.5, 0.5], [1.0, 0.37], [0.0, 1.0]])  # also on a node, edge and corner


def square(cell="triangle", size=1.0, corner=(0.0, 0.0)):
    return mesh.create_rectangle(MPI.COMM_SELF, [corner, np.add(corner, size)], (4, 4), mesh.CellType[cell])


def unit_prior(m):
    return dinoed.GaussianPrior(np.zeros(len(m.x.array)), np.ones(len(m.x.array)))


def on_boundary(space, profile):
    domain, value = space.mesh, fem.Function(space)
    value.interpolate(profile)
    domain.topology.create_connectivity(domain.topology.dim - 1, domain.topology.dim)
    facets = mesh.exterior_facet_indices(domain.topology)
    return fem.dirichletbc(value, fem.locate_dofs_topological(space, domain.topology.dim - 1, facets))


class Heat:
    """−∇·(eᵐ∇u) + c u³ = f. On the boundary u is `profile`, which with c = f = m = 0 is the solution too."""

    def __init__(self, domain=None, state=P1, parameter=P1, c=0.0, f=0.0, profile=lambda x: 1 + x[0] + 2 * x[1]):
        self.domain = domain or square()
        self.space = fem.functionspace(self.domain, state)
        self.u, self.m = fem.Function(self.space), fem.Function(fem.functionspace(self.domain, parameter))
        self.c, self.f = fem.Constant(self.domain, c), fem.Constant(self.domain, f)
        u, self.v = self.u, ufl.TestFunction(self.space)
        self.residual = (exp(self.m) * inner(grad(u), grad(self.v)) + (self.c * u**3 - self.f) * self.v) * dx(degree=4)
        self.bcs = [on_boundary(self.space, profile)]

    def problem(self, **changes):
        usual = {"residual": self.residual, "u": self.u, "m": self.m, "bcs": self.bcs, "candidates": POINTS}
        return dinoed.Problem.from_dolfinx(**usual | {"prior": unit_prior(self.m)} | changes)

    def matern(self, on=None):
        return dinoed.MaternPrior.from_statistics(on or dinoed.dolfinx_mesh(self.m.function_space), 0.5, 0.5)


def draw(problem, seed=0):
    return 0.5 * np.random.default_rng(seed).standard_normal(len(problem.prior.mean))


def at_zero(problem):
    return problem.whole_model.solve(np.zeros(len(problem.prior.mean))).values


def assert_exact_derivatives(problem):
    model, point, direction = problem.whole_model, draw(problem), draw(problem, 1)
    ahead, behind = (model.solve(point + step * direction).values for step in (1e-4, -1e-4))
    differences, solution = (ahead - behind) / 2e-4, model.solve(point)
    assert np.abs(differences).max() > 1e-5 * np.abs(ahead).max()
    rows = jacobian_rows(solution, np.arange(problem.outputs))
    for slope in (solution.tangent(direction[:, None])[:, 0], rows @ direction):
        np.testing.assert_allclose(slope, differences, rtol=0, atol=1e-7 * np.abs(differences).max())


@pytest.mark.parametrize("case", [case for case in CASES if case["problem"] == "diffusion"], ids=lambda c: c["cells"])
def test_diffusion_agrees_with_hippylib(case):
    problem = runpy.run_path(str(REPOSITORY / "examples/dolfinx/diffusion.py"))["build"](case["cells"])
    x, y = problem.mesh.points.T
    solution = problem.model.solve(np.sin(3 * x) * np.cos(2 * y))
    rows = jacobian_rows(solution, np.arange(len(problem.candidates)))
    np.testing.assert_allclose(solution.values, case["observables"], rtol=1e-8)
    for slope in (solution.tangent((x - y**2)[:, None])[:, 0], rows @ (x - y**2)):
        np.testing.assert_allclose(slope, case["jacobian_times_direction"], rtol=1e-8)
    eigenvalues = np.linalg.eigvalsh(rows @ problem.prior.covariance(rows.T))[::-1][:10]
    np.testing.assert_allclose(eigenvalues, case["gram_eigenvalues"], rtol=1e-8)

    reference = case["posterior"]
    summary = dinoed.infer(problem, (reference["points"], reference["values"]), noise=reference["noise_std"]).summary
    for key in ("eigenvalues", "A", "A_trace", "D", "EIG", "map_prior_norm_squared", "predicted"):
        np.testing.assert_allclose(summary[key], reference[key], rtol=1e-4, err_msg=key)


def test_a_form_with_estimated_degrees_is_that_of_dolfinx_and_has_exact_derivatives():
    heat = Heat(profile=lambda x: 0.3 * x[0])
    u, m, v = heat.u, heat.m, heat.v
    residual = exp(m) * inner(grad(u), grad(v)) * dx + (ufl.sin(2 * u) + 3 * u.dx(0) - 4) * v * dx
    problem = heat.problem(residual=residual, observation=sparse.eye_array(25), candidates=np.arange(25.0))
    assert_exact_derivatives(problem)

    m.x.array[:] = draw(problem)
    options = {"snes_rtol": 1e-13, "snes_stol": 0, "ksp_type": "preonly", "pc_type": "lu"}
    NonlinearProblem(residual, u, bcs=heat.bcs, petsc_options_prefix="test", petsc_options=options).solve()
    np.testing.assert_allclose(problem.model.solve(draw(problem)).values, u.x.array, rtol=0, atol=1e-12)


def test_a_quadratic_state_with_a_parameter_by_cell():
    heat = Heat(state=("Lagrange", 2), parameter=("DG", 0), f=-6.0, profile=lambda x: x[0] ** 2 + 2 * x[1] ** 2)
    np.testing.assert_allclose(at_zero(heat.problem()), POINTS**2 @ [1, 2], rtol=1e-12)
    assert_exact_derivatives(heat.problem())


def test_quadrilaterals_with_a_prior_on_triangles_of_the_same_nodes():
    heat = Heat(square("quadrilateral"), profile=lambda x: 1 + x[0] * x[1])
    problem = heat.problem(prior=heat.matern(unit_mesh(2, 4)))
    np.testing.assert_allclose(at_zero(problem), 1 + POINTS.prod(axis=1), rtol=1e-12)
    assert_exact_derivatives(problem)


def test_distorted_hexahedra():
    domain = mesh.create_unit_cube(MPI.COMM_SELF, 3, 3, 3, mesh.CellType.hexahedron)
    nodes, rng = domain.geometry.x, np.random.default_rng(0)
    nodes += rng.uniform(-0.1, 0.1, nodes.shape) * (np.abs(nodes - 0.5) < 0.4)
    heat, points = Heat(domain), rng.random((40, 3))
    x = ufl.SpatialCoordinate(domain)
    residual = (heat.u - x[0] + x[2] - heat.m) * heat.v * dx(degree=3)
    problem = heat.problem(residual=residual, bcs=[], candidates=points)
    np.testing.assert_allclose(at_zero(problem), points @ [1, 0, -1], atol=1e-10)


def test_tetrahedra():
    heat = Heat(mesh.create_unit_cube(MPI.COMM_SELF, 3, 3, 3), profile=lambda x: 1 + x[0] + 2 * x[1] - x[2])
    points = np.column_stack([POINTS, [0.45, 0.6, 0.5, 0.2, 1.0]])
    problem = heat.problem(prior=heat.matern(), candidates=points)
    np.testing.assert_allclose(at_zero(problem), 1 + points @ [1, 2, -1], rtol=1e-12)
    assert problem.mesh.volumes.sum() == pytest.approx(1)
    assert_exact_derivatives(problem)


@pytest.mark.parametrize(("size", "corner"), [(1e-7, (0.0, 0.0)), (1e3, (5e5, 4e6))])
def test_points_on_tiny_and_on_distant_meshes(size, corner):
    heat = Heat(square(size=size, corner=corner), profile=lambda x: 1 + (x[0] - corner[0]) / size)
    np.testing.assert_allclose(at_zero(heat.problem(candidates=corner + size * POINTS)), 1 + POINTS[:, 0], rtol=1e-9)
    with pytest.raises(dinoed.DinoedError, match="outside the mesh"):
        heat.problem(candidates=corner + size * np.array([[0.5, 0.5], [1.001, 0.5]]))


def test_components_of_a_mixed_state():
    """Poiseuille's flow, which Taylor–Hood elements hold exactly."""
    domain = square()
    parts = [basix.ufl.element("Lagrange", "triangle", 2, shape=(2,)), basix.ufl.element("Lagrange", "triangle", 1)]
    space = fem.functionspace(domain, basix.ufl.mixed_element(parts))
    u, m = fem.Function(space), fem.Function(fem.functionspace(domain, P1))
    (flow, pressure), (w, q) = ufl.split(u), ufl.TestFunctions(space)
    residual = (exp(m) * inner(grad(flow), grad(w)) - pressure * ufl.div(w) + q * ufl.div(flow)) * dx(degree=3)
    inflow = fem.Function(space.sub(0).collapse()[0])
    inflow.interpolate(lambda x: (x[1] * (1 - x[1]), 0 * x[0]))

    def fixed(where):
        dofs = fem.locate_dofs_geometrical((space.sub(0), inflow.function_space), where)
        return [fem.dirichletbc(inflow, dofs, space.sub(0))]

    def problem(observation, where=lambda x: np.isclose(x[0] * x[1] * (1 - x[1]), 0)):
        return dinoed.Problem.from_dolfinx(residual, u, m, fixed(where), unit_prior(m), POINTS, observation=observation)

    x, y = POINTS.T
    for part, truth in [(u.sub(0).sub(0), y * (1 - y)), (u.sub(0).sub(1), 0 * x), (u.sub(1), 2 * (1 - x))]:
        np.testing.assert_allclose(at_zero(problem(part)), truth, atol=1e-12)
        assert_exact_derivatives(problem(part))
    for whole in (None, u.sub(0)):
        with pytest.raises(dinoed.DinoedError, match=r"Choose one with observation=u\.sub"):
            problem(whole)
    with pytest.raises(dinoed.SolveError, match="singular"):  # a closed box leaves the pressure's level open
        problem(u.sub(1), lambda x: np.isclose(x[0] * (1 - x[0]) * x[1] * (1 - x[1]), 0))


def test_a_vector_state_whose_small_component_converges_last():
    """With no boundary conditions: u₀ = 10⁶ eᵐ, and 10⁶ u₁ is the root of s³ + s = 10 eᵐ."""
    domain = square()
    space = fem.functionspace(domain, ("Lagrange", 1, (2,)))
    u, m, v = fem.Function(space), fem.Function(fem.functionspace(domain, P1)), ufl.TestFunction(space)
    s = 1e6 * u[1]
    residual = ((u[0] - 1e6 * exp(m)) * v[0] + (s**3 + s - 10 * exp(m)) * v[1]) * dx(degree=4)
    for part, truth in [(0, 1e6), (1, 2e-6)]:
        problem = dinoed.Problem.from_dolfinx(residual, u, m, None, unit_prior(m), POINTS, observation=u.sub(part))
        np.testing.assert_allclose(at_zero(problem), truth, rtol=1e-9)
    assert_exact_derivatives(problem)


def test_tagged_boundaries_and_interior_facets_with_a_vector_parameter():
    """By interior penalties, −∇·(eᵐ⁰∇u) = m₁ with u = 0 on the left and a unit flux on the right: u = x at m = 0."""
    domain = square()
    space = fem.functionspace(domain, ("DG", 1))
    u, m, v = fem.Function(space), fem.Function(fem.functionspace(domain, (*P1, (2,)))), ufl.TestFunction(space)
    sides = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[0] * (1 - x[0]), 0))
    tags = np.rint(mesh.compute_midpoints(domain, 1, sides)[:, 0]).astype(np.int32)
    ds = ufl.Measure("ds", subdomain_data=mesh.meshtags(domain, 1, sides, tags))
    flux, normal = exp(m[0]) * grad(u), ufl.FacetNormal(domain)
    residual = (inner(flux, grad(v)) - m[1] * v) * dx + (100 * u - inner(flux, normal)) * v * ds(0) - v * ds(1)
    residual += inner(100 * ufl.jump(u, normal) - ufl.avg(flux), ufl.jump(v, normal)) * ufl.dS
    problem = dinoed.Problem.from_dolfinx(residual, u, m, [], unit_prior(m), POINTS, forecasts={"right": u * ds(1)})
    np.testing.assert_allclose(at_zero(problem), [*POINTS[:, 0], 1], atol=1e-12)
    assert_exact_derivatives(problem)


def test_functionals_and_forecasts():
    heat = Heat()
    u, m = heat.u, heat.m
    energy = exp(m) * inner(grad(u), grad(u)) * dx
    forecasts = {"energy": energy, dinoed.Forecast("middle", exceeds=3.0): (0.4, 0.6)}
    problem = heat.problem(observation=[u * dx, exp(m) * dx], candidates=["mean", "mass"], forecasts=forecasts)
    np.testing.assert_allclose(at_zero(problem), [2.5, 1, 5, 2.6], rtol=1e-12)
    assert problem.forecasts == (dinoed.Forecast("energy"), dinoed.Forecast("middle", 3.0))
    assert not problem.movable
    assert_exact_derivatives(problem)

    grouped = heat.problem(observation=[u * dx, u * dx, energy], candidates=["a"], groups=[0, 0], forecasts=["energy"])
    np.testing.assert_allclose(at_zero(grouped), [2.5, 2.5, 5], rtol=1e-12)


def test_damping_and_failure():
    """arctan u = m has the root tan m. Newton's full steps diverge from u = 10, and there is no root beyond π/2."""
    heat = Heat()
    heat.u.x.array[:] = 10.0
    model = heat.problem(residual=(ufl.atan(heat.u) - heat.m) * heat.v * dx(degree=2), bcs=[]).model
    before = model.solve(np.full(25, 0.7))
    np.testing.assert_allclose(before.values, np.tan(0.7), rtol=1e-12)
    np.testing.assert_allclose(before.tangent(np.ones((25, 1))), 1 / np.cos(0.7) ** 2, rtol=1e-12)
    for impossible in (2.0, np.nan):
        with pytest.raises(dinoed.SolveError):
            model.solve(np.full(25, impossible))
    np.testing.assert_array_equal(model.solve(np.full(25, 0.7)).values, before.values)


def test_a_pure_neumann_problem_is_not_solved():
    for source in (0.0, 1.0):
        with pytest.raises(dinoed.SolveError, match=r"singular.*boundary conditions"):
            Heat(f=source).problem(bcs=[])


def test_solves_share_nothing_with_each_other_or_with_the_user():
    heat = Heat(c=1.0)
    heat.u.x.array[:], heat.m.x.array[:] = 0.25, 7.0
    problem = heat.problem(forecasts={"energy": exp(heat.m) * inner(grad(heat.u), grad(heat.u)) * dx})
    model, outputs = problem.whole_model, np.arange(problem.outputs)
    first = model.solve(draw(problem))
    rows, waiting = jacobian_rows(first, outputs), model.solve(draw(problem))
    jacobian_rows(model.solve(draw(problem, 1)), outputs)
    assert (heat.u.x.array == 0.25).all() and (heat.m.x.array == 7.0).all()

    heat.u.x.array[:], heat.c.value, heat.bcs[0].g.x.array[:] = 9.0, 5.0, 0.0
    for solution in (first, waiting, model.solve(draw(problem))):
        np.testing.assert_array_equal(solution.values, first.values)
        np.testing.assert_array_equal(jacobian_rows(solution, outputs), rows)


def test_a_prior_in_another_order_is_permuted():
    heat, other = Heat(), unit_mesh(2, 4)
    problems = [heat.problem(prior=heat.matern()), heat.problem(prior=heat.matern(other))]
    problems += [heat.problem(mesh=other), heat.problem(prior=dinoed.Parameters({"m": heat.matern(other)}))]
    assert not np.allclose(problems[0].mesh.points, other.points)
    own, *permuted = [each.model.solve(np.sin(each.mesh.points @ [5, 2])).values for each in problems]
    np.testing.assert_allclose(permuted, [own] * 3, rtol=1e-12)
    assert_exact_derivatives(problems[1])


def test_scalars_are_in_their_own_units():
    """On an interval of one cell, −(m u′)′ = 1 with u = 0 at both ends gives x (1 − x) / 2m."""
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 1)
    space = fem.functionspace(domain, ("Lagrange", 2))
    u, m, v = fem.Function(space), fem.Function(fem.functionspace(domain, ("DG", 0))), ufl.TestFunction(space)
    prior, bc = dinoed.Parameters({"k": stats.uniform(1, 2)}), on_boundary(space, lambda x: 0 * x[0])
    problem = dinoed.Problem.from_dolfinx((m * u.dx(0) * v.dx(0) - v) * dx, u, m, bc, prior, [0.1, 0.5])
    np.testing.assert_allclose(at_zero(problem), np.array([0.09, 0.25]) / 4, rtol=1e-12)
    assert_exact_derivatives(problem)


def test_measurements_at_other_places():
    heat, places = Heat(), np.array([[0.2, 0.9], [0.62, 0.33]])
    prior, values = heat.matern(), 1 + places @ [1, 2]
    result = dinoed.infer(heat.problem(prior=prior), (places, values), noise=0.01)
    np.testing.assert_allclose(result.summary["predicted"], values, rtol=1e-9)


def test_a_field_and_a_coarse_model():
    heat = Heat(c=1.0)
    plain = heat.problem(forecasts={"middle": (0.4, 0.6)})
    whole = heat.problem(forecasts={"middle": (0.4, 0.6)}, field=dinoed.dolfinx_mesh(heat.space))
    np.testing.assert_allclose(at_zero(whole), at_zero(plain), rtol=1e-12)
    assert whole.state.physics == whole.physics
    helped = heat.problem(coarse=Heat().problem().model)
    assert helped.make_coarse and not helped.movable


def test_the_identity_follows_the_definition():
    """Even in a branch that the test solve does not take; and not how many objects UFL has numbered before."""

    def identity(rare=1.0, power=2, top=1.0):
        heat = Heat(profile=lambda x: top * x[1])
        extra = fem.Constant(heat.domain, rare) * heat.c * heat.f + heat.m**power
        return heat.problem(residual=heat.residual + ufl.conditional(heat.m > 3, extra, 0) * heat.v * dx).identity

    first = identity()
    counted = fem.Constant(square(), 0.0).count()
    for _ in range(10 ** len(str(counted + 5)) - counted - 5):  # so that the copies are number 99 to 101, or the like
        ufl.Constant(ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))))
    assert identity() == first
    assert len({first, identity(rare=2.0), identity(power=3), identity(top=1.001)}) == 4


def other_mesh(points, cell, degree=1):
    element = basix.ufl.element("Lagrange", cell, degree, shape=(len(points[0]),))
    return mesh.create_mesh(MPI.COMM_SELF, np.arange(len(points))[None], ufl.Mesh(element), np.array(points, float))


def curved():
    return other_mesh([(0, 0), (1, 0), (0, 1), (0.6, 0.6), (0, 0.5), (0.5, 0)], "triangle", 2)


def function(heat, element=P1, **keywords):
    return fem.Function(fem.functionspace(heat.domain, element), **keywords)


def moved(heat):
    return heat.matern(dinoed.Mesh(0.9 * unit_mesh(2, 4).points, unit_mesh(2, 4).cells))


REFUSALS = {
    "u is a Argument": lambda h: {"u": ufl.TrialFunction(h.space)},
    "m is a Constant": lambda h: {"m": h.c},
    "u holds complex128": lambda h: {"u": function(h, dtype=np.complex128)},
    "constant of complex128": lambda h: {"residual": h.residual + fem.Constant(h.domain, 1j) * h.v * dx},
    "m is a part of another": lambda h: {"m": function(h, ("Lagrange", 1, (2,))).sub(0)},
    "the same function": lambda h: {"m": h.u},
    "does not depend on m": lambda h: {"m": function(h)},
    "does not depend on u": lambda h: {"u": fem.Function(h.space)},
    "no trial function": lambda h: {"residual": ufl.derivative(h.residual, h.u)},
    "must be one UFL form": lambda h: {"residual": h.residual == 0},
    "on the mesh of u alone": lambda h: {"residual": h.residual + Heat().m * h.v * dx(h.domain)},
    "Use ufl.split": lambda h: {"residual": h.residual + fem.Function(h.space, h.u.x) * h.v * dx},
    "dirichletbc on the space of u": lambda h: {"bcs": Heat().bcs},
    "cannot be u or m": lambda h: {"bcs": [fem.dirichletbc(h.u, np.arange(3, dtype=np.int32))]},
    "fix every dof": lambda h: {"bcs": [fem.dirichletbc(0.0, np.arange(25, dtype=np.int32), h.space)]},
    "3 parameters, but m has 25": lambda h: {"prior": dinoed.GaussianPrior(np.zeros(3), np.ones(3))},
    "are not where the 25 dofs": lambda h: {"prior": moved(h)},
    "numbers its points otherwise": lambda h: {"prior": h.matern(), "mesh": unit_mesh(2, 4)},
    "cannot have the parts a, b": lambda h: {"prior": dinoed.Parameters({"a": h.matern(), "b": stats.norm()})},
    "outside the mesh": lambda h: {"candidates": [(0.5, 0.5), (0.5, 1.0001)]},
    "3 coordinates but the domain has 2": lambda h: {"candidates": [(0.5, 0.5, 0.5)]},
    "must be a component of u": lambda h: {"observation": h.m},
    "with 25 columns": lambda h: {"observation": np.ones((5, 24))},
    r"shape \(4,\); it must be \(5,\)": lambda h: {"observation": np.ones((4, 25))},
    "functional with no test function": lambda h: {"observation": [h.residual]},
    "depends on neither": lambda h: {"forecasts": {"area": h.c * dx}},
    "Say what each forecast is": lambda h: {"forecasts": ["total"]},
    "need observation=": lambda h: {"times": [1.0, 2.0]},
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    heat = Heat()
    with pytest.raises(dinoed.DinoedError, match=message):
        heat.problem(**REFUSALS[message](heat))


def test_a_prior_on_the_vertices_does_not_fit_a_parameter_by_cell():
    heat = Heat(state=("Lagrange", 2), parameter=("DG", 0))
    with pytest.raises(dinoed.DinoedError, match="25 points of the prior's mesh are not where the 32 dofs"):
        heat.problem(prior=heat.matern(unit_mesh(2, 4)))


@pytest.mark.parametrize(
    ("domain", "element", "message"),
    [
        *[(square, each, "scalar and") for each in [("DG", 0), ("DG", 1), ("Lagrange", 2), ("Lagrange", 1, (2,))]],
        (square, ("CR", 1), "A field on a dinoed.Mesh"),
        (lambda: square("quadrilateral"), P1, "type quadrilateral"),
        (lambda: mesh.create_unit_interval(MPI.COMM_SELF, 3), P1, "type interval"),
        (curved, P1, "curved cells"),
        (lambda: other_mesh(np.eye(3), "triangle"), P1, "2D manifold in 3D"),
    ],
)
def test_spaces_that_have_no_mesh(domain, element, message):
    with pytest.raises(dinoed.DinoedError, match=message):
        dinoed.dolfinx_mesh(fem.functionspace(domain(), element))


def test_curved_cells_are_read_by_functionals_and_not_at_points():
    """The curved side adds a parabolic segment, two thirds of its chord times its height, to the area."""
    heat = Heat(curved())
    changes = {"residual": (heat.u - exp(heat.m)) * heat.v * dx, "bcs": [], "candidates": [(0.1, 0.1)]}
    assert at_zero(heat.problem(**changes, observation=[heat.u * dx])) == pytest.approx(0.5 + 2 / 3 * 0.2)
    with pytest.raises(dinoed.DinoedError, match="curved cells"):
        heat.problem(**changes)


def test_a_shared_mesh_and_other_builds(monkeypatch):
    heat = Heat()
    monkeypatch.setattr(mesh.Mesh, "comm", SimpleNamespace(size=2))
    for attempt in (heat.problem, heat.matern):
        with pytest.raises(dinoed.DinoedError, match="2 MPI processes"):
            attempt()
    monkeypatch.setattr(dolfinx, "default_scalar_type", np.complex128)
    with pytest.raises(dinoed.DinoedError, match="not a complex build"):
        heat.problem()
    monkeypatch.setattr(dolfinx, "__version__", "0.9.0")
    with pytest.raises(dinoed.DinoedError, match=r"0\.9\.0, and dinoed needs 0\.11"):
        heat.problem()
