"""`design.estimator=sampling` against closed forms on linear models, and quadrature on a bimodal one."""

import functools
import itertools

import numpy as np
import pytest
from forecast_models import MODEL, best, variance
from linear_models import QUICK, LinearModel
from scipy import special

import dinoed

SAMPLED = QUICK | {"estimator": "sampling", "outer": 1024, "inner": 2048, "verify_draws": 1024, "race_samples": 256}
SAMPLED |= {"random_designs": 0, "rivals": 0, "pde_draws": 2048}
KERNEL = {"kernel": "exponential", "length": 3.0, "nugget": 0.1}


def close(estimate, exact, slack=0.02):
    """Within four standard errors, and the scatter of a pool that all draws share."""
    return abs(estimate["value"] - exact) < 4 * estimate["standard_error"] + slack * abs(exact)


def exact_value(model, design, criterion):
    return model.value(design, "D") / 2 if criterion == "EIG" else model.value(design, criterion)


@pytest.mark.parametrize("criterion", ["EIG", "A_trace"])
@pytest.mark.parametrize("case", ["pool", "proposals", "correlated series", "no surrogate"])
def test_linear_gaussian_values(criterion, case):
    rows, options = np.random.default_rng(0).standard_normal((6, 8)), SAMPLED | {"criterion": criterion, "budget": 2}
    model = LinearModel(rows, np.full(6, 0.01 if case == "proposals" else 1.5), offset=1e4)
    if case == "correlated series":
        model, options = LinearModel(rows, np.full(3, 2.0), times=[0.0, 1.0]), options | {"noise": {"time_length": 2.0}}
        model.covariance = 4 * np.kron(np.eye(3), np.exp(-0.5 * (1 - np.eye(2))))
    surrogate = None if case == "no surrogate" else model.surrogate()
    summary = dinoed.design(model.problem, surrogate, **options | {"pde_draws": 1024}).summary
    exact = exact_value(model, summary["sensors"], criterion)
    assert close(summary, exact)
    assert exact > 0.95 * max(
        exact_value(model, pair, criterion) for pair in itertools.combinations(range(len(model.noise)), 2)
    )
    assert summary["sampling"]["doubt"] is None
    assert surrogate is None or summary["verification"]["confirmed"]


@pytest.mark.parametrize(("name", "row"), [("flux", 8), ("high", 9)])
def test_linear_gaussian_forecasts(name, row):
    options = SAMPLED | {"criterion": "forecast", "forecast": name, "budget": 2, "installed": [1], "inner": 8192}
    summary = dinoed.design(MODEL.problem, MODEL.surrogate(), **options).summary
    after = variance(row, [1, *summary["sensors"]])
    assert after < 1.03 * best(row, 2, [1])[0]
    assert summary["forecasts"][name]["variance_left"] == pytest.approx(after / variance(row, [1]), abs=0.03)
    assert summary["forecasts"][name]["prior_std"] == pytest.approx(variance(row, []) ** 0.5, rel=0.03)


@pytest.mark.parametrize("noise", [1.0, 0.02], ids=["coarse", "precise"])
@pytest.mark.parametrize("criterion", ["EIG", "A_trace"])
def test_the_next_batch_under_correlated_noise(noise, criterion):
    model = LinearModel(np.random.default_rng(0).standard_normal((6, 8)), np.full(6, noise))
    distance = np.abs(np.arange(6)[:, None] - np.arange(6))
    model.covariance = noise**2 * (0.9 * np.exp(-distance / 3) + 0.1 * np.eye(6))
    options = SAMPLED | {"criterion": criterion, "budget": 1, "noise": KERNEL, "inner": 8192, "forbidden": [5]}
    summary = dinoed.design(
        model.problem, model.surrogate(), measurements=(model.points[[0, 3]], [2.0, -1.0]), **options
    ).summary
    gains = {
        sensor: exact_value(model, [0, 3, sensor], criterion) - exact_value(model, [0, 3], criterion)
        for sensor in (1, 2, 4)
    }
    assert close(summary["gain"], gains[summary["sensors"][0]], slack=0.06)
    assert gains[summary["sensors"][0]] > 0.95 * max(gains.values())


def test_a_collapsed_pool_is_not_trusted():
    model = LinearModel(np.random.default_rng(0).standard_normal((6, 8)), np.full(6, 0.01))
    for criterion in ("EIG", "A_trace"):
        options = SAMPLED | {"criterion": criterion, "budget": 4, "inner": 128, "outer": 256, "race_samples": 0}
        summary = dinoed.design(model.problem, model.surrogate(), **options).summary
        assert not summary["verification"]["confirmed"]
        assert "cannot be trusted" in summary["warnings"][0]


def test_proposals_close_the_bounds_of_an_informative_design():
    model = LinearModel(np.random.default_rng(0).standard_normal((8, 12)), np.full(8, 0.02))
    options = QUICK | {"budget": 6, "eig_outer": 2048, "eig_inner": 512}
    design = dinoed.design(model.problem, model.surrogate(), **options)
    bounds, exact = design.summary["eig_bounds"]["chosen"], model.value(design.sensors) / 2
    assert bounds["upper"] - bounds["lower"] < 0.1
    assert abs(bounds["lower"] - exact) < 4 * bounds["lower_standard_error"] < 1


class Bimodal:
    """Two parameters. The first reading cannot tell the sign of a, and the forecast is a itself."""

    NOISE = np.array([0.15, 1.5, 0.3])

    @staticmethod
    def outputs(a, b):
        return np.stack([a**2 + 0.2 * a, a + 0.3 * b, b, a], axis=-1)

    def solve(self, m):
        return dinoed.DenseSolution(self.outputs(*m), np.array([[2 * m[0] + 0.2, 0], [1, 0.3], [0, 1], [1, 0]]))

    def quadrature(self, design):
        """The EIG and the expected posterior variance of a, on grids over the parameters and the data."""
        a, b = (axis.ravel() for axis in np.meshgrid(np.linspace(-4.5, 4.5, 361), np.linspace(-4, 4, 17)))
        prior, outputs, likelihoods = special.softmax(-(a**2 + b**2) / 2), self.outputs(a, b), []
        for sensor in design:
            std, values = self.NOISE[sensor], outputs[:, sensor]
            data = np.arange(values.min() - 5 * std, values.max() + 5 * std, std / 2)
            likelihoods.append(np.exp(-0.5 * ((data[:, None] - values) / std) ** 2) / (2 * np.sqrt(2 * np.pi)))
        evidence, first = ((likelihoods[0] * prior * power) @ likelihoods[1].T + 1e-300 for power in (1, a))
        entropy = -(evidence * np.log(evidence)).sum()
        return entropy - 2 * np.log(2 * np.sqrt(2 * np.pi * np.e)), 1 - (first**2 / evidence).sum()


@functools.cache
def bimodal():
    prior, sensors = (
        dinoed.GaussianPrior(np.zeros(2), np.ones(2)),
        dinoed.Sensors(np.arange(3.0)[:, None], noise=Bimodal.NOISE),
    )
    problem = dinoed.Problem.from_model(Bimodal(), prior, sensors, forecasts=["a"])
    sizes = {"data": {"test": 0, "validation": 16, "basis": 8}, "network": {"width": 32, "depth": 2}}
    return problem, dinoed.train(problem, 512, trainer={"steps": 640}, **sizes)


@pytest.mark.parametrize("by_surrogate", [True, False])
def test_a_bimodal_posterior_against_quadrature(by_surrogate):
    problem, surrogate = bimodal()
    information, left = Bimodal().quadrature([0, 1])
    options = SAMPLED | {"budget": 2, "forbidden": [2], "outer": 4096, "inner": 4096, "verify_draws": 4096}
    summary = dinoed.design(problem, surrogate if by_surrogate else None, criterion="EIG", **options).summary
    assert close(summary, information)
    assert summary["forecasts"]["a"]["variance_left"] == pytest.approx(left, abs=0.03)


def test_laplace_is_found_out_on_a_bimodal_forecast():
    problem, surrogate = bimodal()
    options = SAMPLED | {"budget": 2, "forbidden": [2], "estimator": "laplace", "outer": 4096, "samples": 64}
    options["verify_draws"] = 4096
    summary = dinoed.design(problem, surrogate, criterion="forecast", forecast="a", **options).summary
    assert summary["headline"]["removed"] == pytest.approx(1 - Bimodal().quadrature([0, 1])[1], abs=0.03)
    assert not summary["promise"]["holds"]
    assert "Laplace approximation does not hold" in " ".join(summary["warnings"])


def test_the_final_pick_undoes_the_overfitting_of_eig():
    """On eight samples the search alone follows their noise. For a linear model the control variate is exact."""
    model = LinearModel(np.random.default_rng(2).standard_normal((12, 10)), np.ones(12))
    options = QUICK | {"criterion": "EIG", "budget": 3, "verify": False}
    picks = [dinoed.design(model.problem, model.surrogate(), **options | {"race_samples": most}) for most in (0, 256)]
    assert model.value(picks[0].sensors) < model.value(picks[1].sensors) == model.best(3)[0]
