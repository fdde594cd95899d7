"""Forecasts as the goal, against closed forms and brute force on linear models."""

from dataclasses import replace

import numpy as np
import pytest
from forecast_models import MODEL, best, variance
from linear_models import QUICK, SMALL_TRAINING, LinearModel

import dinoed


@pytest.mark.parametrize(("name", "row"), [("flux", 8), ("high", 9), (3, 3)])
@pytest.mark.parametrize("how", ["prior_mean", "prior_samples", "first order"])
def test_the_best_design_for_a_forecast(name, row, how):
    problem = replace(MODEL.problem, first_order=how == "first order")
    options = QUICK | {"criterion": "forecast", "forecast": name, "budget": 2, "installed": [1]}
    summary = dinoed.design(problem, method=how if "_" in how else "search", **options).summary
    (after, sensors), before = best(row, 2, [1]), variance(row, [1])
    expected = {"prior_std": variance(row, []) ** 0.5, "std_before": before**0.5, "std_after": after**0.5}
    expected["variance_left"] = after / before
    assert sorted(summary["sensors"]) == sensors
    assert {key: summary["forecasts"][str(name)][key] for key in expected} == pytest.approx(expected, rel=1e-6)
    assert any("first-order" in warning for warning in summary["warnings"]) == (how == "first order")


def test_the_search_and_its_report(tmp_path):
    options = QUICK | {"criterion": "forecast", "forecast": "flux", "budget": 3, "shortlist": 2, "out": tmp_path}
    summary = dinoed.design(MODEL.problem, MODEL.surrogate(), **options).summary
    (after, sensors), prior = best(8, 3), variance(8, [])
    assert (sorted(summary["sensors"]), summary["value"]) == (sensors, pytest.approx(prior - after, rel=1e-5))
    assert summary["verification"]["confirmed"]
    assert summary["linearisation"]["promised"] == pytest.approx(1 - after / prior, rel=1e-5)
    page = (tmp_path / "report.html").read_text()
    assert f"remove {100 * (1 - after / prior):.0f} % of the variance of the forecast flux" in page
    assert "Linearisation would have been enough" in page


def test_a_target_for_a_forecast():
    fewest = next(count for count in range(1, 9) if best(8, count)[0] <= 0.25 * variance(8, []))
    options = QUICK | {"criterion": "forecast", "forecast": "flux", "target": 0.25}
    assert len(dinoed.design(MODEL.problem, MODEL.surrogate(), **options).sensors) == fewest > 1


def test_one_reading_of_a_series_as_the_forecast():
    model = LinearModel(np.random.default_rng(0).standard_normal((12, 6)), np.ones(4), times=[1.0, 2.0, 5.0])
    options = QUICK | {"criterion": "forecast", "budget": 1, "forbidden": [2]}
    summary = dinoed.design(model.problem, model.surrogate(), forecast="2@5", **options).summary
    after = min(variance(8, [sensor], model) for sensor in (0, 1, 3))
    assert summary["forecasts"]["2@5"]["std_after"] == pytest.approx(after**0.5, rel=1e-6)
    with pytest.raises(dinoed.DinoedError, match=r"has 3 readings\. Name one, such as 2@5"):
        dinoed.design(model.problem, model.surrogate(), forecast=2, **options)


def test_the_surrogate_learns_forecasts_in_any_unit():
    surrogate = dinoed.train(MODEL.problem, 64, trainer={"steps": 300}, **SMALL_TRAINING)
    parameters = np.random.default_rng(1).standard_normal((50, 6))
    truth = parameters @ MODEL.jacobian.T
    assert surrogate.predict(parameters).shape == (50, 8)
    assert ((surrogate.outputs(parameters) - 5 - truth).std(axis=0) < 0.05 * truth.std(axis=0)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "forecast"}, "go together"),
        ({"forecast": "flux"}, "go together"),
        ({"criterion": "forecast", "forecast": "flx"}, "forecasts are: flux, high. Did you mean flux"),
        ({"estimator": "sampling"}, "D is defined by the Laplace approximation"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(dinoed.DinoedError, match=message):
        dinoed.design(MODEL.problem, budget=1, **options)
