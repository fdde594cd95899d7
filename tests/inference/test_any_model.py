"""`infer` with named parameters, with noise that grows with the reading, and with no derivatives."""

import json
from dataclasses import replace
from types import SimpleNamespace

import h5netcdf
import meshio
import numpy as np
import pytest
from linear_models import LinearModel
from mcmc_models import LOOSE, Formula, two_modes
from scipy import special, stats
from support import QUICK_DESIGN

import dinoed
from dinoed.inference.particles import populations
from dinoed.inference.particles.mixture import Mixture
from dinoed.platform.commands import infer
from dinoed.platform.commands.launch import compose_job
from dinoed.problems.engines import base
from dinoed.report.marginals import marginal_figures
from dinoed.report.series import design_series, posterior_series
from dinoed.report.style import embedded
from dinoed.report.terminal import inference_summary
from dinoed.surrogate.samples import tally
from dinoed.surrogate.training.fitness import stamp

METHODS = ["laplace", "mcmc", "particles"]


def options(method):
    return LOOSE if method == "mcmc" else {"method": method}


def assert_near(found, mean, std, slack=0.15):
    assert abs(found["mean"] - mean) < 4 * found["mean_error"] + 1e-5 * std < 0.35 * std
    assert found["std"] == pytest.approx(std, rel=slack if found["mean_error"] else 1e-5)


def moments(values, weights):
    mean = weights @ values
    return mean, np.sqrt(weights @ (values - mean) ** 2)


def black_box(model):
    """The same problem with no derivatives, and the list of its runs."""
    calls, known = [], model.problem

    def function(parameter):
        calls.append(parameter)
        return model.solve(parameter).values

    problem = dinoed.Problem.from_function(function, known.prior, known.candidates, forecasts=known.forecasts)
    calls.clear()
    return problem, calls


def linear_in_scores(rows, prior, candidates):
    plain = dinoed.GaussianPrior(prior.mean, np.ones(len(prior.mean)))
    problem = dinoed.Problem.from_model(LinearModel(rows, [1] * len(rows)), plain, candidates)
    return replace(problem, prior=prior, mesh=prior.mesh)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.drawn
def test_named_scalars_are_in_their_own_units(method, tmp_path):
    """The readings are linear in the scores, so the rate's posterior is lognormal and the depth's normal."""
    prior = dinoed.Parameters({"<b>$rate": stats.lognorm(0.5, scale=100), "depth": stats.norm(50, 4)})
    problem = linear_in_scores(np.eye(2), prior, [0.0, 1.0])
    out = tmp_path if method != "laplace" else None
    result = dinoed.infer(problem, ([0.0, 1.0], [1.0, -2.0]), noise=0.5, samples=64, out=out, **options(method))
    truths = stats.lognorm(0.5 * 0.2**0.5, scale=100 * np.exp(0.5 * 0.8)), stats.norm(50 - 4 * 1.6, 4 * 0.2**0.5)
    for scalar, truth in zip(prior.scalars, truths, strict=True):
        before, after = result.summary["parameters"][scalar.name].values()
        assert_near(after, truth.mean(), truth.std())
        assert after["quantiles"]["0.95"] == pytest.approx(truth.ppf(0.95), abs=0.5 * truth.std())
        assert before["std"] == pytest.approx(scalar.distribution.std())
        fields = {name: field[..., scalar.place] for name, field in result.fields.items()}
        assert (fields["prior_std"], fields["posterior_std"]) == (before["std"], after["std"])
        assert fields.get("posterior_mean", after["mean"]) == after["mean"]
        assert method == "particles" or fields["map"] == pytest.approx(truth.median())
        for draws in fields["samples"], result.draws[scalar.name]:
            assert abs(draws.mean() - truth.mean()) < 0.5 * truth.std()
            assert draws.std() == pytest.approx(truth.std(), rel=0.35)
    assert "Parameter depth" in inference_summary(result, tmp_path)
    if out:
        page = (out / "report.html").read_text()
        assert "&lt;b&gt;$rate" in page and "<b>$" not in page and "Pairs of named" in page
        assert json.loads((out / "posterior.json").read_text())["method"] == method
    if method == "mcmc":
        with h5netcdf.File(out / "chains.nc") as file:
            for name in "parameter", "scalar":
                np.testing.assert_array_equal(file["posterior"][name][:][..., 1].ravel(), result.draws["depth"])


def test_only_the_field_is_put_on_the_mesh(tmp_path):
    mesh = dinoed.load_problem("diffusion", cells=3).mesh
    field, nodes = dinoed.MaternPrior.from_statistics(mesh, 1.0, 0.5), len(mesh.points)
    prior = dinoed.Parameters({"level": stats.uniform(10, 5), "field": field})
    problem = linear_in_scores(np.eye(nodes + 1)[[0, -1]], prior, mesh.points[:2])
    result = dinoed.infer(problem, (mesh.points[:2], [0.5, 0.0]), noise=0.1, out=tmp_path)
    assert np.load(tmp_path / "fields.npz")["map"][-1] == pytest.approx(12.5)
    np.testing.assert_allclose(meshio.read(tmp_path / "fields.vtu").point_data["map"], result.fields["map"][:nodes])
    page = (tmp_path / "report.html").read_text()
    assert "Each named parameter" in page and "centre and samples" in page and "Pairs of named" not in page


@pytest.mark.slow
def test_marginals_of_many_scalars_and_of_none():
    draws = {f"${at}$": np.random.default_rng(at).lognormal(0, at / 4, 200) for at in range(26)}
    figures = marginal_figures({"Prior": draws})
    assert [len(figure.axes) for figure in figures.values()] == [24, 10] and embedded(figures["pairs"])
    assert [figures["marginals"].axes[at].get_xscale() for at in (0, 1, 20)] == ["linear", "linear", "log"]
    assert marginal_figures({"Prior": {}}) == {}


def logger():
    """It reads 100 eᵐ and 200 eᵐ."""
    model = SimpleNamespace(solve=lambda m: dinoed.DenseSolution(y := np.exp(m) * [100, 200], y[:, None]))
    return dinoed.Problem.from_model(model, dinoed.GaussianPrior([0.0], [1.0]), [0.0], times=[1, 2])


def test_a_designs_series_is_in_own_units_under_relative_noise():
    options = QUICK_DESIGN | {"method": "prior_mean", "verify": False, "budget": 1}
    design = dinoed.design(logger(), noise={"std": 1.0, "relative": 0.05}, **options)
    first, second = design_series(design)["series"].axes[0].lines[0].get_ydata()
    assert second == pytest.approx(2 * first, rel=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_relative_noise_matches_quadrature_and_is_shown_in_own_units(method):
    """The truth is by the untransformed likelihood, which differs a little."""
    values, noise = np.array([610.0, 290.0]), {"std": 1.0, "relative": 0.05}
    result = dinoed.infer(logger(), ([0.0, 0.0], values, [2, 1]), noise=noise, **options(method))
    grid = np.linspace(0.5, 1.5, 2001)
    readings = np.outer(np.exp(grid), [200, 100])
    densities = stats.norm(readings, np.hypot(1.0, 0.05 * readings)).logpdf(values).sum(axis=1) - grid**2 / 2
    mean, std = moments(grid, special.softmax(densities))
    assert result.fields.get("posterior_mean", result.fields.get("map"))[0] == pytest.approx(mean, abs=0.25 * std)
    assert result.fields["posterior_std"][0] == pytest.approx(std, rel=0.12)
    np.testing.assert_allclose(result.summary["predicted"], np.exp(mean) * np.array([200, 100]), rtol=0.01)
    np.testing.assert_allclose(result.summary["noise_std"], np.hypot(1.0, 0.05 * values))
    curve = posterior_series(result)["series"].axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(curve, result.predicted[::-1], rtol=0.01)
    assert result.warnings == []


@pytest.mark.parametrize("guided", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_particles_keep_two_modes_even_with_a_useless_surrogate(guided):
    model = Formula(two_modes, 2, forecasts=[dinoed.Forecast("first", exceeds=0.0), "second"])
    data, (problem, _) = [1.5, 0.3], black_box(model)
    surrogate = replace(model.untrained(), problem=stamp(problem)) if guided else None
    result = dinoed.infer(problem, (model.points, data), surrogate, noise=0.1, ess=300)
    grid, weights = model.quadrature(data, 0.1)
    first, second = (each["after"] for each in result.summary["forecasts"].values())
    assert abs(first["probability"] - weights @ (grid[:, 0] > 0)) < 4 * first["probability_error"] < 0.12
    assert_near(second, *moments(grid[:, 1], weights))
    assert_near(result.summary["forecasts"]["second"]["before"], 0.0, 1.0)
    assert result.summary["diagnostics"]["converged"] and result.warnings == []


def test_a_light_mode_is_not_lost():
    """The roots are ±√2, and the prior gives the negative one 1 / (1 + exp(2 √2)) of the probability."""

    def readings(m):
        return np.column_stack([m[:, 0] ** 2, m.sum(axis=1)])

    problem = dinoed.Problem.from_function(readings, dinoed.GaussianPrior([0, 0], [1, 1]), [0, 1], vectorized=True)
    for seed in range(3):
        first = dinoed.infer(problem, ([0, 1], [2.0, 1.0]), noise=0.02, seed=seed, ess=200).particles.parameters[..., 0]
        assert np.mean(first < 0) == pytest.approx(special.expit(-(8**0.5)), abs=0.03)


def test_particles_survive_sharp_readings_and_a_surrogate_saves_runs():
    """The surrogate's offset is a hundred times the noise, and its slopes are a little off."""
    rng = np.random.default_rng(0)
    model = LinearModel(rng.standard_normal((3, 4)), [1e-3] * 3)
    values, (problem, calls) = model.jacobian @ rng.standard_normal(4), black_box(model)
    covariance = np.linalg.inv(model.precision(np.arange(3)))
    mean, std = covariance @ model.jacobian.T @ values / 1e-6, np.sqrt(np.diag(covariance))
    poor = model.surrogate(1.0002 * model.jacobian, bias=0.1)
    solves = []
    for surrogate in None, replace(poor, network=poor.network.float(), problem=stamp(problem)):
        calls.clear()
        result = dinoed.infer(problem, (model.points, values), surrogate, method="mcmc", ess=100, samples=500)
        assert np.abs((result.fields["posterior_mean"] - mean) / std).max() < 0.3
        np.testing.assert_allclose(result.fields["posterior_std"], std, rtol=0.2)
        np.testing.assert_allclose((result.fields["samples"] @ model.jacobian.T).std(axis=0), 1e-3, rtol=0.2)
        assert result.summary["diagnostics"]["solves"] == len(calls)
        solves.append(len(calls))
    assert solves[1] < solves[0] / 5


@pytest.mark.slow
def test_particles_of_a_field_that_is_larger_than_their_subspace():
    variances = 1 / np.arange(1, 161) ** 2
    rows = np.random.default_rng(0).standard_normal((2, 160))
    problem = dinoed.Problem.from_function(lambda m: rows @ m, dinoed.GaussianPrior(np.ones(160), variances), [0, 1])
    result = dinoed.infer(problem, ([0, 1], rows.sum(axis=1) + 1.0), noise=0.5, ess=100)
    covariance = np.linalg.inv(np.diag(1 / variances) + 4 * rows.T @ rows)
    mean, std = 1 + 4 * covariance @ rows.sum(axis=0), np.sqrt(np.diag(covariance))
    assert np.abs((result.fields["posterior_mean"] - mean) / std).max() < 0.15
    np.testing.assert_allclose(result.fields["posterior_std"], std, rtol=0.1)


def test_proposals_are_reversible_under_the_mixture():
    """If so, a draw and its proposal can be exchanged, and both follow the mixture's density."""
    rng, count = np.random.default_rng(0), 100_000
    mixture = Mixture.fit(np.concatenate([rng.normal(-0.5, 0.1, 60), rng.normal(0.5, 0.3, 140)])[:, None])
    assert len(mixture.means) == 2
    first = mixture.propose(np.zeros((count, 1)), np.ones(count), np.ones(count, bool), rng)
    second = mixture.propose(first, np.full(count, 0.6), np.zeros(count, bool), rng)
    grid = np.linspace(-8, 8, 16001)
    below = np.cumsum(special.softmax(mixture.log_density(grid[:, None])))
    for draws in first, second:
        assert stats.kstest(draws[:, 0], lambda x: np.interp(x, grid + 0.0005, below)).pvalue > 1e-3
    assert stats.ttest_1samp((first**2 * second - first * second**2)[:, 0], 0).pvalue > 1e-3


def test_failed_runs_are_impossible_and_reported():
    model = Formula(lambda x: np.concatenate([x, x], axis=-1), 1, forecasts=["m"], unsolvable=lambda m: m[0] > 0.5)
    result = dinoed.infer(black_box(model)[0], (model.points, [1.0]), noise=1.0)
    truth = stats.truncnorm(-np.inf, 0, 0.5, 0.5**0.5)
    assert_near(result.summary["forecasts"]["m"]["after"], truth.mean(), truth.std())
    assert result.summary["diagnostics"]["failed_solves"] > 0 and "runs failed" in result.warnings[0]


def test_one_draw_that_fails_a_batch_costs_no_other():
    sizes = []

    def readings(m):
        sizes.append(len(m))
        if m.max() > 1.5:
            raise ValueError("too large")
        return m

    problem = dinoed.Problem.from_function(readings, dinoed.GaussianPrior([0], [1]), [0], vectorized=True)
    result = dinoed.infer(problem, ([0], [3.0]), noise=1.0, ess=100)
    assert result.fields["posterior_mean"][0] == pytest.approx(1.5 - np.pi**-0.5, abs=0.07)
    assert result.summary["diagnostics"]["solves"] == sum(sizes)


@pytest.mark.slow
def test_the_command_on_a_black_box_with_workers(tmp_path, capsys):
    (tmp_path / "taken.csv").write_text("x,y,value\n0,0,210\n")
    (tmp_path / "model.py").write_text(
        "import dinoed, scipy.stats\n"
        "def build():\n"
        "    prior = dinoed.Parameters({'rate': scipy.stats.uniform(0, 500)})\n"
        "    return dinoed.Problem.from_function(lambda p: [2 * p['rate'], 0], prior, [[0, 0], [1, 1]])\n"
    )
    overrides = ["problem=python", f"problem.file={tmp_path}/model.py", f"measurements={tmp_path}/taken.csv"]
    overrides += [f"paths.root={tmp_path}", f"paths.out={tmp_path}", "noise.std=1", "noise.relative=0.05"]
    infer.run(compose_job("infer", [*overrides, "inference.method=mcmc", "executor.workers=2"]))
    assert "The diagnostics passed" in capsys.readouterr().out
    assert_near(json.loads((tmp_path / "posterior.json").read_text())["parameters"]["rate"]["after"], 105.4, 5.3)


@pytest.mark.slow
def test_particles_agree_with_laplace_anywhere_in_a_domain():
    """The noise is so large that the model is nearly linear over what the readings tell."""
    problem, taken = dinoed.load_problem("diffusion", cells=2), ([[0.31, 0.27], [0.62, 0.71]], [0.2, 0.8])
    laplace, particles = (dinoed.infer(problem, taken, noise=1.0, method=each, ess=100) for each in METHODS[::2])
    std = laplace.fields["posterior_std"]
    assert np.abs((particles.fields["posterior_mean"] - laplace.fields["map"]) / std).max() < 0.25
    np.testing.assert_allclose(particles.fields["posterior_std"], std, rtol=0.15)


@pytest.mark.parametrize(("solves", "words"), [(400, "on their way"), (5000, "population")])
def test_the_limit_on_runs_is_never_exceeded(solves, words, tmp_path):
    model = Formula(two_modes, 2, forecasts=["first", "second"])
    problem, calls = black_box(model)
    result = dinoed.infer(problem, (model.points, [1.5, 0.3]), noise=0.1, solves=solves, out=tmp_path)
    found = json.loads((tmp_path / "posterior.json").read_text())["diagnostics"]
    assert found["solves"] == len(calls) <= solves and not found["converged"] and found["stopped_by"] == "solves"
    assert words in result.warnings[0] and "Not converged" in inference_summary(result, tmp_path)
    with pytest.raises(dinoed.DinoedError, match="does not even allow"):
        dinoed.infer(problem, (model.points, [1.5, 0.3]), solves=30)


def test_no_run_starts_after_the_time_limit(monkeypatch):
    """By a clock on which each run takes a second."""
    model = Formula(two_modes, 2)
    problem, calls = black_box(model)
    for module in populations, base, tally:
        monkeypatch.setattr(module, "time", SimpleNamespace(time=lambda: len(calls)))
    found = dinoed.infer(problem, (model.points, [1.5, 0.3, 1.0, 0.0]), minutes=5).summary["diagnostics"]
    assert found["stopped_by"] == "minutes" and 300 <= found["solves"] == len(calls) <= 303


@pytest.mark.parametrize("distribution", [stats.uniform(0, 1), stats.norm(0, 0.2)])
def test_readings_that_fit_no_draw_of_the_prior_are_named(distribution):
    problem = dinoed.Problem.from_function(lambda p: [p["x"]], dinoed.Parameters({"x": distribution}), [0.0])
    result = dinoed.infer(problem, ([0.0], [1.5]), noise=0.05, solves=4000)
    assert any("fit no draw of the prior" in warning for warning in result.warnings)


def test_a_table_of_runs_is_refused():
    draws = np.random.default_rng(0).standard_normal((40, 2))
    table = dinoed.Problem.from_arrays(draws, two_modes(draws), None, dinoed.GaussianPrior([0, 0], [1, 1]))
    with pytest.raises(dinoed.DinoedError, match="table of runs"):
        dinoed.infer(table, ([0.0], [1.0]))
