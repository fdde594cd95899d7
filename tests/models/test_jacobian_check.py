"""The test of a Jacobian judges every output on its own scale."""

from types import SimpleNamespace

import numpy as np
import pytest

from dinoed.models.physics.check import check_jacobian
from dinoed.models.priors.gaussian import GaussianPrior

PRIOR = GaussianPrior(np.zeros(5), np.ones(5))
MIXING = np.random.default_rng(0).standard_normal((4, 5)) / 3


def model(units=(1.0,) * 4, tangent=1.0, adjoint=1.0, extra=lambda m: (0.0, np.zeros(5)), noise=0.0):
    """Four smooth outputs, the last with its derivatives times these factors; and one `extra`, with its gradient."""

    def solve(m):
        smooth = np.array(units) * np.exp(MIXING @ m)
        value, gradient = extra(m)
        jacobian = np.vstack([smooth[:, None] * MIXING, gradient])
        values = np.append(smooth * (1 + noise * np.sin(1e12 * MIXING @ m)), value)
        by_tangent, by_adjoint = (np.array([1, 1, 1, factor, 1])[:, None] * jacobian for factor in (tangent, adjoint))
        return SimpleNamespace(values=values, tangent=by_tangent.__matmul__, adjoint=by_adjoint.T.__matmul__)

    return SimpleNamespace(solve=solve)


@pytest.mark.parametrize("small", [1.0, 1e-3, 1e-20])
def test_a_wrong_row_is_found_in_any_units(small):
    units = (1e5, 1e5, 1e5, small)
    assert check_jacobian(model(units), PRIOR).passed
    wrong = check_jacobian(model(units, tangent=1.01, adjoint=1.01), PRIOR)
    same_in_other_units = check_jacobian(model(tangent=1.01, adjoint=1.01), PRIOR)
    assert not wrong.tangent_passed
    assert wrong.finite_differences == pytest.approx(same_in_other_units.finite_differences, rel=1e-3)
    untransposed = check_jacobian(model(units, adjoint=1.01), PRIOR)
    assert untransposed.tangent_passed
    assert not untransposed.passed


@pytest.mark.parametrize(
    "extra",
    [
        lambda m: (np.sin(m[0]) ** 2 + np.cos(m[0]) ** 2 - 1, np.zeros(5)),
        lambda m: ((m.sum() + 3) - m[::-1].sum() - 3, 1e-17 * m),
        lambda m: (1e5 * np.exp(m[0]) * np.exp(-m[0]), 1e-11 * m),
        lambda m: (0.0, 1e-20 * m),
        lambda m: (1e9 + 1e-3 * m[0], 1e-3 * np.eye(5)[0]),
        lambda m: (np.exp(40 * m[0] - 100), 40 * np.exp(40 * m[0] - 100) * np.eye(5)[0]),
    ],
    ids=["cancels", "noisy slope", "large constant", "exactly 0", "large offset", "steep tail"],
)
def test_rounding_noise_neither_fails_a_sound_model_nor_hides_a_fault(extra):
    for seed in range(20):
        assert check_jacobian(model([1e-3] * 4, extra=extra), PRIOR, seed).passed
        assert not check_jacobian(model([1e-3] * 4, tangent=2, adjoint=2, extra=extra), PRIOR, seed).passed


def test_a_slope_where_nothing_changes_and_a_noisy_solver_fail():
    assert not check_jacobian(model(extra=lambda m: (3.0, 1e-6 * np.ones(5))), PRIOR).passed
    assert not check_jacobian(model(noise=1e-3), PRIOR).passed
    assert check_jacobian(model(noise=1e-10), PRIOR).passed
