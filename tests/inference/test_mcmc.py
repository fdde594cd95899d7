"""The sampler against closed forms, quadrature and simulation-based calibration."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from linear_models import LinearModel, mixed
from mcmc_models import LOOSE, Formula, behind_a_wall, curved, two_modes
from scipy import stats

import dinoed
from dinoed.inference.mcmc import run, start
from dinoed.inference.mcmc.guide import Features
from dinoed.inference.mcmc.hidden import Hidden
from dinoed.inference.mcmc.kernel import SURROGATE, Kernel, init, step
from dinoed.inference.mcmc.modes import Optimum, distinct
from dinoed.inference.mcmc.reference import Reference
from dinoed.inference.mcmc.subspace import Subspace
from dinoed.inference.mcmc.target import Data, ExactMisfit
from dinoed.models.sensing.forecasts import Forecast
from dinoed.models.sensing.noise import Noise
from dinoed.surrogate.networks.network import Network
from dinoed.surrogate.networks.settings import NetworkSettings


def assert_gaussian(result, mean, covariance):
    """Within 4.5 Monte Carlo errors at every parameter."""
    found, std = result.summary["diagnostics"], np.sqrt(np.diag(covariance))
    assert found["converged"] and found["stopped_by"] == "diagnostics"
    assert np.abs((result.fields["posterior_mean"] - mean) / std).max() < 4.5 * found["mcse_over_std"]
    assert np.abs(result.fields["posterior_std"] / std - 1).max() < 4.5 / np.sqrt(found["ess_tail"])


def simulated(model, seed=0):
    """Data with the model's noise, and their posterior's mean and covariance."""
    rng, readings = np.random.default_rng(seed), np.arange(len(model.jacobian))
    noise = np.linalg.cholesky(model.covariance) @ rng.standard_normal(len(readings))
    signal = model.jacobian @ rng.standard_normal(model.size) + noise
    covariance = np.linalg.inv(model.precision(readings))
    return signal + model.offset, covariance @ model.jacobian.T @ np.linalg.solve(model.covariance, signal), covariance


@pytest.mark.parametrize("size", [10, 200])
@pytest.mark.parametrize("surrogate", ["none", "exact", "spoilt"])
def test_a_linear_model_gives_the_closed_form(size, surrogate):
    model = mixed(1, size=size)
    values, mean, covariance = simulated(model)
    proposer = {
        "none": None,
        "exact": model.surrogate(),
        "spoilt": model.surrogate(-2 * model.jacobian[:, ::-1].copy(), bias=30 * model.noise),
    }[surrogate]
    result = dinoed.infer(model.problem, (model.points, values), proposer, samples=203, **LOOSE)
    assert_gaussian(result, mean, covariance)
    assert result.warnings == []
    white = (result.fields["samples"] - mean) @ np.linalg.cholesky(np.linalg.inv(covariance))
    assert white.shape == (203, size) and stats.kstest(white.ravel(), "norm").pvalue > 1e-3
    if proposer:  # warm-up has repaired the spoilt one
        assert result.summary["diagnostics"]["surrogate_acceptance"] > 0.9


def test_series_with_correlated_noise():
    times = np.array([1.0, 2.0, 4.0])
    model = LinearModel(np.random.default_rng(2).standard_normal((12, 7)), np.full(4, 0.5), times=times)
    model.covariance = np.kron(np.eye(4), 0.25 * np.exp(-np.abs(times[:, None] - times) / 5))
    values, mean, covariance = simulated(model)
    order = np.random.default_rng(3).permutation(12)
    rows = model.points[model.owner][order], values[order], np.tile(times, 4)[order]
    assert_gaussian(dinoed.infer(model.problem, rows, noise={"time_length": 5.0}, **LOOSE), mean, covariance)


def bimodal(**options):
    return Formula(two_modes, 2, forecasts=[Forecast("first", exceeds=0.0), "second"], **options)


@pytest.mark.parametrize("noise, size, guided", [(0.05, 2, False), (0.05, 150, True), (0.6, 2, False)])
def test_two_modes_match_quadrature(noise, size, guided):
    model, data = bimodal(size=size), np.array([1.2, 0.3])
    surrogate = model.untrained() if guided else None
    result = dinoed.infer(model.problem, (model.points, data), surrogate, noise=noise, **LOOSE | {"ess": 500})
    grid, weights = model.quadrature(data, noise)
    first, second = (update.after for update in result.forecasts)
    assert result.summary["diagnostics"]["converged"]
    assert abs(first.probability - weights @ (grid[:, 0] > 0)) < 3.5 * first.probability_error < 0.1
    assert abs(second.mean - weights @ grid[:, 1]) < 3.5 * second.mean_error
    assert result.fields["posterior_std"][0] == pytest.approx(np.sqrt(np.cov(grid[:, 0], aweights=weights)), rel=0.06)
    if noise < 0.1:
        assert len(result.summary["diagnostics"]["modes"]) == 2
        assert np.abs(result.fields["map"][:2] - grid[weights.argmax()]).max() < 0.02


@pytest.mark.parametrize("value, seed", [(0.2, 0), (0.2, 1), (0.37, 0)])
def test_a_mode_behind_a_thin_wall_keeps_its_mass(value, seed):
    """The narrow mode is the higher. It holds under a hundredth of the mass, or with the larger value a third."""
    model = Formula(behind_a_wall, 1, size=2)
    grid = np.linspace(-6, 6, 400_001)
    weights = stats.norm.pdf(grid) * stats.norm.pdf(value, behind_a_wall(grid[:, None])[:, 0], 0.1)
    mean, variance = np.average(grid, weights=weights), np.cov(grid, aweights=weights)
    result = dinoed.infer(model.problem, (model.points, [value]), noise=0.1, seed=seed, **LOOSE | {"starts": 16})
    assert_gaussian(result, [mean, 0.0], np.diag([variance, 1.0]))
    assert len(result.summary["diagnostics"]["modes"]) == 2
    assert result.fields["map"][0] == pytest.approx(grid[weights.argmax()], abs=1e-3)


def test_a_narrow_mode_in_the_bulk_of_a_broad_one_is_its_own():
    model = Formula(behind_a_wall, 1, size=2)
    target = ExactMisfit(model.problem, Data(np.zeros(1), Noise(np.full(1, 0.1)), np.arange(1), None))

    def optimum(first, log_mass):
        return Optimum(np.array([first, 0.0]), np.array([first, 0.0]), 0.0, log_mass, True, 1)

    for broad, narrow in ((0.0, -1.0), (-1.0, 0.0)):
        found, hits = distinct(target, [optimum(0.0, broad), optimum(0.1, broad - 0.1), optimum(1.5, narrow)])
        assert {mode.shift[0]: count for mode, count in zip(found, hits, strict=True)} == {0.0: 2, 1.5: 1}
        assert found[0].log_mass == 0


def test_chains_that_cannot_cross_do_not_pass(monkeypatch):
    monkeypatch.setattr("dinoed.inference.mcmc.kernel._JUMPS", 0.0)
    model = bimodal()
    result = dinoed.infer(model.problem, (model.points, [1.2, 0.3]), noise=0.05, solves=5000, **LOOSE)
    found = result.summary["diagnostics"]
    assert found["rhat"] > 1.3 and not found["converged"] and found["stopped_by"] == "solves"
    assert "inference.solves=5000" in result.warnings[0]


def test_a_search_that_keeps_finding_modes_says_so(monkeypatch):
    monkeypatch.setattr(start, "_MOST_ROUNDS", 1)
    model = Formula(lambda x: x**2, 6)
    result = dinoed.infer(model.problem, (model.points, np.ones(6)), noise=0.05, solves=600, **LOOSE)
    assert any("still finding new modes" in warning for warning in result.warnings)


def test_a_failed_solve_is_a_rejection():
    model = Formula(lambda x: x[..., :1], 2, unsolvable=lambda m: m[0] > 0.8)
    result = dinoed.infer(model.problem, (model.points, [1.0]), noise=1.0, **LOOSE | {"ess": 400})
    truth = stats.truncnorm(-np.inf, 0.3 / np.sqrt(0.5), 0.5, np.sqrt(0.5))
    assert_gaussian(result, [truth.mean(), 0.0], np.diag([truth.var(), 1.0]))
    assert result.summary["diagnostics"]["failed_solves"] > 100
    assert any("count as rejections" in warning for warning in result.warnings)


def uniform(ranks, count):
    """The least p-value over the columns of ranks among `count` draws."""
    return min(stats.chisquare(np.bincount(column * 5 // (count + 1), minlength=5)).pvalue for column in ranks.T)


def calibration_case(model, number):
    """A true parameter, its data, and the quantities to rank: the parameters and the misfit."""
    rng = np.random.default_rng([5, number])
    truth = rng.standard_normal(model.size)
    data = curved(truth) + 0.4 * rng.standard_normal(2)

    def quantities(points):
        return np.column_stack([points[:, :4], np.sum((curved(points) - data) ** 2, axis=1)])

    return truth, data, quantities


@pytest.mark.parametrize("guided", [0.0, 1.0])
def test_calibration_of_a_kernel_that_is_wrong_in_every_part(guided):
    """Nothing is tuned or refitted. The subspace lacks a parameter that the data see, the two references are
    arbitrary, and the surrogate is noise. A true parameter is a draw from its posterior, and must stay one."""
    model = Formula(curved, 3, size=4)
    subspace = Subspace(np.eye(4, 2), np.eye(4, 2))
    references = Reference(np.array([0.5, 0.0]), np.diag([0.6, 0.9]), 0.0), Reference(-np.ones(2), 0.5 * np.eye(2), -1)
    ranks, accepted = [], []
    for number in range(400):
        truth, values, quantities = calibration_case(model, number)
        data = Data(values, Noise(np.full(2, 0.4)), np.arange(2), None)
        features = Features(model.untrained(number), subspace, data) if guided else None
        kernel = Kernel(subspace, references, features, features and 0.3 * features.trained, guided)
        target, rng = ExactMisfit(model.problem, data), np.random.default_rng([6, number])
        before = rng.integers(10)  # a reversible chain through the truth puts it at a uniform place
        draws = []
        for length in (before, 9 - before):
            state = init(kernel, target, truth)
            for _ in range(length):
                state, info = step(kernel, target, state, rng)
                draws.append(state.point.shift)
                accepted.append(info.accepted and (info.kind == SURROGATE) == bool(guided))
        gaps = quantities(np.array(draws)) - quantities(truth[None])
        ranks.append((gaps < -1e-9).sum(axis=0) + rng.integers((np.abs(gaps) <= 1e-9).sum(axis=0) + 1))
    assert np.mean(accepted) > 0.1
    assert uniform(np.array(ranks), 9) > 0.002


@pytest.mark.parametrize("spoilt", [False, True])
def test_simulation_based_calibration(spoilt, monkeypatch):
    """Of the whole of `infer`, with a warm-up cut short to keep it quick."""
    for name, draws in (("_LONGEST_WINDOW", 16), ("_LAST_WINDOW", 16), ("_FIRST_CHECK", 40)):
        monkeypatch.setattr(run, name, draws)
    model, ranks = Formula(curved, 3, size=4), []
    quick = {"method": "mcmc", "chains": 2, "starts": 2, "ess": 10, "rhat": 1.3, "samples": 9, "noise": 0.4}
    for number in range(30):
        truth, data, quantities = calibration_case(model, number)
        surrogate = model.untrained(number) if spoilt else None
        result = dinoed.infer(model.problem, (model.points, data), surrogate, seed=number, **quick)
        ranks.append((quantities(result.fields["samples"]) < quantities(truth[None])).sum(axis=0))
    assert uniform(np.array(ranks), 9) > 0.002


@pytest.mark.parametrize(
    "family, activation",
    [("mlp", "silu"), ("mlp", "gelu"), ("resnet", "softplus"), ("paper", "sigmoid"), ("local", "shifted_softplus")],
)
def test_the_networks_layers_in_numpy(family, activation):
    network = Network(NetworkSettings(family=family, width=7, depth=2, activation=activation), 3, 2).double()
    network.input_scale.copy_(torch.tensor([0.5, 1.0, 2.0]))
    encoder, point = np.random.default_rng(0).standard_normal((3, 5)), np.linspace(-1, 1, 5)

    def by_torch(coordinates):
        return network.features((torch.tensor(encoder) @ coordinates)[None])[0][0]

    hidden, pullback = Hidden(network, encoder)(point)
    assert np.allclose(hidden, by_torch(torch.tensor(point)).detach())
    assert np.allclose(pullback(np.eye(7)), torch.autograd.functional.jacobian(by_torch, torch.tensor(point)))


def test_a_step_is_pure():
    model = Formula(curved, 3, size=4)
    target = ExactMisfit(model.problem, Data(np.ones(2), Noise(np.ones(2)), np.arange(2), None))
    kernel = Kernel(Subspace(np.eye(4, 2), np.eye(4, 2)), (Reference(np.zeros(2), np.eye(2), 0.0),))
    state = init(kernel, target, np.full(4, 0.3))
    first, second = (step(replace(kernel), target, state, np.random.default_rng(1))[0] for _ in range(2))
    assert np.array_equal(first.point.shift, second.point.shift) and (first.point.shift != 0.3).all()
    assert np.array_equal(state.point.shift, np.full(4, 0.3))
