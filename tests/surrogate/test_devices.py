"""Every path that takes a device, against a stand-in for a GPU. Each must give what the CPU gives."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy import stats
from second_device import GPU, second_device
from support import QUICK_DESIGN, REPOSITORY

import dinoed
from dinoed.surrogate.training.progress import Progress

GATED = f"{REPOSITORY}/examples/own-network/gated.py:Gated"
NETWORKS = {"ours": {"width": 16, "depth": 2}, "own": {"_target_": GATED, "options": {"width": 16, "blocks": 1}}}
FEW = {"validation": 8, "test": 8, "basis": 8}
PROBLEM = dinoed.load_problem("diffusion", cells=4)
FIELDS = PROBLEM.prior.fluctuations(np.random.default_rng(0), 4).T


def train(root, network, accelerator, problem=PROBLEM, **trainer):
    trainer = {"steps": 8, "batch_size": 16, "accelerator": accelerator} | trainer
    return dinoed.train(problem, 32, root=root, data=FEW, network=NETWORKS[network], trainer=trainer)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return tmp_path_factory.mktemp("devices")


@pytest.fixture(scope="module")
def surrogates(root):
    return {network: train(root, network, "cpu", steps=200) for network in NETWORKS}


def test_the_stand_in_refuses_what_cuda_refuses():
    with second_device():
        there, here = torch.ones(3, device=GPU), torch.ones(3)
        assert (there * torch.tensor(2.0))[torch.tensor([0])].device == GPU
        assert (there.cpu() + here).numpy().tolist() == [2, 2, 2]
        for wrong in (there.add, lambda cpu: torch.cat([there[1:], cpu]), lambda cpu: cpu[there > 0]):
            with pytest.raises(RuntimeError, match="same device"):
                wrong(here)
        for wrong in (torch.Tensor.numpy, np.asarray):
            with pytest.raises(TypeError, match="to numpy"):
                wrong(there.double()[1:])


@pytest.mark.parametrize("network, optimizer", [("ours", "soap"), ("ours", "adam"), ("own", "soap")])
def test_training_resumption_and_checkpoints(root, tmp_path, monkeypatch, network, optimizer):
    def interrupt(self, path):
        save(self, path)
        if len(self.history) == 2:
            raise OSError

    expected, save = train(root, network, "cpu", optimizer=optimizer).predict(FIELDS), Progress.save
    with second_device() as device:
        with monkeypatch.context() as patch, pytest.raises(OSError):
            patch.setattr(Progress, "save", interrupt)
            train(root, network, "gpu", optimizer=optimizer)
        surrogate = train(root, network, "gpu", optimizer=optimizer)
        surrogate.save(tmp_path / "net.npz")
        predicted = dinoed.Surrogate.load(tmp_path / "net.npz", GATED).predict(FIELDS)
    assert device.calls["backward"] == 8 and surrogate.metrics["resumed_after_epoch"] == 2
    np.testing.assert_allclose(predicted, expected, atol=1e-4)


def test_training_from_values_alone():
    prior = dinoed.Parameters({"x": stats.uniform(0, 1)})
    problem = dinoed.Problem.from_function(lambda named: np.sin(named["x"] * np.arange(1, 4)), prior, np.arange(3))
    with second_device() as device:
        there = train(None, "ours", "gpu", problem)
    assert device.calls["backward"] == 8
    np.testing.assert_allclose(there.predict([[0.3]]), train(None, "ours", "cpu", problem).predict([[0.3]]), atol=1e-4)


FEW_DRAWS = {"outer": 32, "inner": 256, "verify_draws": 32}
SEARCHES = {
    "plain": ("ours", {"criterion": "D", "eig_outer": 16, "eig_inner": 32}),
    "own network": ("own", {"criterion": "D", "estimator": "laplace"}),
    "correlated": (
        "ours",
        {"criterion": "A_trace", "estimator": "laplace", "noise": {"std": 0.1, "kernel": "exponential", "length": 0.3}},
    ),
    "measured": (
        "ours",
        {"criterion": "EIG", "estimator": "laplace", "measurements": (PROBLEM.candidates.points[:2], [0.4, 0.5])},
    ),
    "repeats": ("ours", {"criterion": "A", "repeats": True, "installed": [3], "shortlist": 2, "estimator": "laplace"}),
    "sampling": ("ours", {"criterion": "A_trace", "estimator": "sampling"}),
}


@pytest.mark.parametrize(
    "search", ["plain", *(pytest.param(name, marks=pytest.mark.slow) for name in list(SEARCHES)[1:])]
)
def test_designs(root, surrogates, search):
    network, options = SEARCHES[search]
    options = QUICK_DESIGN | FEW_DRAWS | {"budget": 2, "root": root} | options
    with second_device() as device:
        there = dinoed.design(PROBLEM, surrogates[network], device="gpu", **options)
    here = dinoed.design(PROBLEM, surrogates[network], device="cpu", **options)
    assert device.calls["linear"]
    assert there.sensors == here.sensors and there.summary["value"] == pytest.approx(here.summary["value"], rel=1e-3)


@pytest.mark.slow
def test_a_design_for_a_forecast_from_series():
    rows = np.random.default_rng(0).standard_normal((13, 4))
    model = SimpleNamespace(
        solve=lambda m: dinoed.DenseSolution(np.tanh(rows @ m), rows / np.cosh(rows @ m)[:, None] ** 2)
    )
    prior = dinoed.GaussianPrior(np.zeros(4), np.full(4, 0.1))
    problem = dinoed.Problem.from_model(model, prior, np.arange(4), times=[1, 2, 3], forecasts=["last"])
    surrogate = train(None, "ours", "cpu", problem, steps=100)
    options = (
        QUICK_DESIGN | FEW_DRAWS | {"budget": 2, "criterion": "forecast", "forecast": "last", "estimator": "laplace"}
    )
    with second_device() as device:
        there = dinoed.design(problem, surrogate, device="gpu", **options)
    assert device.calls["linear"]
    assert there.value == pytest.approx(dinoed.design(problem, surrogate, device="cpu", **options).value, rel=1e-3)


@pytest.mark.slow
def test_mcmc_with_a_surrogate_that_was_trained_there(root):
    measurements, options = (PROBLEM.candidates.points[:2], [0.4, 0.5]), {"chains": 2, "starts": 2, "solves": 300}
    with second_device():
        there = dinoed.infer(PROBLEM, measurements, train(root, "ours", "gpu"), method="mcmc", **options)
    here = dinoed.infer(PROBLEM, measurements, train(root, "ours", "cpu"), method="mcmc", **options)
    np.testing.assert_allclose(there.fields["samples"], here.fields["samples"], atol=1e-3)
