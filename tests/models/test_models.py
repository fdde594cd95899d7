"""The PDEs against manufactured solutions and finite differences, and the prior against its covariance."""

import numpy as np
import pytest

import dinoed
from dinoed.models.physics.diffusion import Diffusion
from dinoed.models.physics.pde import Forcing
from dinoed.models.physics.reaction import Reaction
from dinoed.models.priors import variance as priors
from dinoed.numerics.geometry.assembly import mass_matrix
from dinoed.numerics.geometry.mesh import unit_mesh


def manufactured_error(equation, dim, cells):
    """u = Π sin πxᵢ with m = x, and for the reaction ν = 0.1 and v = e_x."""
    mesh = unit_mesh(dim, cells)
    x, sines = mesh.points[:, 0], np.sin(np.pi * mesh.points)
    exact, slope = sines.prod(axis=1), np.pi * np.cos(np.pi * x) * sines[:, 1:].prod(axis=1)
    fixed, mass = np.unique(mesh.outline), mass_matrix(mesh)
    if equation == "diffusion":
        source = np.exp(x) * (dim * np.pi**2 * exact - slope)
        model = Diffusion(mesh, Forcing(fixed, 0 * fixed, mass @ source), mesh.points[:1])
    else:
        source = 0.1 * dim * np.pi**2 * exact + slope + np.exp(x) * exact**3
        drift = mesh.volumes[:, None, None] / (dim + 1) * np.ones((dim + 1, 1)) * np.eye(dim)[0]
        model = Reaction(mesh, Forcing(fixed, 0 * fixed, mass @ source), mesh.points[:1], 0.1, drift)
    error = model.solve(x).state - exact
    return np.sqrt(error @ mass @ error)


@pytest.mark.parametrize("equation", ["diffusion", "reaction"])
@pytest.mark.parametrize(("dim", "cells"), [(2, 16), (3, 10)])
def test_second_order_convergence(equation, dim, cells):
    order = np.log2(manufactured_error(equation, dim, cells) / manufactured_error(equation, dim, 2 * cells))
    assert order == pytest.approx(2, abs=0.1)


@pytest.fixture(scope="module")
def cdr(tmp_path_factory):
    return dinoed.load_problem("cdr2d", cells=16, root=tmp_path_factory.mktemp("cdr"))


def test_jacobians_match_finite_differences(cdr):
    for problem in (cdr, dinoed.load_problem("diffusion", cells=8)):
        result = dinoed.check(problem)
        assert min(result.finite_differences.values()) < 1e-6
        assert result.adjoint < 1e-10


@pytest.mark.parametrize("shift", [-15.0, 0.0, 15.0])
def test_newton_converges_in_the_priors_tails(cdr, shift):
    model = cdr.model
    for parameter in 2.5 * cdr.prior.fluctuations(np.random.default_rng(1), 10).T + shift:
        state = model.solve(parameter).state
        coefficient = np.exp(model.at_quadrature(parameter)) * cdr.mesh.volumes[:, None]
        assert np.linalg.norm(model._residual(state, coefficient)) < 1e-9 * np.linalg.norm(model.load)


def test_a_hopeless_parameter_is_a_solve_error(cdr):
    with pytest.raises(dinoed.SolveError):
        cdr.model.solve(np.full(len(cdr.prior.mean), 1e4))


@pytest.mark.parametrize("dim", [2, 3])
def test_prior_samples_have_the_exact_covariance(dim):
    prior = dinoed.MaternPrior.from_coefficients(unit_mesh(dim, 2), 0.1, 0.5)
    inverse = np.linalg.inv(prior.operator.toarray())
    covariance = inverse @ prior.mass @ inverse
    np.testing.assert_allclose(prior.covariance(np.eye(len(inverse))), covariance, rtol=1e-10)
    np.testing.assert_allclose(prior.precision(covariance), np.eye(len(inverse)), atol=1e-9)
    white = np.linalg.solve(np.linalg.cholesky(covariance), prior.fluctuations(np.random.default_rng(0), 20_000))
    np.testing.assert_allclose(np.cov(white), np.eye(len(inverse)), atol=0.04)


def test_the_priors_nodal_trace():
    assert priors.covariance_diagonal(dinoed.load_problem("diffusion").prior).sum() == pytest.approx(
        22_774.306, abs=1e-3
    )


def test_the_variance_of_a_large_prior_is_estimated_closely(monkeypatch):
    prior = dinoed.MaternPrior.from_coefficients(unit_mesh(2, 24), 0.1, 0.5)
    exact = priors.covariance_diagonal(prior)
    monkeypatch.setattr(priors, "EXACT_VARIANCE_LIMIT", 0)
    np.testing.assert_allclose(priors.covariance_diagonal(prior), exact, rtol=2e-3)


def test_a_prior_by_statistics_has_them():
    mesh = unit_mesh(2, 100)
    prior = dinoed.MaternPrior.from_statistics(mesh, std=2.0, correlation_length=[0.3, 0.15], angle=90)
    probes = mesh.interpolation(np.array([[0.5, 0.5], [0.5, 0.8], [0.65, 0.5]])).toarray()
    variance, *covariances = probes @ prior.covariance(probes[0])
    assert np.sqrt(variance) == pytest.approx(2.0, rel=0.02)
    np.testing.assert_allclose(np.array(covariances) / variance, 0.14, atol=0.01)
