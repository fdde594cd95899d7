"""Networks, the loss, training and checkpoints."""

import pickle

import numpy as np
import pytest
import torch

import dinoed
from dinoed.files.archive.npz import FORMAT_VERSIONS
from dinoed.surrogate.bases.bases import OutputBasis
from dinoed.surrogate.networks.data import HeldOutData, TrainingData
from dinoed.surrogate.networks.errors import network_errors
from dinoed.surrogate.networks.network import ACTIVATIONS, Network
from dinoed.surrogate.networks.settings import LossSettings, NetworkSettings, TrainerSettings
from dinoed.surrogate.training.job import TrainingJob
from dinoed.surrogate.training.lightning import fit
from dinoed.surrogate.training.loss import SquaredNorms, draw_probes, sample_losses
from dinoed.surrogate.training.settings import TrainSettings
from dinoed.surrogate.training.soap import Soap


def differences(function, inputs, step=1e-6):
    shifts = step * torch.eye(inputs.shape[1], dtype=inputs.dtype)
    return torch.stack([(function(inputs + shift) - function(inputs - shift)) / (2 * step) for shift in shifts], dim=2)


@pytest.mark.parametrize("activation", ACTIVATIONS)
@pytest.mark.parametrize("family", ["mlp", "resnet", "paper", "local"])
def test_jacobian_in_inference_mode(family, activation):
    torch.manual_seed(0)
    network = Network(NetworkSettings(family=family, width=9, depth=3, activation=activation), 5, 4).double()
    network.input_scale.uniform_(0.5, 2), network.output_scale.uniform_(0.5, 2)
    inputs = torch.randn(6, 5, dtype=torch.float64)
    with torch.inference_mode():
        rows = network(inputs, torch.eye(4).double())[1]
        torch.testing.assert_close(rows, differences(lambda x: network(x)[0], inputs), atol=1e-8, rtol=1e-6)


def test_the_papers_resnet():
    network = Network(NetworkSettings(family="paper", width=100, depth=3, activation="sigmoid"), 128, 30)
    inputs, weights = torch.randn(2, 128), iter(network.parameters())
    hidden = torch.tanh(inputs @ next(weights).T + next(weights))
    for _ in range(3):
        hidden = hidden + torch.sigmoid(hidden @ next(weights).T + next(weights)) @ next(weights).T
    torch.testing.assert_close(network(inputs)[0], torch.tanh(hidden) @ next(weights).T + next(weights))
    assert next(weights, None) is None


def sampled(function, count, seed):
    inputs = torch.randn(count, 4, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))
    outputs, jacobians = function(inputs).float(), differences(function, inputs).float()
    return TrainingData(inputs.float(), outputs, jacobians)


def held_out(data):
    basis, directions = OutputBasis(np.zeros(3), np.eye(3), np.empty(0)), np.tile(np.eye(4), (len(data.inputs), 1, 1))
    data = TrainingData(*(part.numpy() for part in data))
    return HeldOutData(data, basis, data.outputs, directions, data.jacobians)


def target(x):
    return torch.stack([2 + torch.sin(x[:, 0]) * x[:, 1], torch.tanh(x[:, 2] - x[:, 3]), 0.3 * x[:, 0] ** 2], dim=1)


def job(seed=0, weight=1.0, **trainer):
    settings = (
        NetworkSettings(width=24, depth=2),
        LossSettings(jacobian_weight=weight),
        TrainerSettings(batch_size=16, **trainer),
    )
    return TrainingJob(sampled(target, 48, 0), held_out(sampled(target, 32, 1)), *settings, seed)


def test_validation_and_test_errors_match_finite_differences():
    training = job(max_epochs=10)
    progress, network = fit(training, "cpu", None, lambda _: None), training.new_network()
    network.load_state_dict(progress.weights)
    truth = TrainingData(*map(torch.tensor, training.validation.reduced))
    in_test = network_errors(network, training.validation)["jacobian_error"]
    slopes = differences(lambda x: network.double()(x)[0].detach(), truth.inputs.double())
    expected = ((slopes - truth.jacobians).norm(dim=(1, 2)) / truth.jacobians.norm(dim=(1, 2))).mean().item()
    assert progress.history[-1]["validation_jacobian_error"] == pytest.approx(expected, rel=1e-4)
    assert in_test == pytest.approx(expected, rel=1e-4)


def test_the_unscaled_loss_is_the_papers_and_probes_are_unbiased():
    network, batch, generator = job().new_network(), job().data, torch.Generator().manual_seed(0)
    outputs, rows = network(batch.inputs, torch.eye(3))
    expected = (outputs - batch.outputs).square().sum(1) + 0.3 * (rows - batch.jacobians).square().sum((1, 2))
    settings = LossSettings(jacobian_weight=0.3, scaling="none", probes=None)
    torch.testing.assert_close(sample_losses(network, batch, SquaredNorms.of(batch), settings, generator), expected)
    probes = torch.cat([draw_probes(5, 2, generator) for _ in range(4000)])
    torch.testing.assert_close(probes.T @ probes / 4000, torch.eye(5), atol=0.05, rtol=0)


def test_a_samples_own_probes_estimate_its_loss_and_err_independently_of_the_next_ones():
    network, generator = job().new_network(), torch.Generator().manual_seed(0)
    copies = TrainingData(*(part[[0] * 2000] for part in job().data))

    def losses(**settings):
        with torch.no_grad():
            return sample_losses(
                network, copies, SquaredNorms.of(copies), LossSettings(scaling="none", **settings), generator
            )

    exact = losses(probes=None)
    torch.testing.assert_close(losses(probes=None, shared_probes=False), exact)
    shared, own = (torch.stack([losses(probes=1, shared_probes=each) for _ in range(400)]) for each in (True, False))
    assert own.mean().item() == pytest.approx(exact[0].item(), rel=0.05)
    assert (shared.std(1) < 1e-4 * exact[0]).all()
    assert own.std(1).mean() > 0.01 * exact[0]
    assert own.mean(1).std() < shared.mean(1).std()


@pytest.mark.parametrize("momentum", [0.0, 0.9, 0.97])
def test_soap_moves_a_vector_as_adam_does(momentum):
    ours, theirs = (torch.tensor([1.0, -2.0, 0.5], requires_grad=True) for _ in range(2))
    optimisers = Soap([ours], 0.05, momentum=momentum), torch.optim.Adam([theirs], 0.05, (momentum, 0.99), 1e-12)
    for _ in range(12):
        for point, optimiser in zip((ours, theirs), optimisers, strict=True):
            optimiser.zero_grad()
            (point**4).sum().backward()
            optimiser.step()
    torch.testing.assert_close(ours, theirs)


@pytest.mark.parametrize("optimizer", ["soap", "adam"])
def test_the_momentum_reaches_the_optimiser(optimizer):
    usual, other = (
        fit(job(max_epochs=2, optimizer=optimizer, momentum=momentum), "cpu", None, lambda _: None).weights
        for momentum in (0.9, 0.5)
    )
    assert not torch.allclose(usual["head.weight"], other["head.weight"])


def test_stored_progress_and_studies_keep_their_names():
    keys = TrainSettings().outcome_keys()
    assert list(keys["loss"]) == ["jacobian_weight", "scaling", "probes"]
    released = "steps max_epochs batch_size optimizer learning_rate schedule weight_decay"
    assert list(keys["trainer"]) == released.split()
    for change in ({"loss": {"shared_probes": False}}, {"trainer": {"momentum": 0.95}}):
        assert TrainSettings.parse(change).outcome_keys() != keys


def test_jacobians_help():
    errors = [fit(job(weight=weight, steps=450), "cpu", None, lambda _: None).history[-1] for weight in (1.0, 0.0)]
    assert errors[0]["validation_jacobian_error"] < 0.6 * errors[1]["validation_jacobian_error"]


@pytest.mark.parametrize("optimizer", ["soap", "adam"])
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, optimizer, monkeypatch):
    monkeypatch.setattr("dinoed.surrogate.training.lightning._SAVE_EVERY", -1.0)  # after every epoch

    def interrupt(record):
        if record["epoch"] == 9:
            raise OSError

    training, seen = job(max_epochs=16, optimizer=optimizer), []
    with pytest.raises(OSError):
        fit(training, "cpu", tmp_path / "progress.npz", interrupt)
    resumed = fit(training, "cpu", tmp_path / "progress.npz", seen.append)
    assert [record["epoch"] for record in seen] == list(range(10, 17))
    torch.testing.assert_close(resumed.weights, fit(training, "cpu", None, lambda _: None).weights)


def test_divergence_stops_with_a_message():
    with pytest.raises(dinoed.DinoedError, match=r"diverged.*learning_rate"):
        fit(job(learning_rate=1e6, max_epochs=10), "cpu", None, lambda _: None)


def test_a_checkpoint_is_self_contained(trained, tmp_path):
    surrogate, problem = dinoed.Surrogate.load(trained.metrics["checkpoint"]), dinoed.load_problem("diffusion", cells=6)
    parameters = problem.prior.fluctuations(np.random.default_rng(5), 20).T
    truth = np.array([problem.model.solve(parameter).values for parameter in parameters])
    assert np.linalg.norm(surrogate.predict(parameters) - truth) < 0.08 * np.linalg.norm(truth)
    surrogate.save(tmp_path / "copy.npz")
    np.testing.assert_array_equal(
        dinoed.Surrogate.load(tmp_path / "copy.npz").predict(parameters), surrogate.predict(parameters)
    )


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_a_checkpoint_runs_no_code(tmp_path):
    payload = Touches(tmp_path / "ran")
    (tmp_path / "plain.npz").write_bytes(pickle.dumps(payload))
    np.savez(tmp_path / "array.npz", **{"header.json": np.array([payload])})
    for name in ("plain.npz", "array.npz"):
        with pytest.raises(dinoed.DinoedError, match="not a dinoed checkpoint"):
            dinoed.Surrogate.load(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_a_newer_format_is_named(trained, tmp_path, monkeypatch):
    surrogate = dinoed.Surrogate.load(trained.metrics["checkpoint"])
    with monkeypatch.context() as future:
        future.setitem(FORMAT_VERSIONS, "checkpoint", 99)
        surrogate.save(tmp_path / "new.npz")
    with pytest.raises(dinoed.DinoedError, match=r"version 99.*Upgrade"):
        dinoed.Surrogate.load(tmp_path / "new.npz")
