"""Campaigns, against closed forms and quadrature."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from linear_models import LinearModel
from scipy import special, stats

import dinoed
from dinoed.placement.campaign.objective import ParticleObjective
from dinoed.surrogate.training.fitness import stamp


def linear(noise, **keys):
    rng = np.random.default_rng(0)
    rows = 8 * len(keys.get("times", [0])) + len(keys.get("forecasts", ()))
    return LinearModel(rng.standard_normal((rows, 4)) * rng.uniform(0.2, 2, (rows, 1)), [noise] * 8, **keys)


def worth(campaign, design):
    request = campaign._request
    objective = ParticleObjective(request.criterion, campaign._channels, campaign._predictions(), campaign._rng(1))
    return objective.value([*campaign.sensors, *design])


def closed_form(model, criterion, told, design):
    before, after = (np.linalg.inv(model.precision(model.readings(each))) for each in (told, [*told, *design]))
    if criterion == "EIG":
        return (np.linalg.slogdet(before)[1] - np.linalg.slogdet(after)[1]) / 2
    rows = model.jacobian[-1:] if criterion == "forecast" else np.eye(model.size)
    return np.trace(rows @ (before - after) @ rows.T)


def assert_gaussian_posterior(campaign, model, values):
    readings = np.concatenate([model.readings([sensor]) for sensor in campaign.sensors])
    precision, noise = model.precision(readings), model.covariance[np.ix_(readings, readings)]
    mean = np.linalg.solve(precision, model.jacobian[readings].T @ np.linalg.solve(noise, values[readings]))
    white = (campaign.samples(4000) - mean) @ np.linalg.cholesky(precision)
    assert np.abs(white.mean(axis=0)).max() < 0.25
    np.testing.assert_allclose(np.cov(white.T), np.eye(model.size), atol=0.3)


@pytest.mark.parametrize("criterion", ["EIG", "A_trace", "forecast"])
@pytest.mark.parametrize("noise", [1.0, 0.01])
def test_a_linear_campaign_matches_the_closed_form(criterion, noise):
    model, rng = linear(noise, forecasts=["f"]), np.random.default_rng(1)
    values = model.jacobian @ rng.standard_normal(4) + noise * rng.standard_normal(9)
    forecast = "f" if criterion == "forecast" else None
    campaign = dinoed.Campaign(model.problem, criterion=criterion, forecast=forecast, particles=1024)
    for count in 1, 2, 1, 1:
        told, asked = campaign.sensors, campaign.ask(count)
        others = itertools.combinations(sorted(set(range(8)) - set(told)), count)
        value = closed_form(model, criterion, told, asked)
        assert value > 0.85 * max(closed_form(model, criterion, told, other) for other in others)
        assert worth(campaign, asked) == pytest.approx(value, rel=0.25)
        campaign.tell(asked, values[asked])
    assert_gaussian_posterior(campaign, model, values)
    assert campaign.warnings == []


def test_series_with_noise_that_is_correlated_between_sensors():
    model, rng = linear(1.0, times=[1.0, 2.0]), np.random.default_rng(1)
    model.covariance = np.kron(np.exp(-np.abs(np.subtract.outer(range(8), range(8))) / 6), np.eye(2))
    values = model.jacobian @ rng.standard_normal(4) + np.linalg.cholesky(model.covariance) @ rng.standard_normal(16)
    campaign = dinoed.Campaign(model.problem, noise={"kernel": "exponential", "length": 6.0}, particles=1024)
    campaign.tell([5, 2], values.reshape(8, 2)[[5, 2]])
    assert_gaussian_posterior(campaign, model, values)
    for sensor in 0, 3, 6:
        assert worth(campaign, [sensor]) == pytest.approx(closed_form(model, "EIG", [5, 2], [sensor]), rel=0.15)
    with pytest.raises(dinoed.DinoedError, match="tell each reading once"):
        campaign.tell(5, [0.0, 0.0])


def test_series_of_unequal_length_and_single_times():
    rows = np.random.default_rng(0).standard_normal((6, 4))
    model, values = LinearModel(rows, [1.0] * 3, groups=[0, 1, 1, 2, 2, 2], times=[1, 1, 2, 1, 2, 3]), rows.sum(axis=1)
    campaign = dinoed.Campaign(model.problem, installed=[0], particles=1024)
    assert sorted(campaign.ask(2)) == [1, 2]
    campaign.tell([1, 0], [values[1:3], values[0]])
    assert_gaussian_posterior(campaign, model, values)
    assert worth(campaign, [2]) == pytest.approx(closed_form(model, "EIG", [0, 1], [2]), rel=0.15)
    timed = dinoed.Campaign(model.problem, each_time=True, particles=64)
    timed.tell("2@3", values[5])
    assert timed.sensors == [5] and sorted(timed.ask(5)) == [0, 1, 2, 3, 4]


def test_a_surrogate_with_a_large_error_gives_the_same_posterior_in_fewer_runs():
    model = linear(0.01)
    values, poor = model.jacobian @ [0.5, -1.0, 0.3, 1.0], model.surrogate(1.002 * model.jacobian, bias=0.5)
    solves = []
    for surrogate in None, replace(poor, network=poor.network.float(), problem=stamp(model.problem)):
        campaign = dinoed.Campaign(model.problem, surrogate)
        for sensors in [0, 1], [2, 3, 4]:
            campaign.tell(sensors, values[sensors])
        assert_gaussian_posterior(campaign, model, values)
        solves.append(campaign.solves)
    assert solves[1] < solves[0] / 4


def bent(x):
    """The first reading leaves the sign open. The second has the larger variance, and the third tells more."""
    return np.stack([x**2, 6.0 * (x > 1.5), x, np.sin(3 * x)], axis=-1)


def bent_problem():
    prior = dinoed.Parameters({"x": stats.uniform(-2, 4), "idle": stats.lognorm(1)})
    return dinoed.Problem.from_function(lambda p: bent(np.asarray(p["x"])), prior, np.arange(4.0), vectorized=True)


def test_gains_match_quadrature_and_two_modes_are_kept():
    campaign, grid, data = dinoed.Campaign(bent_problem(), noise=0.2), np.linspace(-2, 2, 401), np.linspace(-4, 8, 601)
    for sensor, signal in enumerate(bent(grid).T):
        density = stats.norm(signal[:, None], 0.2).pdf(data).mean(axis=0)
        gain = special.entr(density).sum() * 0.02 - stats.norm(0, 0.2).entropy()
        assert worth(campaign, [sensor]) == pytest.approx(gain, abs=0.12)
    assert campaign.ask() == [2]
    campaign.tell([0] * 30, np.full(30, 1.0))
    draws = campaign.samples(1000)["x"]
    assert np.mean(draws > 0) == pytest.approx(0.5, abs=0.12)
    assert np.abs(draws).std() == pytest.approx(0.1 / 30**0.5, rel=0.2)


def test_a_goal_counts_by_the_share_of_its_variance():
    prior = dinoed.Parameters({"a": stats.uniform(-1, 2), "b": stats.norm(0, 10)})

    def readings(p):
        return np.stack([p["b"], 0.02 * p["a"], np.abs(p["a"])], axis=-1)

    problem = dinoed.Problem.from_function(readings, prior, np.arange(3.0), vectorized=True)
    assert dinoed.Campaign(problem, criterion="A_trace", noise=0.02).ask() == [0]
    campaign = dinoed.Campaign(problem, criterion="A_goal", goal={"parameters": ["a"]}, noise=0.02)
    assert campaign.ask() == [1]
    assert worth(campaign, [1]) == pytest.approx(0.25, abs=0.05) and abs(worth(campaign, [2])) < 0.05


def test_a_mode_that_was_lost_is_found_again():
    """The first reading is six standard deviations off, and all that follow say so."""
    problem = dinoed.Problem.from_function(
        lambda m: np.stack([m[:, 0] ** 2 * 20, np.sign(m[:, 0]) * 0.3], axis=-1),
        dinoed.GaussianPrior([0.0], [1.0]), [0.0, 1.0], vectorized=True,
    )  # fmt: skip
    campaign = dinoed.Campaign(problem, noise=0.1)
    campaign.tell([0, 1], [20.0, 0.3])
    assert (campaign.samples(100) > 0).all()
    campaign.tell([1] * 20, np.full(20, -0.3))
    assert (campaign.samples(100) < 0).all()


def test_readings_that_fit_no_draw_are_named(caplog):
    campaign = dinoed.Campaign(bent_problem(), noise=0.1)
    campaign.tell(2, 3.5)
    assert "fit no draw of the prior" in campaign.warnings[0] and "fit no draw" in caplog.text


def test_relative_noise_is_told_in_the_readings_own_units():
    prior = dinoed.Parameters({"rate": stats.lognorm(1, scale=100)})
    problem = dinoed.Problem.from_function(lambda p: p["rate"][:, None] * [1, 2], prior, [0, 1], vectorized=True)
    campaign = dinoed.Campaign(problem, noise={"std": 0.1, "relative": 0.05})
    campaign.tell(1, 600.0)
    rates = campaign.samples(1000)["rate"]
    assert rates.mean() == pytest.approx(300, rel=0.015) and rates.std() == pytest.approx(15, rel=0.15)


def test_constraints_hold_over_the_whole_campaign_and_asking_changes_nothing():
    model = linear(1.0)
    candidates = dinoed.Sensors(model.points, names=tuple("76543210"), cost=np.array([1, 1, 1, 1, 1, 3, 1, 1.0]))
    problem = dinoed.Problem.from_model(model, model.problem.prior, candidates)
    keys = {"noise": 1.0, "installed": ["7"], "forbidden": ["3"], "min_spacing": 1.5, "max_cost": 2, "particles": 64}
    campaign, silent = dinoed.Campaign(problem, **keys), dinoed.Campaign(problem, **keys)
    for _ in range(2):
        asked = campaign.ask()
        assert campaign.samples(3).shape == (3, 4) and campaign.ask() == asked
        for each in campaign, silent:
            each.tell(asked, [0.5])
    first, second = sorted(campaign.sensors)
    assert first in (2, 3) and second in (6, 7)
    np.testing.assert_array_equal(campaign.samples(50), silent.samples(50))
    with pytest.raises(dinoed.DinoedError, match="max_cost"):
        campaign.ask()


def test_with_repeats_the_best_sensor_is_asked_again():
    campaign = dinoed.Campaign(LinearModel([[1.0], [0.1]], [1, 1]).problem, repeats=True)
    campaign.tell(0, 0.0)
    assert campaign.ask(2) == [0, 0]


def test_bad_input_is_named_and_changes_nothing():
    problem = linear(1.0).problem
    for keys, words in (({"budget": 3}, "no option budget"), ({"criterion": "D"}, "EIG"), ({"particles": 0}, "partic")):
        with pytest.raises(dinoed.DinoedError, match=words):
            dinoed.Campaign(problem, **keys)
    with pytest.raises(dinoed.DinoedError, match="model that it can run"):
        dinoed.Campaign(replace(problem, make_model=None))
    campaign = dinoed.Campaign(problem, particles=64)
    for sensors, values in ((8, 0.0), (-1, 0.0), (0.5, 0.0), ([], []), ([0, 1], [1.0]), (0, np.nan), (0, "high")):
        with pytest.raises(dinoed.DinoedError, match="tell"):
            campaign.tell(sensors, values)
    for count in 0, 9:
        with pytest.raises(dinoed.DinoedError):
            campaign.ask(count)
    assert campaign.sensors == []
