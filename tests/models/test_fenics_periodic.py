"""A hIPPYlib model on a periodic space, against hIPPYlib's own prior."""

import numpy as np
import pytest
from fenics_support import needs_fenics

import dinoed
from dinoed.errors import DinoedError
from dinoed.models.physics.check import check_jacobian
from dinoed.numerics.geometry.assembly import mass_matrix

pytestmark = [needs_fenics, pytest.mark.slow]
MODEL = """
import dolfin as dl, hippylib as hp, numpy as np

class Ring(dl.SubDomain):
    def inside(self, x, on_boundary):
        return on_boundary and dl.near(x[0], 0)
    def map(self, x, y):
        y[0], y[1] = x[0] - 1, x[1]

def build():
    space = dl.FunctionSpace(dl.UnitSquareMesh(6, 6), "P", 1, constrained_domain=Ring())
    ends = "on_boundary && (near(x[1], 0) || near(x[1], 1))"
    residual = lambda u, m, p: (dl.exp(m) * dl.inner(dl.grad(u), dl.grad(p)) - dl.Constant(0.5) * p) * dl.dx(degree=4)
    heads, zero = dl.DirichletBC(space, dl.Expression("x[1]", degree=1), ends), dl.DirichletBC(space, 0.0, ends)
    pde = hp.PDEVariationalProblem([space] * 3, residual, heads, zero, is_fwd_linear=True)
    prior = hp.BiLaplacianPrior(space, 0.2, 1.0)
    a, m, dofs = prior.A.array(), prior.M.array(), dl.vertex_to_dof_map(space)
    covariance = np.linalg.solve(a, np.linalg.solve(a, m).T)
    np.savez(__file__ + ".npz", covariance=covariance[np.ix_(dofs, dofs)], trace=prior.trace(method="Exact"))
    return pde, prior, [(x, y) for x in (0.05, 0.5, 0.95) for y in (0.3, 0.7)]
"""


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    path = tmp_path_factory.mktemp("ring") / "ring.py"
    path.write_text(MODEL)
    return dinoed.load_problem("hippylib", path), np.load(f"{path}.npz")


def test_the_prior_is_hippylibs(ring):
    problem, theirs = ring
    prior = problem.prior
    covariance = prior.covariance(np.eye(len(prior.mean)))
    np.testing.assert_allclose(covariance, theirs["covariance"], rtol=1e-9)
    assert np.trace(prior.mass @ covariance) == pytest.approx(theirs["trace"], rel=1e-8)
    np.testing.assert_allclose(covariance @ prior.precision(covariance), covariance, rtol=1e-8)
    draws = prior.fluctuations(np.random.default_rng(0), 20_000)
    np.testing.assert_allclose(np.cov(draws), covariance, atol=0.05 * covariance.max())


def test_the_mesh_is_the_unit_square_up_to_its_seam(ring):
    mesh = ring[0].mesh
    np.testing.assert_allclose(mesh.volumes, 1 / 72)
    assert mass_matrix(mesh, mesh.cells[mesh.centres[:, 0] > 0.5]).sum() == pytest.approx(0.5)


def test_the_jacobian_and_the_posterior(ring):
    problem, theirs = ring
    assert check_jacobian(problem.model, problem.prior).passed
    points = problem.candidates.points
    fit = dinoed.infer(problem, (points, points[:, 1] + 0.1 * points[:, 0]))
    field = fit.fields["map"].reshape(7, 7)
    np.testing.assert_allclose(field[:, 0], field[:, -1], atol=1e-12)
    jacobian, covariance = problem.model.solve(fit.fields["map"]).adjoint(np.eye(6)).T, theirs["covariance"]
    gain = covariance @ jacobian.T
    drop = gain @ np.linalg.solve(jacobian @ gain + 0.01 * np.eye(6), gain.T)
    assert fit.summary["A_trace"] == pytest.approx(np.trace(problem.prior.mass @ drop), rel=1e-6)


def test_what_was_stored_with_the_stretched_prior_no_longer_fits(ring):
    ((old_physics, reason),) = ring[0].superseded.items()
    assert old_physics != ring[0].physics
    assert "periodic" in reason


def test_a_prior_with_another_mass_matrix_is_refused(tmp_path):
    (tmp_path / "ring.py").write_text(MODEL.replace("    return pde,", "    prior.M *= 2.0\n    return pde,"))
    with pytest.raises(DinoedError, match="not the mass matrix"):
        dinoed.load_problem("hippylib", tmp_path / "ring.py")
