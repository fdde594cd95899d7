"""A confirmed design is right by the model itself, whatever the surrogate says; and its promise is true."""

import itertools
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from linear_models import QUICK, LinearModel, mixed
from pinned_studies import PINNED
from scipy import stats

import dinoed
from benchmarks import judge
from benchmarks.small_problems import Small, round_cloud, seeded
from benchmarks.verdicts.statement import OPTIONS
from dinoed.surrogate.training.fitness import stamp

SAMPLED = {"inner": 2048, "outer": 1024, "race_samples": 256, "samples": 32, "random_designs": 0, "eig_outer": 0}


def best_swap(model, design, criterion):
    others = set(range(len(model.noise))) - set(design)
    return max(model.value([*(set(design) - {sensor}), other], criterion) for sensor in design for other in others)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["blind", "biased", "scaled"]), st.sampled_from(["D", "A_trace"]))
@pytest.mark.slow
def test_a_spoilt_surrogate_changes_neither_the_design_nor_its_value(seed, fault, criterion):
    model = mixed(seed)
    hit = np.isin(np.arange(12), model.best(3)[1][:2])
    spoilt = {
        "blind": model.surrogate(model.jacobian * ~hit[:, None]),
        "biased": model.surrogate(bias=1.5 * model.noise * hit),
        "scaled": model.surrogate(model.jacobian * 1.2),
    }
    design = dinoed.design(model.problem, spoilt[fault], budget=3, criterion=criterion, **QUICK)
    assert design.value == pytest.approx(model.value(design.sensors, criterion))
    assert best_swap(model, design.sensors, criterion) <= 1.001 * design.value
    assert (design.summary["verification"]["confirmed"], design.summary["surrogate_errors"]["good_enough"]) == (
        True,
        False,
    )


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from(["D", "A_trace"]), st.sampled_from([[], [0, 1]]))
def test_an_exact_surrogate_is_confirmed(seed, criterion, installed):
    model = mixed(seed)
    design = dinoed.design(
        model.problem, model.surrogate(), budget=3, criterion=criterion, installed=installed, **QUICK
    )
    assert (design.summary["verification"]["confirmed"], design.summary["warnings"]) == (True, [])


def test_blindness_counts_where_every_signal_is_below_the_noise():
    model = LinearModel(np.diag(np.linspace(0.1, 0.3, 6)), np.ones(6))
    blind = model.surrogate(model.jacobian * (np.arange(6) != 4)[:, None])
    design = dinoed.design(model.problem, blind, budget=2, **QUICK)
    assert (design.summary["surrogate_errors"]["matters"], design.sensors) == ([4], [5, 4])


def test_the_installed_sensors_do_not_hide_a_better_design():
    model = LinearModel(np.diag([100.0] * 7 + [0.5, 0.4, 0.3]), np.ones(10))
    options = QUICK | {"budget": 1, "installed": list(range(7)), "forbidden": [9], "own": [7]}
    designs = (dinoed.design(model.problem, method="random", seed=seed, **options) for seed in range(20))
    check = next(design for design in designs if design.sensors == [8]).summary["verification"]
    assert check["gain"]["value"] == pytest.approx(np.log(1.16))
    assert check["lead_at_most"] == pytest.approx(np.log(1.25) / np.log(1.16) - 1)
    assert not check["confirmed"]


def test_a_better_rival_is_returned(tmp_path):
    model = mixed(3)
    best, sensors = model.best(3)
    blind = model.surrogate(model.jacobian * ~np.isin(np.arange(12), sensors)[:, None])
    design = dinoed.design(model.problem, blind, budget=3, out=tmp_path, **QUICK)
    check = design.summary["verification"]
    assert (sorted(design.sensors), design.value, design.summary["scored_by"]) == (sensors, pytest.approx(best), "fem")
    (search,) = [rival for rival in check["rivals"] if rival["kind"] == "search"]
    assert search["pde"]["value"] == pytest.approx(model.value(search["sensors"]))
    assert "returned in its place" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("has_surrogate", [True, False])
def test_another_method_keeps_its_design_but_is_not_confirmed(has_surrogate, tmp_path):
    model = mixed(3)
    surrogate = model.surrogate() if has_surrogate else None
    design = dinoed.design(model.problem, surrogate, budget=3, method="spread", out=tmp_path, **QUICK)
    check = design.summary["verification"]
    assert check["lead_at_most"] == pytest.approx(model.best(3)[0] / model.value(design.sensors) - 1, rel=1e-5)
    assert (check["confirmed"], check["agrees"], check["replaced"]) == (False, False, None)
    assert "does not confirm" in design.summary["warnings"][0]
    assert "Confirmed" not in (tmp_path / "report.html").read_text()


def test_a_swap_that_no_proposer_found_is_made():
    """The third reading has no slope at the mean, and both the surrogate and its basis are blind to it."""
    small = Small(lambda m: np.stack([m[..., 0], 0.5 * m[..., 0], 10 * m[..., 1] ** 3], axis=-1), 2, np.ones(3))
    linear = LinearModel([[1.0], [0.5], [0.0]], np.ones(3)).surrogate()
    basis = replace(linear.input_basis, vectors=np.eye(2)[:, :1], duals=np.eye(2)[:, :1])
    linear = replace(linear, problem=stamp(small.problem), prior_mean=np.zeros(2), input_basis=basis)
    options = SAMPLED | {"criterion": "A_trace", "budget": 1, "estimator": "sampling", "verify_draws": 1024}
    summary = dinoed.design(small.problem, linear, **options).summary
    assert summary["sensors"] == [2]
    assert summary["headline"]["removed"] == pytest.approx(small.value([2], "A_trace"), abs=0.04)


@pytest.mark.parametrize("estimator", [None, "laplace"])
def test_a_surrogate_that_is_wrong_only_in_the_forecast_does_not_pick_the_design(estimator):
    """Sensor 0 leaves half of the forecast's variance, and sensor 1 a thousandth."""
    rows = np.array([[1, 0, 0], [1, 1, 0], [0, 0, 1], [1, 1, 0.0]])
    small = Small(lambda m: m @ rows.T + 1e-3 * m[..., 2:] ** 2 * [0, 0, 0, 1], 3, np.full(3, 0.05))
    wrong = LinearModel(rows, small.noise, forecasts=["f"]).surrogate(np.vstack([rows[:3], [1, -1, 0]]))
    wrong = replace(wrong, problem=stamp(small.problem))
    options = SAMPLED | {"criterion": "forecast", "forecast": "f", "budget": 1, "estimator": estimator}
    summary = dinoed.design(small.problem, wrong, **options).summary
    assert (summary["sensors"], summary["verification"]["confirmed"]) == ([1], True)
    assert summary["forecasts"]["f"]["variance_left"] == pytest.approx(0.00125, abs=0.002)
    assert "misses the forecast" in summary["surrogate_errors"]["warning"]


@pytest.mark.parametrize("unit", [1.0, 1e4])
def test_the_unit_of_a_forecast_decides_nothing_in_the_next_batch(unit):
    rows = np.random.default_rng(0).standard_normal((7, 5)) * np.append(np.ones(6), unit)[:, None]
    model = LinearModel(rows, np.full(6, 0.5), forecasts=["flux"])
    surrogate = model.surrogate(rows * np.append(np.ones(6), 1.005)[:, None])
    summary = dinoed.design(model.problem, surrogate, budget=2, measurements=(model.points[:1], [0.3]), **QUICK).summary
    assert (summary["verification"]["confirmed"], summary["next_batch"]["surrogate"]["holds"]) == (True, True)


def test_a_linear_coarse_model_does_not_make_the_model_linear():
    """The forecast is m₀ + m₁², of variance 3, and the sensor halves that of m₀."""
    rows = np.vstack([np.eye(3), [1, 0, 0]])
    small = Small(lambda m: m @ rows.T + m[..., 1:2] ** 2 * [0, 0, 0, 1], 3, np.ones(3))
    coarse = LinearModel(rows, small.noise, forecasts=["f"])
    problem = dinoed.Problem.from_model(
        small, small.problem.prior, small.problem.candidates, forecasts=["f"], coarse=coarse
    )
    surrogate = replace(small.surrogate(1024), problem=stamp(problem))
    options = SAMPLED | {"budget": 1, "forbidden": [1, 2], "data": {"coarse_jacobians": True}}
    forecast = dinoed.run(problem, surrogate, **options).summary["forecasts"]["f"]
    assert (forecast["estimator"], forecast["variance_left"]) == ("sampling", pytest.approx(5 / 6, abs=0.04))


@pytest.mark.slow
def test_where_laplace_fails_the_round_cloud_is_sampled(tmp_path):
    cloud = round_cloud()
    options = SAMPLED | {"criterion": "A_trace", "budget": 2, "inner": 8192, "out": tmp_path}
    summary = dinoed.design(cloud.problem, cloud.surrogate(4096), **options).summary
    removed = cloud.value(summary["sensors"], "A_trace")
    assert (summary["estimator"], summary["verification"]["confirmed"]) == ("sampling", True)
    assert removed > 0.6
    assert summary["headline"]["removed"] == pytest.approx(removed, abs=0.03)
    assert all(text in (tmp_path / "report.html").read_text() for text in ("sampled posteriors", "method=mcmc"))


@pytest.mark.parametrize("options", [{"criterion": "D"}, {"criterion": "A_trace", "estimator": "laplace"}])
def test_where_laplace_must_stay_the_true_figure_stands_beside_it(options, tmp_path):
    """The reading is m² + 0.1 m, so the MAP point has the wrong sign almost half of the time, and removes nothing."""
    small = Small(lambda m: m**2 + 0.1 * m, 1, np.array([0.05]))
    summary = dinoed.design(small.problem, budget=1, samples=4, out=tmp_path, **options).summary
    assert summary["promise"]["laplace"] > 0.7
    assert (summary["promise"]["holds"], summary["headline"]["removed"]) == (False, 0)
    assert "covers only how designs rank" in " ".join(summary["warnings"])
    assert 'class="confirmed"' not in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("family", "seed"),
    [("mild", 0), ("bent", 1), *(pytest.param(family, 2, marks=pytest.mark.slow) for family in judge.FAMILIES)],
)
def test_a_part_of_the_benchmark_of_the_judge(family, seed):
    outcome = judge.outcome(family, seed)
    assert outcome.error is None
    assert outcome.is_good or not outcome.confirmed
    assert outcome.confirmed or family not in ("mild", "bent", "modes") or not outcome.is_good


def test_the_report_opens_plainly_and_its_figures_are_right(tmp_path):
    model = mixed(1)
    design = dinoed.design(model.problem, model.surrogate(), budget=3, out=tmp_path, **QUICK | {"eig_outer": 32})
    aimed = dinoed.design(model.problem, budget=3, criterion="A_trace", out=tmp_path / "aimed", **QUICK)
    summary, page = design.summary, (tmp_path / "report.html").read_text()
    spread = summary["baselines"]["spread"]["sensors"]
    removed = [100 * model.value(each, "A_trace") / model.size for each in (aimed.sensors, spread, design.sensors)]
    pattern = r"These 3 sensors remove (.*?) % of the variance; an even spread removes (.*?) %"
    opening = re.search(pattern, (tmp_path / "aimed/report.html").read_text())
    assert [float(figure) for figure in opening.groups()] == pytest.approx(removed[:2], abs=0.5)
    opening = re.search(
        r"These 3 sensors shrink .* \(D gains (.*?)\); an even spread gains (.*?)\. The chosen sensors remove (.*?) %",
        page,
    )
    assert [float(figure) for figure in opening.groups()[:2]] == pytest.approx(
        [design.value, model.value(spread)], abs=0.05
    )
    assert float(opening.group(3)) == pytest.approx(removed[2], abs=0.5)
    assert opening.start() < page.index("<img") < page.index("Confirmed by the model") < page.index("<h2>")
    assert "Effective samples" in page
    for step in summary["curve"]:
        exact = model.value(design.sensors[: step["sensors"]], "A_trace") / model.size
        assert step["variance_removed"] == pytest.approx(exact, rel=1e-6)
    for count in range(3):
        before, later = design.sensors[:count], design.sensors[count:]
        assert max(later, key=lambda sensor: model.value([*before, sensor])) == later[0]
    for sensor in design.sensors:
        rest, others = set(design.sensors) - {sensor}, set(range(12)) - set(design.sensors)
        losses = sorted((1 - model.value([*rest, other]) / design.value, other) for other in others)[:3]
        listed = [(row["loss"], row["sensor"]) for row in summary["alternatives"] if row["replaces"] == sensor]
        np.testing.assert_allclose(listed, losses, atol=1e-6)
    features = json.loads((tmp_path / "sensors.geojson").read_text())["features"]
    assert [feature["geometry"]["coordinates"] for feature in features] == summary["coordinates"]


@pytest.mark.parametrize("share", [0.895, 0.9, 0.91])
def test_a_target_is_met_on_fresh_samples(share):
    problem, surrogate = dinoed.load_problem("diffusion", cells=6), dinoed.Surrogate.load(PINNED / "checkpoint.npz")
    options = QUICK | {"criterion": "A_trace", "target": share, "samples": 4, "verify_samples": 16, "hippylib_cases": 0}
    summary = dinoed.design(problem, surrogate, **options).summary
    target = summary["target"]
    assert target["reached"] == pytest.approx(1 - summary["headline"]["removed"])
    assert max(target["reached"], 1 - summary["value"] / target["variance_before"]) <= share


def test_a_target_that_takes_sensors_which_add_little_alone(tmp_path):
    """The noise is almost all common to the sensors, so it takes the second to cancel it."""
    model = LinearModel([[0.05, 0], [-0.05, 0], [0, 0.05], [0, -0.05], [0.02, 0.02]], np.ones(5))
    model.covariance = 0.9999 + 1e-4 * np.eye(5)
    np.save(tmp_path / "noise.npy", model.covariance)
    fewest = next(count for count in itertools.count(1) if model.best(count, "A_trace")[0] >= 0.9 * model.size)
    options = QUICK | {"criterion": "A_trace", "target": 0.1, "noise": {"covariance": tmp_path / "noise.npy"}}
    assert len(dinoed.design(model.problem, model.surrogate(), **options).sensors) == fewest == 3


@pytest.mark.parametrize(("noise", "confirmed"), [(0.1, True), (2e-4, False)])
def test_a_model_in_single_precision_is_confirmed_or_named_as_the_cause(noise, confirmed):
    exact = Small(lambda m: 2000 + m + 0.1 * np.roll(m, 1, axis=-1) ** 2, 3, noise * np.array([1.0, 2.0, 4.0]))

    class Single:
        def solve(self, parameter):
            values, jacobian = exact.linearised(parameter)
            return dinoed.DenseSolution(values.astype(np.float32), jacobian)

    problem = dinoed.Problem.from_model(Single(), exact.problem.prior, exact.problem.candidates)
    summary = dinoed.design(problem, method="prior_samples", budget=2, **QUICK | {"verify_samples": 16}).summary
    assert summary["verification"]["confirmed"] == confirmed
    assert ("single precision" in " ".join(summary["warnings"])) != confirmed


@pytest.mark.parametrize("estimator", ["laplace", "sampling"])
def test_truths_at_which_the_model_fails_are_left_out_and_counted(estimator):
    small = Small(lambda m: m + 0.05 * np.roll(m, 1, axis=-1) ** 2, 3, np.array([0.3, 1.0, 3.0]))

    class Fragile:
        def solve(self, parameter):
            if parameter[2] > 1:
                raise dinoed.SolveError("out of range")
            return small.solve(parameter)

    problem = dinoed.Problem.from_model(Fragile(), small.problem.prior, small.problem.candidates)
    surrogate = replace(small.surrogate(1024), problem=stamp(problem))
    options = SAMPLED | {"criterion": "A_trace", "budget": 1, "estimator": estimator, "verify_draws": 512}
    summary = dinoed.design(problem, surrogate, **options).summary
    assert (summary["sensors"], summary["failed_solves"] > 0) == ([0], True)
    # Sampled figures are of the part of the prior where the model runs, which has less variance to begin with.
    total = 2 + stats.truncnorm(-np.inf, 1).var() if estimator == "sampling" else 3
    assert summary["headline"]["removed"] == pytest.approx(3 * small.value([0], "A_trace") / total, abs=0.04)


@pytest.mark.slow
def test_a_wrong_mode_that_the_first_truths_all_miss_is_not_overlooked():
    """On sixteen truths the errors look small and steady, and the surrogate's many draws show otherwise."""
    small = seeded(184, "modes", has_forecast=False)
    summary = dinoed.design(
        small.problem, small.surrogate(4096), seed=184, criterion="A_trace", budget=2, **OPTIONS
    ).summary
    assert summary["headline"]["removed"] == pytest.approx(small.value(summary["sensors"], "A_trace"), abs=0.05)
    assert summary["verification"]["confirmed"]
