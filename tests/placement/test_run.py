"""`run` grows a surrogate until its design is confirmed, keeps to its limits, and goes on where it ended."""

import json

import numpy as np
import pytest
from linear_models import QUICK, mixed

import dinoed
from dinoed.placement.run import rounds
from dinoed.placement.run.settings import TRAINING
from dinoed.placement.run.sizes import Findings, Sizes, grown
from dinoed.platform.commands.launch import compose_job
from dinoed.surrogate.training.settings import TrainSettings

SMALL = QUICK | {"budget": 3, "first_samples": 16, "data": {"validation": 8, "basis": 4}}
SMALL |= {"training": {"network": {"width": 32, "depth": 1}}}


class Counting:
    def __init__(self, model):
        self.model, self.solves = model, 0

    def solve(self, parameter):
        self.solves += 1
        return self.model.solve(parameter)


def sizes_of(design):
    return [(each["samples"], each["steps"]) for each in design.summary["run"]["rounds"]]


def test_it_grows_until_the_best_design_is_confirmed_and_then_reuses_that(tmp_path):
    model = mixed(2)
    design = dinoed.run(model.problem, first_steps=20, root=tmp_path, out=tmp_path / "out", **SMALL)
    run = design.summary["run"]
    errors = [each["error"] for each in run["rounds"]]
    assert (run["stopped_by"], design.summary["verification"]["confirmed"]) == ("confirmed", True)
    assert errors[0] > 1 > errors[-1]
    assert model.value(design.sensors) > 0.99 * model.best(3)[0]
    assert run["reason"] in (tmp_path / "out/report.html").read_text()
    parameters = np.random.default_rng(0).standard_normal((50, model.size))
    gaps = dinoed.Surrogate.load(tmp_path / "out/checkpoint.npz").predict(parameters) - model.offset
    assert np.sqrt(np.mean(((gaps - parameters @ model.jacobian.T) / model.noise) ** 2)) < 1

    again = dinoed.run(model.problem, first_steps=20, root=tmp_path, **SMALL)
    assert (sizes_of(again), again.sensors) == ([], design.sensors)
    assert "earlier surrogate" in again.summary["run"]["reason"]


def test_a_good_surrogate_is_taken_and_a_spoilt_one_is_not():
    model = mixed(2)
    assert sizes_of(dinoed.run(model.problem, model.surrogate(), **SMALL)) == []
    spoilt = model.surrogate(1.2 * model.jacobian)
    design = dinoed.run(model.problem, spoilt, first_steps=2, minutes=1e-6, **SMALL)
    assert sizes_of(design) == [(16, 2)]
    assert not design.summary["verification"]["confirmed"]
    with pytest.raises(dinoed.DinoedError, match="of another problem"):
        dinoed.run(mixed(3).problem, spoilt, **SMALL)


def test_out_of_time_it_says_so_and_a_later_run_goes_on(tmp_path):
    problem = mixed(2).problem
    first = dinoed.run(problem, first_steps=20, minutes=1e-6, root=tmp_path, **SMALL)
    assert (sizes_of(first), first.summary["run"]["stopped_by"]) == ([(16, 20)], "minutes")
    assert not first.summary["verification"]["confirmed"]
    assert "run.minutes" in first.summary["warnings"][-1]
    later = dinoed.run(problem, first_steps=20, root=tmp_path, **SMALL)
    assert sizes_of(later)[0][1] > 20
    assert later.summary["run"]["stopped_by"] == "confirmed"


def test_a_killed_round_is_taken_up_at_its_sizes(tmp_path, monkeypatch):
    begun, train = [], rounds.train_surrogate

    def killed_in_the_second_round(space, prepared, settings, progress):
        begun.append((space.data.train, settings.trainer.steps))
        if len(begun) == 2:
            raise KeyboardInterrupt
        return train(space, prepared, settings, progress)

    monkeypatch.setattr(rounds, "train_surrogate", killed_in_the_second_round)
    with pytest.raises(KeyboardInterrupt):
        dinoed.run(mixed(2).problem, first_steps=4, root=tmp_path, **SMALL)
    resumed = dinoed.run(mixed(2).problem, first_steps=4, minutes=1e-6, root=tmp_path, **SMALL)
    assert sizes_of(resumed) == [begun[1]]


def test_the_solves_keep_to_their_limit():
    def outputs(parameter):
        angles = 3 * np.roll(parameter, 1) + parameter
        jacobian = np.cos(angles)[:, None] * (np.eye(8) + 3 * np.roll(np.eye(8), 1, axis=0))
        return dinoed.DenseSolution(np.sin(angles), jacobian)

    model = Counting(type("Rough", (), {"solve": staticmethod(outputs)})())
    prior = dinoed.GaussianPrior(np.zeros(8), np.ones(8))
    problem = dinoed.Problem.from_model(model, prior, np.arange(16.0).reshape(8, 2))
    options = SMALL | {"first_steps": 40, "verify": False}
    before = model.solves
    with pytest.raises(dinoed.DinoedError, match=r"run\.solves=20 is too few"):
        dinoed.run(problem, solves=20, **options)
    assert model.solves == before
    run = dinoed.run(problem, solves=50, **options).summary["run"]
    assert run["stopped_by"] == "solves"
    assert run["solves"] <= 50
    assert model.solves - before == pytest.approx(run["solves"], abs=15)  # and a few that probe the model


def test_python_and_the_command_line_start_from_the_same_training():
    assert compose_job("run", []).config.training == TrainSettings.parse(TRAINING)
    assert compose_job("train", []).config.training == TrainSettings()
    assert compose_job("run", ["network=mlp", "trainer=default"]).config.training == TrainSettings()


def test_a_long_wide_round_learns_more_slowly():
    settings = TrainSettings.parse(TRAINING)
    rates = [Sizes(128, *sizes).applied_to(settings).trainer.learning_rate for sizes in ((400, 128), (51200, 256))]
    assert rates == [0.01, 0.0025]


def test_many_samples_get_larger_batches_unless_the_user_chose():
    def batches(samples, **trainer):
        settings = Sizes(samples, 100, 64).applied_to(TrainSettings.parse({"trainer": trainer}))
        return settings.trainer.batch_size, settings.loss.probes, settings.trainer.momentum

    assert [batches(2048), batches(4096)] == [(32, 12, 0.9), (128, 4, 0.95)]
    assert [batches(4096, batch_size=16), batches(4096, momentum=0.8)] == [(16, 12, 0.9), (32, 12, 0.8)]


def test_what_grows_is_what_held_the_last_round_back():
    problem, settings = dinoed.load_problem("cdr2d", cells=16), TrainSettings()

    def after(**found):
        fine = {"overfit": 1.0, "left_out": 0.1, "left_out_of_outputs": 0.1, "sample_seconds": 10.0}
        rest = {"error": 2.0, "median_error": 1.0, "validation_error": 0.1, "step_seconds": 0.01}
        last = Findings(Sizes(128, 400, 160, 64, 32), **fine | rest | {"out_of_samples": False} | found)
        return grown(last, 4.0, problem, settings)

    assert after() == Sizes(128, 1600, 160, 64, 32)
    assert after(sample_seconds=0.01) == Sizes(512, 1600, 160, 64, 32)
    assert after(overfit=2.0).samples == 256
    assert after(overfit=2.0, out_of_samples=True).samples == 128
    assert after(left_out=2.0) == Sizes(128, 1600, 160, 128, 32)
    assert after(left_out_of_outputs=2.0) == Sizes(128, 1600, 160, 64, 64)


def test_the_command_logs_its_rounds_and_design_finds_them(cli):
    summary = cli.result("run", "design.json", "run.first_samples=64", "run.first_steps=300", "noise.std=0.5")
    assert summary["run"]["stopped_by"] == "confirmed"
    assert summary["run"]["reason"] in cli.output
    assert "`run` chooses data.train itself" in cli.errors
    assert {"checkpoint.npz", "report.html", "sensors.csv", "fields.npz"} <= {path.name for path in cli.out.iterdir()}
    assert cli.statuses() == ["FINISHED"] * (len(summary["run"]["rounds"]) + 1)
    last = summary["run"]["rounds"][-1]
    metrics = cli.out / f"rounds/{last['samples']}-samples-{last['steps']}-steps/metrics.json"
    assert json.loads(metrics.read_text())["run_id"] == summary["training_run_id"]
    assert cli.design("noise.std=0.5")["training_run_id"] == summary["training_run_id"]
    assert cli.result("run", "design.json", "noise.std=0.6")["run"]["rounds"] == []


def test_a_method_that_needs_no_surrogate_trains_none(cli):
    summary = cli.result("run", "design.json", "design.method=prior_mean")
    assert (summary["run"], summary["scored_by"], cli.statuses()) == (None, "fem", ["FINISHED"])
