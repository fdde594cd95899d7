"""Posteriors, criteria and designs against closed forms and brute force, where the model is linear."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support import QUICK_DESIGN, Linear

import dinoed
from dinoed.numerics.geometry.assembly import mass_matrix

LINEAR = Linear()
STD = np.linspace(0.05, 0.2, 9)
WHITE = 0.1**2 * np.eye(9)
KERNEL = 0.1**2 * (0.9 * np.exp(-cdist(LINEAR.points, LINEAR.points) / 0.6) + 0.1 * np.eye(9))
CORRELATED = {"std": 0.1, "kernel": "exponential", "length": 0.6, "nugget": 0.1}
NOISES = pytest.mark.parametrize(("noise", "matrix"), [(0.1, WHITE), (CORRELATED, KERNEL)], ids=["white", "kernel"])
EVALUATORS = pytest.mark.parametrize("surrogate", [None, LINEAR.surrogate()], ids=["fem", "surrogate"])


def brute_force(criterion, count, matrix, weight=None, given=()):
    designs = itertools.combinations(sorted(set(range(9)) - set(given)), count)
    return max((LINEAR.criteria([*given, *design], matrix, weight)[criterion], list(design)) for design in designs)


@EVALUATORS
@NOISES
def test_posterior(surrogate, noise, matrix):
    sensors, values = [7, 1, 4], np.array([1.5, 1.1, 1.4])
    result = dinoed.infer(LINEAR.problem, (LINEAR.points[sensors], values), surrogate, noise=noise, samples=20_000)
    mean, covariance = LINEAR.posterior_mean(sensors, matrix, values), LINEAR.posterior_covariance(sensors, matrix)
    exact = LINEAR.criteria(sensors, matrix)
    distance = (mean - 0.5) @ np.linalg.solve(LINEAR.covariance, mean - 0.5)
    exact |= {"map_prior_norm_squared": distance, "EIG": (exact["D"] - exact["A"] + distance) / 2}
    assert {name: result.summary[name] for name in exact} == pytest.approx(exact, rel=1e-7)
    np.testing.assert_allclose(result.fields["map"], mean, atol=1e-7)
    np.testing.assert_allclose(result.fields["posterior_std"], np.sqrt(np.diag(covariance)), rtol=1e-7)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (result.fields["samples"] - mean).T)
    np.testing.assert_allclose(white @ white.T / 20_000, np.eye(25), atol=0.04)


@NOISES
@pytest.mark.parametrize("criterion", ["A", "A_trace", "D"])
def test_the_search_finds_the_best_design(noise, matrix, criterion):
    design = dinoed.design(
        LINEAR.problem, LINEAR.surrogate(), noise=noise, criterion=criterion, budget=3, shortlist=2, **QUICK_DESIGN
    )
    value, best = brute_force(criterion, 3, matrix)
    assert (sorted(design.sensors), design.value) == (best, pytest.approx(value, rel=1e-7))
    assert design.summary["verification"]["pde"]["value"] == pytest.approx(value, rel=1e-7)
    assert sorted(design.summary["baselines"]["prior_samples"]["sensors"]) == best


@pytest.mark.parametrize("method", ["search", "prior_mean", "prior_samples"])
def test_methods_that_need_no_training(method):
    design = dinoed.design(LINEAR.problem, method=method, budget=2, **QUICK_DESIGN | {"samples": 2})
    value, best = brute_force("D", 2, WHITE)
    assert (sorted(design.sensors), design.value) == (best, pytest.approx(value, rel=1e-7))


def test_noise_per_sensor_and_as_a_matrix(tmp_path):
    np.savetxt(tmp_path / "noise.csv", matrix := KERNEL * np.outer(STD, STD) / 0.01, delimiter=",")
    noisy = dinoed.Problem.from_model(LINEAR, LINEAR.prior, dinoed.Sensors(LINEAR.points, noise=STD))
    for noise, covariance in ((None, np.diag(STD**2)), ({"covariance": tmp_path / "noise.csv"}, matrix)):
        design = dinoed.design(noisy, LINEAR.surrogate(), noise=noise, budget=2, **QUICK_DESIGN)
        assert design.value == pytest.approx(brute_force("D", 2, covariance)[0], rel=1e-7)


@EVALUATORS
def test_goal_oriented_criterion(surrogate):
    weight = mass_matrix(LINEAR.mesh, LINEAR.mesh.cells[(LINEAR.mesh.centres < 0.5).all(axis=1)]).toarray()
    options = QUICK_DESIGN | {"criterion": "A_goal", "goal": {"box": [[0, 0], [0.5, 0.5]]}, "budget": 2, "samples": 2}
    design = dinoed.design(LINEAR.problem, surrogate, **options)
    value, best = brute_force("A_trace", 2, WHITE, weight)
    assert (sorted(design.sensors), design.value) == (best, pytest.approx(value, rel=1e-7))
    assert best != brute_force("A_trace", 2, WHITE)[1]


@NOISES
def test_next_batch(noise, matrix):
    given, values = [2, 5], np.array([1.7, 1.0])
    options = QUICK_DESIGN | {"budget": 2, "samples": 400, "eig_outer": 4000, "eig_inner": 4000}
    design = dinoed.design(
        LINEAR.problem, LINEAR.surrogate(), noise=noise, measurements=(LINEAR.points[given], values), **options
    )
    (value, best), summary = brute_force("D", 2, matrix, given=given), design.summary
    gain = value - LINEAR.criteria(given, matrix)["D"]
    assert (sorted(design.sensors), summary["gain"]["value"]) == (best, pytest.approx(gain, rel=1e-7))
    assert summary["next_batch"]["surrogate"]["holds"]
    bounds = summary["eig_bounds"]["chosen"]
    for name in ("lower", "upper", "laplace"):
        assert abs(bounds[name] - gain / 2) < 4 * bounds[f"{name}_standard_error"] < 0.4


def test_a_surrogate_that_fails_under_the_posterior_is_reported():
    surrogate = LINEAR.surrogate()
    surrogate.network.output_scale.fill_(1.5)
    summary = dinoed.design(
        LINEAR.problem, surrogate, measurements=(LINEAR.points[:1], [1.9]), budget=1, **QUICK_DESIGN
    ).summary
    assert not summary["next_batch"]["surrogate"]["holds"]
    assert all(text in summary["next_batch"]["surrogate"]["warning"] for text in ("does not hold", "data.train"))
    value, best = brute_force("D", 1, WHITE, given=[0])
    assert (summary["sensors"], summary["value"]) == (best, pytest.approx(value, rel=1e-7))


@NOISES
def test_eig_bounds(noise, matrix):
    def bounds(inner):
        options = QUICK_DESIGN | {"budget": 3, "eig_outer": 8000, "eig_inner": inner}
        design = dinoed.design(LINEAR.problem, LINEAR.surrogate(), noise=noise, **options)
        return design.summary["eig_bounds"]["chosen"], LINEAR.criteria(design.sensors, matrix)["D"] / 2

    loose, exact = bounds(8)
    assert loose["lower"] < exact - 0.1 < exact + 0.1 < loose["upper"]
    tight, _ = bounds(4000)
    for name in ("lower", "upper"):
        assert abs(tight[name] - exact) < 4 * tight[f"{name}_standard_error"] < 0.1


def test_the_fewest_sensors_for_a_target():
    total = np.trace(LINEAR.mass @ LINEAR.covariance)
    fewest = next(count for count in range(1, 10) if brute_force("A_trace", count, WHITE)[0] >= total / 2)
    design = dinoed.design(LINEAR.problem, LINEAR.surrogate(), criterion="A_trace", target=0.5, **QUICK_DESIGN)
    assert len(design.sensors) == fewest > 1
    assert design.summary["target"]["reached"] == pytest.approx(
        1 - LINEAR.criteria(design.sensors, WHITE)["A_trace"] / total, rel=1e-4
    )
    with pytest.raises(dinoed.DinoedError, match="out of reach"):
        dinoed.design(LINEAR.problem, LINEAR.surrogate(), criterion="A_trace", target=0.001, **QUICK_DESIGN)


def test_your_own_design_is_scored_and_checked():
    design = dinoed.design(LINEAR.problem, LINEAR.surrogate(), budget=2, own=[0, 1], forbidden=[1], **QUICK_DESIGN)
    own, exact = design.summary["baselines"]["own"], LINEAR.criteria([0, 1], WHITE)["D"]
    assert (own["value"], own["difference"]) == pytest.approx((exact, design.value - exact))
    assert own["violations"] == ["sensor 1 is forbidden"]
