"""What `infer` says and writes: forecasts, the check of Laplace's approximation, limits, resumption and files."""

import json
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pytest
from linear_models import LinearModel, mixed
from mcmc_models import LOOSE, Formula, behind_a_wall, curved
from scipy import stats
from support import REPOSITORY

import dinoed
from dinoed.inference.mcmc import run
from dinoed.inference.mcmc.progress import ChainProgress
from dinoed.models.sensing.forecasts import Forecast
from dinoed.platform.commands import infer
from dinoed.platform.commands.launch import compose_job

BLOCKS = REPOSITORY / "examples/blocks"
SHARED = REPOSITORY.parent / "shared/field-data/blocks"


def summed():
    """y = a + b with unit noise, so given y = 3 the forecast a has the posterior N(1, 2/3)."""
    forecasts = [Forecast("<b>a</b>", exceeds=1.5)]
    return Formula(lambda x: np.stack([x[..., 0] + x[..., 1], x[..., 0]], axis=-1), 2, forecasts=forecasts)


@pytest.mark.parametrize("method", ["laplace", "mcmc", "first order"])
def test_forecasts_match_the_closed_form(method):
    model = summed()
    problem = replace(model.problem, first_order=method == "first order")
    options = LOOSE | {"ess": 1000} if method == "mcmc" else {}
    result = dinoed.infer(problem, (model.points, [3.0]), noise=1.0, forecast_samples=1000, **options)
    forecast = result.summary["forecasts"]["<b>a</b>"]
    for when, truth in (("before", stats.norm()), ("after", stats.norm(1, np.sqrt(2 / 3)))):
        found, exact = forecast[when], method == "first order"
        assert abs(found["mean"] - truth.mean()) < 3.5 * found["mean_error"] + 1e-9 < 0.12
        assert abs(found["probability"] - truth.sf(1.5)) < 3.5 * found["probability_error"] + 1e-9 < 0.06
        assert found["std"] == pytest.approx(truth.std(), rel=1e-9 if exact else 0.08)
        assert found["quantiles"]["0.95"] == pytest.approx(truth.ppf(0.95), abs=1e-9 if exact else 0.2)


def test_a_forecast_with_a_heavy_tail_is_named():
    def outputs(x):
        return np.stack([x[..., 0], x[..., 1], np.exp(3 * x[..., 1])], axis=-1)

    model = Formula(outputs, 2, forecasts=["plain", "lognormal"])
    (warning,) = dinoed.infer(model.problem, (model.points, [0.0]), forecast_samples=2, **LOOSE).warnings
    assert "Rare draws" in warning and "lognormal" in warning and "plain" not in warning


@pytest.mark.parametrize("seed", range(3))
def test_laplace_holds_on_linear_models(seed):
    model = mixed(seed)
    result = dinoed.infer(model.problem, (model.points, model.offset))
    assert result.warnings == [] and result.summary["diagnostics"]["divergence"] < 1e-6


def test_laplace_is_checked_without_a_pde():
    model = mixed(0)
    parameters = np.random.default_rng(0).standard_normal((20, model.size))
    samples = parameters, parameters @ model.jacobian.T + model.offset, np.tile(model.jacobian, (20, 1, 1))
    problem = dinoed.Problem.from_arrays(*samples, model.problem.prior, model.problem.candidates)
    surrogate = replace(model.surrogate(), problem={"identity": problem.identity})
    assert dinoed.infer(problem, (model.points, model.offset), surrogate).summary["diagnostics"]["holds"]
    with pytest.raises(dinoed.DinoedError, match="no model to sample"):
        dinoed.infer(problem, (model.points, model.offset), surrogate, method="mcmc")


def test_laplace_does_not_hold_on_the_blocks():
    problem = dinoed.load_problem("python", BLOCKS / "blocks.py")
    result = dinoed.infer(problem, BLOCKS / "measurements.csv", forecast_samples=2)
    assert "inference.method=mcmc" in result.warnings[-1]
    check = dinoed.check(problem)
    assert min(check.finite_differences.values()) < 1e-7 and check.adjoint < 1e-12


@pytest.mark.skipif(not SHARED.exists(), reason="needs the shared data")
def test_the_blocks_model_gives_the_published_readings():
    reference = np.load(SHARED / "forward-check.npz")
    model = dinoed.load_problem("python", BLOCKS / "blocks.py").model
    assert np.abs(model.solve(np.log(reference["theta"])).values - reference["readings"]).max() < 1e-10


@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.slow
def test_a_run_that_is_killed_again_and_again_equals_an_unbroken_one(tmp_path, monkeypatch, guided):
    model = Formula(curved, 3, size=130)
    surrogate = model.untrained(rank=3) if guided else None

    def sample(**options):
        quick = LOOSE | {"chains": 2, "ess": 50, "rhat": 1.1, "starts": 4}
        return dinoed.infer(model.problem, (model.points, [1.5, 0.2]), surrogate, noise=0.7, **quick, **options)

    unbroken, save, extend, kills = sample(), ChainProgress.save, run._Run.extend, []

    def extend_and_die(self, progress):
        self.tally.solves, self.tally.most = 0, 150  # so that it stops inside a stage
        extend(self, progress)
        save(progress, self.path)
        kills.append(progress.kernel.learning)
        raise KeyboardInterrupt

    monkeypatch.setattr(run._Run, "extend", extend_and_die)
    resumed = None
    while resumed is None:
        try:
            resumed = sample(root=tmp_path)
        except KeyboardInterrupt:
            continue
    assert set(kills) == {True, False}
    assert resumed.summary["diagnostics"]["draws"] == unbroken.summary["diagnostics"]["draws"]
    for name in ("samples", "posterior_mean", "posterior_std"):
        assert np.allclose(resumed.fields[name], unbroken.fields[name], rtol=0, atol=1e-9)


def test_limits_are_named_and_a_later_run_goes_on(tmp_path, caplog):
    model = summed()

    def sample(value=3.0, **options):
        result = dinoed.infer(model.problem, (model.points, [value]), noise=1.0, root=tmp_path, **LOOSE | options)
        return result.summary["diagnostics"]

    late = sample(minutes=1e-9)
    assert late["stopped_by"] == "minutes" and "during warm-up" in late["status"] and not late["converged"]
    assert sample(solves=300)["stopped_by"] == "solves"
    done = sample()
    assert done["converged"] and sample(solves=1) == done
    assert sample(ess=1500)["ess_tail"] >= 1500
    (stored,) = tmp_path.glob("data/*/chains-*.npz")
    assert sample(2.0)["draws"] < sample()["draws"]  # other data have chains of their own

    stored.write_bytes(stored.read_bytes()[:5000])
    assert sample()["converged"] and "damaged" in caplog.text


@pytest.mark.parametrize("limit", [{"solves": 10}, {"minutes": 1e-9}])
def test_a_search_for_modes_that_a_limit_ends_goes_on(tmp_path, limit):
    model = Formula(curved, 3, size=4)

    def sample(**options):
        quick = LOOSE | {"chains": 2, "ess": 20, "rhat": 1.2, "starts": 4}
        return dinoed.infer(model.problem, (model.points, [1.5, 0.2]), noise=0.7, **quick, **options)

    starts = [0]
    while not list(tmp_path.glob("data/*/chains-*.npz")):
        found = sample(root=tmp_path, **limit).summary["diagnostics"]
        assert found["starts"] > starts[-1] and not found["converged"]
        starts.append(found["starts"])
    resumed, unbroken = sample(root=tmp_path), sample()
    assert len(starts) > 2 and resumed.summary["diagnostics"]["solves"] == unbroken.summary["diagnostics"]["solves"]
    np.testing.assert_allclose(resumed.fields["samples"], unbroken.fields["samples"], atol=1e-9)


def stored_chains(function, root, **options):
    """Go on from chains of format version 1."""
    shutil.copytree(REPOSITORY / "tests/data/chains1", root, dirs_exist_ok=True)
    model, options = Formula(function, 1, size=2), {"chains": 2, "ess": 50, "rhat": 1.1} | options
    return dinoed.infer(model.problem, (model.points, [0.2]), noise=0.1, method="mcmc", root=root, **options)


def test_chains_of_version_1_go_on(tmp_path):
    result = stored_chains(lambda x: x, tmp_path)
    np.testing.assert_allclose(result.fields["posterior_mean"], [0.19314029198479132, 0.006314546917209367])
    longer = stored_chains(lambda x: x, tmp_path, ess=300, out=tmp_path)
    assert longer.summary["diagnostics"]["ess_tail"] >= 300
    np.testing.assert_array_equal(longer.chains.draws["misfit"][:, :100], result.chains.draws["misfit"])


def test_chains_of_version_1_that_lack_a_mode_start_again(tmp_path, caplog):
    """They had converged to 1.503. By quadrature the mean is −0.20."""
    assert not stored_chains(behind_a_wall, tmp_path, solves=1).summary["diagnostics"]["converged"]
    assert stored_chains(behind_a_wall, tmp_path).fields["posterior_mean"][0] == pytest.approx(-0.2, abs=0.3)
    assert "lack a mode" in caplog.text


def test_a_peak_that_no_descent_reached_is_not_called_converged():
    """The cost falls right up to where the model cannot be solved."""
    model = Formula(lambda x: x, 1, size=2, unsolvable=lambda m: m[0] > 0.3)
    result = dinoed.infer(model.problem, (model.points, [1.0]), noise=0.3, minutes=1e-9, **LOOSE)
    assert not result.summary["converged"] and result.summary["steps"] > 0
    assert any("MAP solve did not converge" in warning for warning in result.warnings)


@pytest.fixture
def arviz():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        return pytest.importorskip("arviz")


@pytest.mark.parametrize("time_length", [None, 2.0])
def test_leaving_one_out_matches_the_closed_form(tmp_path, arviz, time_length):
    """There are more measurements than watched residuals."""
    rng, times = np.random.default_rng(0), np.arange(1.0, 5.0)
    model = LinearModel(rng.standard_normal((40, 2)), np.linspace(0.5, 2, 10), times=times)
    if time_length:
        model.covariance = np.kron(np.diag(model.noise**2), np.exp(-np.abs(times[:, None] - times) / time_length))
    covariance = model.jacobian @ model.jacobian.T + model.covariance
    values = np.linalg.cholesky(covariance) @ rng.standard_normal(40)
    rows = model.points[model.owner], values, np.tile(times, 10)
    dinoed.infer(model.problem, rows, noise={"time_length": time_length}, out=tmp_path, **LOOSE | {"ess": 1000})

    def evidence(kept):
        return stats.multivariate_normal(cov=covariance[np.ix_(kept, kept)]).logpdf(values[kept])

    exact = [evidence(np.arange(40)) - evidence(np.delete(np.arange(40), left)) for left in range(40)]
    found = arviz.loo(arviz.from_netcdf(tmp_path / "chains.nc"), pointwise=True)
    np.testing.assert_allclose(found.loo_i, exact, atol=0.06)


def test_arviz_opens_the_chains_and_agrees(tmp_path, arviz):
    model = summed()
    dinoed.infer(model.problem, (model.points, [3.0]), noise=1.0, out=tmp_path, **LOOSE)
    chains, written = arviz.from_netcdf(tmp_path / "chains.nc"), json.loads((tmp_path / "posterior.json").read_text())
    found, after = written["diagnostics"], written["forecasts"]["<b>a</b>"]["after"]
    assert chains.posterior["parameter"].shape == (4, found["draws"], 2)
    assert chains.sample_stats["diverging"].dtype == bool
    assert max(float(each.max()) for each in arviz.rhat(chains).values()) == pytest.approx(found["rhat"])
    assert min(float(each.min()) for each in arviz.ess(chains).values()) == pytest.approx(found["ess_bulk"], rel=0.02)
    assert float(arviz.mcse(chains)["forecast"].sel(name="<b>a</b>")) == pytest.approx(after["mean_error"], rel=0.02)
    page = (tmp_path / "report.html").read_text()
    assert "The diagnostics passed" in page and "&lt;b&gt;a" in page and "<b>a" not in page


@pytest.mark.slow
def test_the_command_with_measurements_anywhere_and_workers(tmp_path, capsys):
    (tmp_path / "taken.csv").write_text("x,y,value\n0.31,0.27,0.2\n0.62,0.71,0.8\n")
    fields = []
    for workers in (1, 2):
        folder = tmp_path / str(workers)
        overrides = [f"measurements={tmp_path}/taken.csv", f"paths.root={folder}", f"paths.out={folder}"]
        overrides += ["mesh.cells=4", "inference.method=mcmc", "inference.ess=40", "inference.rhat=1.1"]
        infer.run(compose_job("infer", [*overrides, "inference.chains=2", f"executor.workers={workers}"]))
        assert "The diagnostics passed" in capsys.readouterr().out
        fields.append(np.load(folder / "fields.npz"))
    assert {"map", "prior_std", "posterior_std", "posterior_mean", "samples"} <= set(fields[0])
    assert np.allclose(fields[0]["samples"], fields[1]["samples"], atol=1e-6)
