"""Campaigns, against closed forms and quadrature."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from linear_models import LinearModel
from scipy import special, stats

import dinoed
from dinoed.placement.campaign.utility import ParticleUtility
from dinoed.placement.request import build_request
from dinoed.placement.settings import DesignSettings
from dinoed.problems.settings import NoiseSettings
from dinoed.problems.stabilising import stabilised
from dinoed.surrogate.training.fitness import stamp


def linear(noise, **keys):
    rng = np.random.default_rng(0)
    rows = 8 * len(keys.get("times", [0])) + len(keys.get("forecasts", ()))
    return LinearModel(rng.standard_normal((rows, 4)) * rng.uniform(0.2, 2, (rows, 1)), [noise] * 8, **keys)


def worth(campaign, design):
    request = campaign._request
    objective = ParticleUtility(request.criterion, campaign.channels, campaign.predictions, campaign._rng(1))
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


def surrogate_of(model, jacobian, bias):
    made = model.surrogate(jacobian, bias=bias)
    return replace(made, network=made.network.float(), problem=stamp(model.problem))


def resumed(problem, measurements, noise=None, surrogate=None, **keys):
    noises, settings = NoiseSettings.of(noise), DesignSettings.parse({"criterion": "EIG", "budget": 1, **keys})
    problem = stabilised(problem, noises)
    request = build_request(problem, settings, noises, problem.file_settings, measurements, 0)
    return dinoed.Campaign.of(problem, request, surrogate)


@pytest.mark.parametrize(
    "noise", [0.5, {"std": 0.5, "relative": 0.1}, {"std": 0.5, "kernel": "exponential", "length": 2}]
)
def test_measurements_count_as_one_tell(noise):
    model, told, values = linear(1.0), [5, 0, 2], [0.3, -1.0, 2.0]
    problem = dinoed.Problem.from_model(model, model.problem.prior, dinoed.Sensors(model.points, cost=np.ones(8)))
    keys = {"installed": [0], "max_cost": 2}  # measured sensors cost nothing more, and those that are told do
    public = dinoed.Campaign(problem, noise=noise, **keys | {"max_cost": 4})
    public.tell(told, values)
    again = resumed(problem, dinoed.Sensors(model.points[told], values=np.array(values)), noise, **keys)
    np.testing.assert_allclose(again.particles.shifts, public.particles.shifts, atol=1e-6)
    assert again.sensors == told and again.ask(2) == public.ask(2) and again.constraints(1).max_cost == 2


def test_a_series_that_is_measured_in_part_goes_on():
    model = linear(1.0, times=[1.0, 2.0])
    values = model.jacobian @ np.ones(4)
    campaign = resumed(model.problem, dinoed.Sensors(model.points[[3]], times=np.array([1.0]), values=values[[6]]))
    before, after = (np.linalg.slogdet(model.precision(np.array(each)))[1] for each in ([6], [6, 7]))
    assert worth(campaign, []) == pytest.approx((after - before) / 2, rel=0.15)
    campaign.tell(3, values[7])
    assert campaign.predictions.known.tolist() == [6, 7] and campaign.predictions.told == [3]


def test_with_a_surrogate_the_order_and_batches_of_telling_do_not_matter():
    model = linear(0.3)
    values, surrogate = model.jacobian @ np.ones(4), surrogate_of(model, model.jacobian, 0.1)
    stepwise = dinoed.Campaign(model.problem, surrogate)
    for sensor in 4, 1, 6:
        stepwise.tell(sensor, values[sensor])
    table = dinoed.Sensors(model.points[[1, 6, 4]], values=values[[1, 6, 4]])
    at_once = resumed(model.problem, table, surrogate=surrogate)
    np.testing.assert_allclose(at_once.particles.shifts, stepwise.particles.shifts, atol=1e-4)
    assert at_once.ask(2) == stepwise.ask(2)


def test_a_surrogate_with_a_large_error_gives_the_same_posterior_in_fewer_runs():
    model = linear(0.01)
    values, poor = model.jacobian @ [0.5, -1.0, 0.3, 1.0], surrogate_of(model, 1.002 * model.jacobian, 0.5)
    solves = []
    for surrogate in None, poor:
        campaign = dinoed.Campaign(model.problem, surrogate)
        for sensors in [0, 1], [2, 3, 4]:
            campaign.tell(sensors, values[sensors])
        assert_gaussian_posterior(campaign, model, values)
        solves.append(campaign.solves)
    assert solves[1] < min(solves[0] / 4, 200) and campaign.warnings == []


def test_sharp_readings_of_more_parameters_than_proposals_are_fitted_to():
    rng = np.random.default_rng(0)
    model = LinearModel(rng.standard_normal((3, 100)) / 10, [0.01] * 3)
    campaign, values = dinoed.Campaign(model.problem, surrogate_of(model, model.jacobian, 0.0)), [1.5, -1.0, 0.5]
    campaign.tell([0, 1, 2], values)
    draws, unseen = campaign.samples(2000), np.linalg.svd(model.jacobian)[2][3:]
    misses = (draws @ model.jacobian.T - values) / 0.01
    assert np.abs(misses.mean(axis=0)).max() < 0.25 and misses.std(axis=0) == pytest.approx(1, abs=0.15)
    assert (draws @ unseen.T).var(axis=0).mean() == pytest.approx(1, abs=0.05) and campaign.warnings == []


def test_an_error_that_varies_widens_the_posterior_unless_the_model_weighs_it():
    model, truth, told = linear(0.01), np.array([0.5, -1.0, 0.3, 1.0]), [0, 1, 2]
    values = model.jacobian @ truth
    poor = surrogate_of(model, model.jacobian + 0.05 * np.random.default_rng(2).standard_normal((8, 4)), 0.0)
    quick, exact = dinoed.Campaign(model.problem, poor), dinoed.Campaign(model.problem, poor, exact=True)
    for campaign in quick, exact:
        campaign.tell(told, values[told])
    assert_gaussian_posterior(exact, model, values)
    assert exact.warnings == [] and "wider than the model's" in quick.warnings[0] and len(quick.warnings) == 1
    misses = quick.samples(1000) @ model.jacobian[told].T - values[told]
    assert (misses.std(axis=0) > 0.009).all() and (np.abs(misses.mean(axis=0)) < misses.std(axis=0)).all()


def test_a_surrogate_does_not_hide_unfit_readings_or_where_the_model_fails():
    model = linear(0.3)
    surrogate = surrogate_of(model, model.jacobian, 0.1)
    campaign = dinoed.Campaign(model.problem, surrogate)
    campaign.tell([0, 0], [-2.0, 2.0])
    assert "fit no draw" in campaign.warnings[0]

    def solve(parameter, whole=model.solve):
        if parameter[0] > 0:
            raise dinoed.SolveError("dry")
        return whole(parameter)

    model.solve = solve
    campaign = dinoed.Campaign(model.problem, surrogate)
    campaign.tell(0, 0.0)
    assert (campaign.samples(500)[:, 0] <= 0).all() and "runs failed" in campaign.warnings[0]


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
