"""Users' own networks, losses, optimisers and callbacks, and the checkpoints of their networks."""

import csv
import logging
import os
import pickle
import subprocess

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from loky.backend.reduction import dumps
from support import QUICK_DESIGN, REPOSITORY, Linear
from torch import nn

import dinoed
from dinoed.files.archive.npz import read_archive, write_archive
from dinoed.inference.mcmc.hidden import Hidden
from dinoed.platform.commands.launch import compose_job
from dinoed.platform.tuning.space import read_space
from dinoed.surrogate.networks.data import TrainingData
from dinoed.surrogate.networks.network import Network
from dinoed.surrogate.networks.settings import LossSettings, NetworkSettings
from dinoed.surrogate.training.loss import SquaredNorms, own_loss, sample_losses
from dinoed.surrogate.training.progress import Progress
from dinoed.surrogate.training.settings import TrainSettings

EXAMPLE = REPOSITORY / "examples/own-network"
GATED = f"{EXAMPLE}/gated.py:Gated"
LINEAR = Linear()
FIELDS = LINEAR.prior.mean + LINEAR.prior.fluctuations(np.random.default_rng(0), 4).T
FEW = {"validation": 8, "test": 0, "basis": 4}
SOURCE = """\
import pathlib
import torch
pathlib.Path(__file__).with_suffix(".ran").touch()

def squash(hidden):
    return torch.tanh(hidden)

class Net(torch.nn.Module):
    def __init__(self, inputs, outputs, width=4):
        super().__init__()
        self.first, self.last = torch.nn.Linear(inputs, width), torch.nn.Linear(width, outputs)

    def forward(self, coordinates):
        return self.last(squash(self.first(coordinates)))
"""


def train(root=None, **options):
    trainer = {"steps": 12, "batch_size": 8} | options.pop("trainer", {})
    return dinoed.train(LINEAR.problem, 16, root=root, data=FEW, trainer=trainer, **options)


def stateful(inputs, outputs):
    return nn.Sequential(nn.Linear(inputs, 8), nn.BatchNorm1d(8), nn.ReLU(True), nn.Dropout(0.2), nn.Linear(8, outputs))


def attending(inputs, outputs):
    layer = nn.TransformerEncoderLayer(4, 2, 8, batch_first=True)
    return nn.Sequential(nn.Linear(inputs, 8), nn.Unflatten(1, (2, 4)), layer, nn.Flatten(), nn.LazyLinear(outputs))


@pytest.mark.parametrize("code", [GATED, stateful, attending])
def test_any_module_trains_and_has_the_jacobian_of_its_differences(code):
    network = train(network={"_target_": code}).network.double()
    points = torch.randn(3, len(network.input_scale), dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    shifts, rows = 1e-6 * torch.eye(points.shape[1]).double(), torch.eye(network.head.in_features).double()
    with torch.no_grad():
        slopes = [
            (network.features(points + shift)[0] - network.features(points - shift)[0]) / 2e-6 for shift in shifts
        ]
        torch.testing.assert_close(network.features(points)[1](rows), torch.stack(slopes, dim=2), atol=1e-7, rtol=0)
    hidden = pickle.loads(dumps(Hidden(network, np.eye(len(shifts)))))  # as a chain's worker gets it
    np.testing.assert_allclose(hidden(points[0].numpy())[1](rows.numpy()), torch.stack(slopes, dim=2)[0], atol=1e-7)


@pytest.fixture(scope="module")
def affine():
    """A linear layer can be exact for a linear model."""
    return train(network=nn.Linear, trainer={"steps": 200, "learning_rate": 0.05}, reducer={"output": {"kind": "none"}})


def test_a_design_with_an_own_network_has_the_closed_forms_value(affine):
    design = dinoed.design(LINEAR.problem, affine, budget=2, noise=0.1, verify=False, **QUICK_DESIGN)
    assert design.summary["value"] == pytest.approx(LINEAR.criteria(design.sensors, 0.01 * np.eye(9))["D"], rel=0.01)


@pytest.mark.slow
def test_mcmc_with_an_own_network_gives_the_closed_form(affine):
    sensors, values, noise = [0, 1, 2], np.array([1.2, 1.5, 1.1]), 0.01 * np.eye(9)
    result = dinoed.infer(
        LINEAR.problem,
        (LINEAR.points[sensors], values),
        affine,
        noise=0.1,
        method="mcmc",
        samples=200,
        ess=200,
        rhat=1.05,
    )
    gap = result.fields["samples"].mean(axis=0) - LINEAR.posterior_mean(sensors, noise, values)
    assert np.abs(gap / np.sqrt(np.diag(LINEAR.posterior_covariance(sensors, noise)))).max() < 0.3


class Shared(nn.Linear):
    def forward(self, inputs):
        return super().forward(inputs - inputs.mean(0))


class Unregistered(nn.Linear):
    def forward(self, inputs):
        return super().forward(inputs @ torch.eye(inputs.shape[1]))


@pytest.mark.parametrize(
    "options, message",
    [
        ({"network": Shared}, "same finite outputs as it would alone"),
        ({"network": Unregistered}, "double precision"),
        ({"network": lambda inputs, outputs: nn.Linear(inputs, 99)}, r"it gives \(3, 99\)"),
        ({"network": max}, "must give a Module"),
        ({"network": nn.Linear(2, 2)}, "not an instance"),
        ({"network": {"_target_": GATED, "options": {"wide": 3}}}, "cannot be built as Gated.*wide"),
        ({"network": {"_target_": GATED + "x"}}, "the file has no Gatedx"),
        ({"network": {"_target_": "no_such_package.Net"}}, "Cannot load no_such_package.Net"),
        ({"network": {"_target_": "gated.py"}}, "write package.Class or file.py:Class"),
        ({"loss": lambda predicted, true: 1.0}, "must give a tensor"),
        ({"trainer": {"optimizer": "adm"}}, "write soap, adam"),
        ({"trainer": {"optimizer_options": {"eps": 1}}}, "named by its class"),
        ({"trainer": {"callbacks": [pl.callbacks.LearningRateMonitor()]}}, "no logger"),
    ],
)
def test_what_cannot_work_is_named(options, message):
    with pytest.raises(dinoed.DinoedError, match=message):
        train(**options)


def test_an_error_in_the_users_file_is_given_by_its_line(tmp_path):
    (tmp_path / "net.py").write_text(SOURCE.replace("torch.tanh", "torch.tan_h"))
    with pytest.raises(dinoed.DinoedError, match=r"net\.py, line 6: AttributeError"):
        train(network={"_target_": f"{tmp_path}/net.py:Net"})


@pytest.mark.parametrize("reduction", ["mean", "none"])
def test_an_own_loss_replaces_the_norm_in_both_terms(reduction):
    torch.manual_seed(0)
    network, generator = Network(NetworkSettings(width=4), 3, 2), torch.Generator()
    batch = TrainingData(torch.randn(5, 3), torch.randn(5, 2), torch.randn(5, 2, 3))
    settings = LossSettings(
        _target_="torch.nn.L1Loss", options={"reduction": reduction}, scaling="none", jacobian_weight=3
    )
    outputs, rows = network(batch.inputs, torch.eye(2))
    expected = (outputs - batch.outputs).abs().mean() + 3 * (rows - batch.jacobians).abs().mean()
    losses = sample_losses(network, batch, SquaredNorms.of(batch), settings, generator, own_loss(settings))
    torch.testing.assert_close(losses.mean(), expected)


class Counting(torch.optim.Optimizer):
    """Its state is a plain number."""

    def __init__(self, parameters, lr):
        super().__init__(parameters, {"lr": lr})

    def step(self, closure):
        closure()
        for parameter in self.param_groups[0]["params"]:
            count = self.state[parameter]["count"] = self.state[parameter].get("count", 0) + 1
            parameter.data -= self.param_groups[0]["lr"] * parameter.grad / count


@pytest.mark.parametrize("optimizer", ["torch.optim.RMSprop", Counting])
def test_a_run_with_dropout_and_an_own_optimiser_resumes_as_if_unbroken(tmp_path, monkeypatch, optimizer):
    def interrupt(self, path):
        save(self, path)
        if len(self.history) == 3:
            raise OSError

    options, save = {"network": stateful, "loss": nn.functional.huber_loss}, Progress.save
    with monkeypatch.context() as patch, pytest.raises(OSError):
        patch.setattr(Progress, "save", interrupt)
        train(tmp_path, trainer={"optimizer": optimizer}, **options)
    resumed = train(tmp_path, trainer={"optimizer": optimizer}, **options)
    assert resumed.metrics["resumed_after_epoch"] == 3
    unbroken = train(trainer={"optimizer": optimizer}, **options)
    np.testing.assert_allclose(resumed.predict(FIELDS), unbroken.predict(FIELDS), atol=1e-6)
    assert not np.allclose(train(**options).predict(FIELDS), unbroken.predict(FIELDS), atol=1e-4)


def test_callbacks_see_each_epochs_errors_and_can_stop_the_training():
    seen = []
    watch = pl.callbacks.LambdaCallback(
        on_train_epoch_end=lambda trainer, _: seen.append(float(trainer.callback_metrics["validation_error"]))
    )
    stop = {"_target_": "pytorch_lightning.callbacks.EarlyStopping", "monitor": "validation_error", "min_delta": 9}
    surrogate = train(trainer={"steps": 200, "callbacks": [watch, stop | {"patience": 2}]})
    assert surrogate.metrics["epochs"] == len(seen) == 3
    assert surrogate.metrics["validation_error"] == pytest.approx(min(seen))


@pytest.fixture
def saved(tmp_path):
    """A checkpoint beside its class's file, which is then edited, so that nothing of it is loaded any more."""
    file = tmp_path / "net.py"
    file.write_text(SOURCE)
    surrogate = train(network={"_target_": f"{file}:Net", "options": {"width": 5}})
    surrogate.save(tmp_path / "net.npz")
    file.with_suffix(".ran").unlink()
    return tmp_path / "net.npz", file, surrogate.predict(FIELDS)


def test_a_checkpoint_names_its_class_and_loads_none_by_itself(saved, monkeypatch):
    checkpoint, file, expected = saved
    np.testing.assert_array_equal(dinoed.Surrogate.load(checkpoint, f"{file}:Net").predict(FIELDS), expected)
    file.write_text(SOURCE + "# not loaded yet\n")
    monkeypatch.syspath_prepend(file.parent)
    arrays, meta = read_archive(checkpoint, "checkpoint")
    for stored in (f"{file}:Net", "net.Net"):
        write_archive(checkpoint, "checkpoint", arrays, meta | {"network": meta["network"] | {"_target_": stored}})
        for named in (None, GATED):
            with pytest.raises(dinoed.DinoedError, match=f"needs the network '{stored}'"):
                dinoed.Surrogate.load(checkpoint, named)
    assert not file.with_suffix(".ran").exists()


def test_a_changed_source_is_noticed(saved, caplog):
    checkpoint, file, expected = saved
    settings = TrainSettings.parse({"network": {"_target_": f"{file}:Net"}})
    before = settings.outcome_keys()
    file.write_text(SOURCE + "# a remark\n")
    with caplog.at_level(logging.WARNING):
        np.testing.assert_array_equal(dinoed.Surrogate.load(checkpoint, f"{file}:Net").predict(FIELDS), expected)
    assert "has changed" in caplog.text and settings.outcome_keys() != before
    for old, new, message in (("tanh", "sin", "has changed.*other outputs"), ("last", "final", "does not fit")):
        file.write_text(SOURCE.replace(old, new))
        with pytest.raises(dinoed.DinoedError, match=message):
            dinoed.Surrogate.load(checkpoint, f"{file}:Net")


def test_a_search_refuses_keys_that_an_own_network_does_not_have():
    with pytest.raises(dinoed.DinoedError, match="search=training"):
        read_space(compose_job("train", ["search=architecture", f"network._target_={GATED}"]).config)


@pytest.mark.slow
def test_the_example_sweeps_compares_and_designs(cli):
    """The script gives the commands, and they run in this process."""
    echo = cli.root / "dinoed"
    echo.write_text('#!/bin/sh\nIFS="|"; echo "$*"\n')
    echo.chmod(0o755)
    path = {"PATH": f"{cli.root}{os.pathsep}{os.environ['PATH']}"}
    lines = subprocess.run([EXAMPLE / "sweep.sh"], env=path, capture_output=True, text=True, check=True).stdout
    sweep, compare, design = (line.split("|") for line in lines.splitlines())
    cli.result(sweep[0], None, *sweep[1:])
    cli.result(compare[0], None, *compare[1:])
    with (cli.out / "table.csv").open() as file:
        rows = {(row["network"], row["loss"]) for row in csv.DictReader(file)}
    assert rows == {(network, loss) for network in ("mlp", "Gated") for loss in ("dino", "no_jacobian")}
    best = cli.train(*design[1:], "network.options.width=32", "trainer.steps=300")
    assert cli.design(*design[1:])["training_run_id"] == best["run_id"]
    assert cli.design()["training_run_id"] != best["run_id"] and "gated.py:Gated" in cli.errors
    assert "gated.py:Gated" in cli.refusal("design", f"checkpoint={best['run_id']}")


@pytest.mark.slow
def test_a_search_varies_an_own_networks_options(cli):
    space = "search=training", "search.space.reducer=null", "search.space.network.options.width=[8,12]"
    winner = cli.train(f"network._target_={GATED}", *space, "search.trials=2", "search.workers=1")
    network = dinoed.Surrogate.load(winner["checkpoint"], GATED).network
    assert network.layers[0].module.first.out_features == winner["search"]["parameters"]["network.options.width"]


@pytest.mark.slow
def test_a_run_goes_on_from_its_round_with_an_own_network(tmp_path):
    options = QUICK_DESIGN | {"budget": 2, "first_samples": 16, "first_steps": 100, "minutes": 1e-3, "data": FEW}
    runs = [dinoed.run(LINEAR.problem, root=tmp_path, training={"network": nn.Linear}, **options) for _ in range(2)]
    assert [len(each.summary["run"]["rounds"]) for each in runs] == [1, 0]
