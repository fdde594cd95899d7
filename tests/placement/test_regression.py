"""Judging by regression, where readings are too sharp for a pool of the model's runs."""

import numpy as np
import pytest

import dinoed
from dinoed.inference.nested.regression import Regression
from dinoed.report.verdict import verdict


def test_errors_are_those_of_fits_that_leave_each_draw_out():
    rng = np.random.default_rng(0)
    data = rng.standard_normal((60, 4)) ** 3 + 1e3
    goals, regression = np.tanh(data - 1e3) @ rng.standard_normal((4, 2)), Regression(data)
    terms = np.vstack([np.ones(60), *regression._terms[[0, 2]]]).T
    fits = [np.linalg.lstsq(np.delete(terms, row, 0), np.delete(goals, row, 0))[0] for row in range(60)]
    errors = np.square(goals - np.einsum("nt,ntg->ng", terms, fits))
    np.testing.assert_allclose(regression.errors(np.array([0, 2]), goals), errors, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("options", [[[2], [3], [4], [0]], [[2, 3], [4, 5]]])
@pytest.mark.parametrize("base", [[], [0, 1]])
def test_options_score_as_their_designs_do(base, options):
    """Among them a reading that the base has already, and one that is all but another."""
    rng = np.random.default_rng(1)
    data = np.exp(0.5 * rng.standard_normal((500, 6)))
    data[:, 4] = data[:, 1] + 0.01 * rng.standard_normal(500)
    goals, regression = (
        np.log(data[:, :4]) @ rng.standard_normal((4, 3)) + rng.standard_normal((500, 3)),
        Regression(data),
    )
    found = regression.errors_with(np.array(base, int), np.array(options), goals)
    expected = [regression.errors(np.array([*base, *each]), goals).sum(axis=1).mean() for each in options]
    np.testing.assert_allclose(found.mean(axis=0), expected, rtol=2e-3)


def _design(f, size, budget):
    prior = dinoed.GaussianPrior(np.zeros(size), np.ones(size))
    problem = dinoed.Problem.from_function(f, prior, np.arange(size)[:, None], vectorized=True, forecasts=["q"])
    return dinoed.design(problem, noise=0.01, budget=budget, criterion="forecast", forecast="q", cheap_factor=1)


def test_sharp_readings_that_bend_one_by_one_get_the_best_design_and_its_true_share():
    """Each reading gives one unknown away, so the best five remove the five largest squared weights."""
    weights, bends = np.array([1, 6, 2, 7, 1, 5, 8, 1, 6, 3.0]), np.array([0, 1, 0, 1, 0, 1, 1, 0, 0, 0]) > 0

    def f(m):
        return np.column_stack([np.where(bends, np.exp(m) + m, m), m @ weights])

    design = _design(f, 10, 5)
    result = design.result
    assert sorted(design.sensors) == [1, 3, 5, 6, 8] and result.estimator == result.promise.estimate == "regression"
    assert result.promise.removed.value == pytest.approx(1 - 16 / (weights**2).sum(), abs=0.01)
    assert result.verification.confirmed and "only for estimates by regression" in verdict(result).title


def test_readings_that_tell_only_together_are_not_judged_by_regression():
    """Five readings give the forecast away, but a sum of curves sees only the half that is no product."""

    def f(m):
        return np.column_stack([m, m[:, :5].sum(axis=1) / 5**0.5 + m[:, 0] * m[:, 1]])

    result = _design(f, 8, 5).result
    assert result.estimator == "sampling" and not result.verification.confirmed
