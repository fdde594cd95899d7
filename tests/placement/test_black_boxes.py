"""Designs for models with no derivatives, and for named parameters in their own units."""

import numpy as np
import pytest
from scipy import special, stats

import dinoed

QUICK = {"inner": 2048, "outer": 256, "race_samples": 256, "eig_outer": 0, "pde_random_designs": 1, "restarts": 0}
DRAWS = {"outer": 2048, "race_samples": 2048}  # enough to tell designs that are 3 % apart
PLACES = np.linspace(0, 1, 6)


class Counted:
    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, named):
        self.calls += 1
        return self.function(named)


def decay(named):
    return named["height"] * np.exp(-named["rate"] * PLACES)


def decaying(function=decay):
    prior = dinoed.Parameters({"height": stats.uniform(1, 2), "rate": stats.lognorm(0.5, scale=2)})
    return dinoed.Problem.from_function(function, prior, PLACES)


def by_quadrature(sensors, noise):
    """The information gain, and the variances that are left of the height and the rate."""
    rng, middles = np.random.default_rng(0), (np.arange(100) + 0.5) / 100
    grid = np.stack(np.meshgrid(1 + 2 * middles, stats.lognorm(0.5, scale=2).ppf(middles)), axis=-1).reshape(-1, 2)
    values = grid[:, :1] * np.exp(-grid[:, 1:] * PLACES[sensors]) / noise
    data = values[rng.permutation(len(grid))[:2000]] + rng.standard_normal((2000, len(sensors)))
    log_likelihood = data @ values.T - 0.5 * (values**2).sum(axis=1)
    weights = special.softmax(log_likelihood, axis=1)
    gain = special.xlogy(weights, weights * len(grid)).sum(axis=1).mean()
    return gain, (weights @ grid**2 - (weights @ grid) ** 2).mean(axis=0)


@pytest.mark.slow
def test_a_black_box_is_confirmed_within_its_runs_and_in_its_own_units(tmp_path):
    counted = Counted(decay)
    design = dinoed.run(decaying(counted), budget=2, noise=0.1, solves=500, out=tmp_path, **QUICK | DRAWS)
    summary, (gain, variances) = design.summary, by_quadrature(design.sensors, 0.1)
    assert counted.calls == summary["run"]["solves"] <= 500
    assert summary["criterion"] == "EIG" and summary["verification"]["confirmed"] and "ensemble" in summary["baselines"]
    assert abs(design.value - gain) < 3 * summary["standard_error"] + 0.02
    assert gain > 0.97 * max(by_quadrature([0, other], 0.1)[0] for other in range(1, 6))
    for name, prior, left in zip(("height", "rate"), (3**-0.5, 1.2078), variances, strict=True):
        assert summary["parameters"][name]["prior_std"] == pytest.approx(prior, rel=1e-3)
        assert summary["parameters"][name]["std_after"] == pytest.approx(left**0.5, rel=0.15)
    assert "before and after measuring" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(("solves", "method"), [(40, "search"), (100, "ensemble")])
def test_a_small_limit_holds_too(solves, method):
    counted = Counted(decay)
    design = dinoed.run(decaying(counted), budget=2, noise=0.1, solves=solves, method=method, minutes=0.01, **QUICK)
    assert counted.calls <= solves and len(design.sensors) == 2


def test_a_goal_of_named_parameters_moves_the_sensor():
    def sensor(name):
        options = {"criterion": "A_goal", "goal": {"parameters": [name]}, "pde_draws": 1024}
        design = dinoed.design(decaying(), budget=1, noise=0.1, **QUICK | options)
        removed, spread = design.summary["headline"]["removed"], design.summary["parameters"][name]
        assert removed == pytest.approx(1 - spread["variance_left"], abs=1e-4)
        return design.sensors[0], spread

    (first, _), (late, spread) = sensor("height"), sensor("rate")
    assert first == 0 and late >= 2
    assert abs(spread["variance_left"] - by_quadrature([late], 0.1)[1][1] / 1.2078**2) < 3 * spread["standard_error"]
    with pytest.raises(dinoed.DinoedError, match=r"no parameter 'rat'.*rate"):
        dinoed.design(decaying(), criterion="A_goal", goal={"parameters": ["rat"]})


def test_the_ensemble_of_a_linear_model_finds_its_best_design():
    rows = np.array([[1.0, 0.0], [0.9, 0.1], [0.0, 0.5], [0.1, 0.1]])

    class Linear:
        def solve(self, parameter):
            return dinoed.DenseSolution(rows @ parameter, rows)

    problem = dinoed.Problem.from_model(Linear(), dinoed.GaussianPrior(np.zeros(2), np.ones(2)), np.arange(4.0))
    design = dinoed.design(problem, budget=2, noise=0.1, method="ensemble", verify_samples=8, pde_random_designs=1)
    assert sorted(design.sensors) == [0, 2] and design.value == pytest.approx(np.log(101 * 26))
    with pytest.raises(dinoed.DinoedError, match="solves=20 is too few"):
        dinoed.run(problem, budget=2, noise=0.1, method="ensemble", solves=20)


def test_relative_noise_prefers_the_reading_that_is_not_large_for_nothing():
    """The first reading has twice the slope, on an offset whose relative noise drowns it."""
    prior = dinoed.Parameters({"a": stats.norm(0, 1)})
    problem = dinoed.Problem.from_function(lambda named: [100 + 2 * named["a"], named["a"]], prior, [0.0, 1.0])
    options = QUICK | {"budget": 1, "pde_draws": 1024}
    assert dinoed.design(problem, noise=0.3, **options).sensors == [0]
    design = dinoed.design(problem, noise={"std": 0.3, "relative": 0.1}, **options)
    truths, rng = np.linspace(-5, 5, 2001), np.random.default_rng(0)
    std, drawn = np.hypot(0.3, 0.1 * truths), rng.standard_normal(4000)
    data = drawn + np.hypot(0.3, 0.1 * drawn) * rng.standard_normal(4000)
    evidence = stats.norm.pdf(data[:, None], truths, std) @ stats.norm.pdf(truths) * 0.005
    gain = np.mean(stats.norm.logpdf(data, drawn, np.hypot(0.3, 0.1 * drawn)) - np.log(evidence))
    assert design.sensors == [1] and abs(design.value - gain) < 3 * design.summary["standard_error"] + 0.02


def test_where_runs_fail_the_figures_are_of_the_rest_of_the_prior():
    """Half of the prior is left, so a reading of the parameter gains log 2 less than the surrogate would say."""
    prior = dinoed.Parameters({"a": stats.uniform(0, 1)})
    problem = dinoed.Problem.from_function(
        lambda named: [named["a"] if named["a"] < 0.5 else np.nan, 0.0], prior, [0, 1]
    )
    summary = dinoed.run(problem, budget=1, noise=0.02, solves=1500, first_steps=100, **QUICK).summary
    data = np.linspace(-0.2, 0.7, 2001)
    evidence = 2 * (special.ndtr(data / 0.02) - special.ndtr((data - 0.5) / 0.02))
    gain = special.entr(evidence).sum() * 0.00045 - stats.norm(0, 0.02).entropy()
    assert abs(summary["value"] - gain) < 3 * summary["standard_error"] + 0.02 < 0.3
    assert any("have a above 0.5" in warning for warning in summary["warnings"])


def growing(named):
    return np.exp(named["a"] * np.array([0.2, 0.5])) * [10.0, 100.0]


@pytest.mark.parametrize(("derivatives", "estimator"), [(None, "sampling"), ("differences", "laplace")])
def test_a_candidate_as_the_forecast_is_in_its_own_unit_under_relative_noise(derivatives, estimator):
    prior = dinoed.Parameters({"a": stats.norm(0, 1)})
    problem = dinoed.Problem.from_function(growing, prior, [0.0, 1.0], derivatives=derivatives)
    options = QUICK | {"budget": 1, "criterion": "forecast", "forecast": 1, "forbidden": [1], "pde_draws": 2048}
    design = dinoed.design(problem, noise={"std": 0.1, "relative": 0.1}, estimator=estimator, samples=8, **options)
    truths, rng = np.linspace(-6, 6, 1201), np.random.default_rng(0)
    (read, forecast), (true_read, true_forecast) = (
        growing({"a": each[:, None]}).T for each in (truths, rng.standard_normal(8000))
    )
    data = true_read + np.hypot(0.1, 0.1 * true_read) * rng.standard_normal(8000)
    weights = stats.norm.pdf(data[:, None], read, np.hypot(0.1, 0.1 * read)) * stats.norm.pdf(truths)
    after = np.sqrt(np.mean((weights @ forecast / weights.sum(axis=1) - true_forecast) ** 2))
    (spread,) = design.result.forecasts.values()
    assert spread.prior_std == pytest.approx(stats.lognorm(0.5, scale=100).std(), rel=0.1)
    assert spread.std_after == pytest.approx(after, rel=0.1)
    if estimator == "laplace":  # a has a posterior variance of 0.2, and the forecast a slope of 50 exp(a / 2)
        assert abs(design.value - 50**2 * (1 - 0.2 * np.exp(0.8 / 2))) < 3 * design.summary["standard_error"] + 25


def test_a_tables_readings_are_in_their_own_unit_under_relative_noise():
    outputs = growing({"a": np.random.default_rng(0).standard_normal((200, 1))})
    problem = dinoed.Problem.from_arrays(None, outputs)
    design = dinoed.design(problem, budget=1, noise={"std": 0.1, "relative": 0.1})
    assert design.fields["prior_std"] == pytest.approx(outputs.std(axis=0, ddof=1))
