"""A spoilt surrogate is never confirmed, a sound one is, and a target holds on fresh samples."""

import itertools
import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from linear_models import QUICK, LinearModel, mixed
from pinned_studies import PINNED

import dinoed


def assert_not_confirmed(design):
    check = design.summary["verification"]
    assert (check["confirmed"], check["agrees"]) == (False, False)
    assert "does not confirm" in design.summary["warnings"][0]


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(["blind", "biased", "scaled"]), st.sampled_from(["D", "A_trace", "EIG"]))
def test_a_spoilt_surrogate_is_never_confirmed(seed, fault, criterion):
    model = mixed(seed)
    hit = np.isin(np.arange(12), model.best(3)[1][:2])
    spoilt = {
        "blind": model.surrogate(model.jacobian * ~hit[:, None]),
        "biased": model.surrogate(bias=1.5 * model.noise * hit),
        "scaled": model.surrogate(model.jacobian * 1.2),
    }
    options = QUICK | {"budget": 3, "criterion": criterion}
    assert_not_confirmed(dinoed.design(model.problem, spoilt[fault], **options))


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
    blind = model.surrogate(model.jacobian * (np.arange(6) != 3)[:, None])
    design = dinoed.design(model.problem, blind, budget=2, **QUICK)
    assert design.summary["surrogate_errors"]["matters"] == [3]
    assert_not_confirmed(design)


def test_the_installed_sensors_do_not_hide_a_wrong_gain():
    strength = np.array([100.0] * 7 + [0.5, 0.4, 0.3])
    model = LinearModel(np.diag(strength), np.ones(10))
    spoilt = model.surrogate(np.diag(strength * np.where(strength < 1, 1.08, 1.0)))
    design = dinoed.design(model.problem, spoilt, budget=1, installed=list(range(7)), **QUICK)
    check = design.summary["verification"]
    assert abs(check["difference"]["value"]) < 0.001 * check["pde"]["value"]
    assert design.summary["surrogate_errors"]["good_enough"]
    assert check["relative_error"] == pytest.approx(np.log(1 + 0.54**2) / np.log(1.25) - 1, rel=1e-4)
    assert_not_confirmed(design)


def test_a_clearly_better_rival_is_returned(tmp_path):
    model = mixed(3)
    best, sensors = model.best(3)
    blind = model.surrogate(model.jacobian * ~np.isin(np.arange(12), sensors)[:, None])
    design = dinoed.design(model.problem, blind, budget=3, out=tmp_path, **QUICK)
    check = design.summary["verification"]
    assert (sorted(design.sensors), design.value, design.summary["scored_by"]) == (sensors, pytest.approx(best), "fem")
    assert "returned in its place" in check["replaced"]
    (search,) = [rival for rival in check["rivals"] if rival["kind"] == "search"]
    assert search["pde"]["value"] == pytest.approx(model.value(search["sensors"]))
    page = (tmp_path / "report.html").read_text()
    assert "returned in its place" in page
    assert 'class="confirmed"' not in page
    assert "Confirmed" not in page


def test_another_method_keeps_its_design_but_is_not_confirmed():
    model = mixed(3)
    design = dinoed.design(model.problem, model.surrogate(), budget=3, method="spread", **QUICK)
    assert model.value(design.sensors) < 0.99 * model.best(3)[0]
    assert design.summary["verification"]["replaced"] is None
    assert_not_confirmed(design)


def test_the_report_opens_plainly_and_its_figures_are_right(tmp_path):
    model = mixed(1)
    design = dinoed.design(model.problem, model.surrogate(), budget=3, out=tmp_path, **QUICK | {"eig_outer": 32})
    summary, page = design.summary, (tmp_path / "report.html").read_text()
    designs = design.sensors, summary["baselines"]["spread"]["sensors"]
    removed = [100 * model.value(sensors, "A_trace") / model.size for sensors in designs]
    opening = re.search(r"These 3 sensors remove (.*?) % of the variance; an even spread removes (.*?) %", page)
    assert [float(figure) for figure in opening.groups()] == pytest.approx(removed, abs=0.5)
    assert opening.start() < page.index("<img") < page.index("Confirmed by the PDE") < page.index("<h2>")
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
    assert target["reached"] == pytest.approx(1 - summary["verification"]["pde"]["value"] / target["variance_before"])
    assert max(target["reached"], 1 - summary["value"] / target["variance_before"]) <= share


def test_a_target_that_takes_sensors_which_add_little_alone(tmp_path):
    """The noise is almost all common to the sensors, so it takes the second to cancel it."""
    model = LinearModel([[0.05, 0], [-0.05, 0], [0, 0.05], [0, -0.05], [0.02, 0.02]], np.ones(5))
    model.covariance = 0.9999 + 1e-4 * np.eye(5)
    np.save(tmp_path / "noise.npy", model.covariance)
    fewest = next(count for count in itertools.count(1) if model.best(count, "A_trace")[0] >= 0.9 * model.size)
    options = QUICK | {"criterion": "A_trace", "target": 0.1, "noise": {"covariance": tmp_path / "noise.npy"}}
    assert len(dinoed.design(model.problem, model.surrogate(), **options).sensors) == fewest == 3
