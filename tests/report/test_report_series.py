"""The figures of series and plumes show the right numbers, and only where they apply."""

from dataclasses import replace

import numpy as np
import pytest
from support import QUICK_DESIGN

import dinoed
from dinoed.problems.settings import ReportSettings
from dinoed.report.series import design_series, posterior_series
from dinoed.report.style import embedded

LINEAR = QUICK_DESIGN | {"method": "prior_mean", "verify": False, "budget": 2}
JACOBIAN = np.random.default_rng(0).standard_normal((6, 4))


class Loggers:
    def solve(self, m):
        return dinoed.DenseSolution(JACOBIAN @ m, JACOBIAN)


def loggers(**keys):
    return dinoed.Problem.from_model(Loggers(), dinoed.GaussianPrior(np.zeros(4), np.ones(4)), **keys)


def band(axis):
    """Its lower and upper edge at each time."""
    x, y = axis.collections[0].get_paths()[0].vertices.T
    return np.array([[y[x == time].min(), y[x == time].max()] for time in np.unique(x)]).T


def test_the_posterior_band_is_that_of_the_closed_form():
    problem = loggers(candidates=[0.0, 1.0], times=[1, 2, 3])
    order, values = [5, 3, 4], np.array([0.3, -1.0, 0.5])
    result = dinoed.infer(problem, (np.ones(3), values, np.array([3.0, 1.0, 2.0])), noise=0.5)
    covariance = np.linalg.inv(np.eye(4) + JACOBIAN[order].T @ JACOBIAN[order] / 0.25)
    mean = JACOBIAN[3:] @ covariance @ JACOBIAN[order].T @ values / 0.25
    std = np.sqrt(np.diag(JACOBIAN[3:] @ covariance @ JACOBIAN[3:].T))
    figures = posterior_series(result)
    assert list(figures) == ["series"]
    (axis,) = figures["series"].axes
    low, high = band(axis)
    np.testing.assert_allclose(axis.lines[0].get_ydata(), mean, atol=1e-6)
    np.testing.assert_allclose((high - low) / 2, 1.645 * std, rtol=0.15)  # three standard errors of 256 draws


@pytest.mark.parametrize("each_time", [False, True])
def test_the_design_band_holds_the_draws_of_the_chosen_sensor(each_time):
    problem = loggers(candidates=[0.0, 1.0], times=[1, 2, 3])
    design = dinoed.design(problem, **LINEAR | {"budget": 1}, each_time=each_time, forbidden=[0])
    (axis,) = design_series(design)["series"].axes
    np.testing.assert_allclose(band(axis), np.quantile(design.readings[:, 3:6], [0.05, 0.95], axis=0))
    marked = axis.containers[0].lines[0].get_xdata()
    assert list(marked) == (design.result.times if each_time else [1, 2, 3])


def test_steady_problems_without_a_solute_have_neither():
    problem = loggers(candidates=np.arange(6.0))
    assert design_series(dinoed.design(problem, **LINEAR)) == {}
    assert posterior_series(dinoed.infer(problem, (np.ones(1), np.ones(1)))) == {}


@pytest.mark.drawn
def test_the_plume_is_mapped_at_the_chosen_times():
    problem = dinoed.load_problem("plume_transient", cells=6)
    problem = replace(problem, recipe=problem.recipe.model_copy(update={"report": ReportSettings(times=[0, 0.75])}))
    taken = np.array([[0.6, 0.5], [0.6, 0.5], [1.0, 0.5]]), np.array([0.1, 0.3, 0.2]), np.array([0.3, 0.9, 1.5])
    figures = posterior_series(dinoed.infer(problem, taken))
    start, later = figures["plume"].axes[:2]
    assert (start.get_title(), later.get_title()) == ("Time 0", "Time 0.75")
    np.testing.assert_allclose(
        start.collections[0].get_array(), np.abs(problem.mesh.points - [0.25, 0.5]).max(1) < 0.051, atol=1e-9
    )
    assert len(figures["series"].axes) == 2
    assert all(map(embedded, figures.values()))


@pytest.mark.drawn
def test_check_draws_a_site_with_a_solute_and_forecasts(cli):
    summary = cli.result("check", "check.json", "problem=plume_transient")
    assert (len(summary["times"]), len(summary["forecasts"])) == (20, 6)
    assert "alarm (whether above 0.3" in (cli.out / "report.html").read_text()
    assert "moving plume" in cli.refusal("check", "problem=plume", "report.times=[1]")
