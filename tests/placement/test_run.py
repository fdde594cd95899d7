"""`run` trains while that could change the design, keeps to its limits, and goes on where it ended."""

import json
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from linear_models import QUICK, mixed
from pinned_studies import PINNED

import dinoed
from benchmarks.small_problems import Small, seeded
from dinoed.files.archive.npz import read_archive
from dinoed.placement.run import rounds
from dinoed.placement.run.settings import TRAINING
from dinoed.placement.run.sizes import Findings, Sizes, grown
from dinoed.platform.commands.launch import compose_job
from dinoed.surrogate.samples import tally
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


def test_where_the_model_settles_the_design_one_poor_round_is_all(tmp_path):
    model = mixed(2)
    design = dinoed.run(model.problem, first_steps=2, root=tmp_path, out=tmp_path / "out", **SMALL)
    run = design.summary["run"]
    assert (sizes_of(design), run["stopped_by"], design.summary["warnings"]) == ([(16, 2)], "confirmed", [])
    assert run["rounds"][0]["error"] > 1
    assert sorted(design.sensors) == model.best(3)[1]
    assert run["reason"] in (tmp_path / "out/report.html").read_text()


def test_otherwise_it_grows_until_the_surrogate_is_good_and_then_reuses_that(tmp_path):
    model = mixed(2)
    options = SMALL | {"first_steps": 20, "root": tmp_path, "verify": False}
    design = dinoed.run(model.problem, out=tmp_path / "out", **options)
    errors = [each["error"] for each in design.summary["run"]["rounds"]]
    assert errors[0] > 1 > errors[-1]
    assert design.summary["run"]["stopped_by"] == "good_enough"
    assert model.value(design.sensors) > 0.99 * model.best(3)[0]
    parameters = np.random.default_rng(0).standard_normal((50, model.size))
    gaps = dinoed.Surrogate.load(tmp_path / "out/checkpoint.npz").predict(parameters) - model.offset
    assert np.sqrt(np.mean(((gaps - parameters @ model.jacobian.T) / model.noise) ** 2)) < 1

    again = dinoed.run(model.problem, **options)
    assert (sizes_of(again), again.sensors) == ([], design.sensors)
    assert "earlier surrogate" in again.summary["run"]["reason"]


def test_a_good_surrogate_is_taken_and_a_spoilt_one_is_not():
    model, options = mixed(2), SMALL | {"verify": False, "first_steps": 2, "solves": 100}
    assert sizes_of(dinoed.run(model.problem, model.surrogate(), **options)) == []
    spoilt = model.surrogate(1.2 * model.jacobian)
    assert sizes_of(dinoed.run(model.problem, spoilt, **options))[0] == (16, 2)
    with pytest.raises(dinoed.DinoedError, match="of another problem"):
        dinoed.run(mixed(3).problem, spoilt, **SMALL)


def test_out_of_time_it_solves_no_more_and_a_later_run_goes_on(tmp_path):
    model = Counting(mixed(2))
    problem = dinoed.Problem.from_model(model, model.model.problem.prior, model.model.problem.candidates)
    before, options = model.solves, SMALL | {"first_steps": 20, "root": tmp_path, "verify": False}
    first = dinoed.run(problem, minutes=1e-6, **options | {"verify": True})
    assert (sizes_of(first), first.summary["run"]["stopped_by"]) == ([(16, 20)], "minutes")
    assert model.solves - before == 16 + 8 + 4 + 2  # training, validation, the basis, and two that probe the model
    assert (len(first.sensors), first.summary["verification"]) == (3, None)
    assert all(text in " ".join(first.summary["warnings"]) for text in ("not been verified", "run.minutes"))
    assert sizes_of(dinoed.run(problem, **options))[0][1] == 80


@pytest.mark.parametrize("solves", [60, 120, 250])
@pytest.mark.parametrize("limit", ["solves", "minutes"])
def test_the_limits_hold_for_the_checks_too(limit, solves, monkeypatch):
    """The clock is one on which each solve takes a minute."""
    small = seeded(2, "modes", has_forecast=True)
    model = Counting(small)
    problem = dinoed.Problem.from_model(model, small.problem.prior, small.problem.candidates, forecasts=["f"])
    before, clock = model.solves, SimpleNamespace(time=lambda: 60.0 * model.solves)
    if limit == "minutes":
        for module in (tally, rounds):
            monkeypatch.setattr(module, "time", clock)
    options = SMALL | {"first_steps": 20, "verify_samples": 64, "inner": 256, "outer": 64, limit: solves}
    summary = dinoed.run(problem, **options).summary
    assert summary["run"]["solves"] == model.solves - before <= solves + 32 * (limit == "minutes")  # a shard is not cut
    assert len(summary["sensors"]) == 3
    assert f"run.{limit}" in summary["run"]["reason"]


def test_too_few_solves_for_the_first_round_are_refused_before_any():
    model = Counting(mixed(2))
    problem = dinoed.Problem.from_model(model, model.model.problem.prior, model.model.problem.candidates)
    before = model.solves
    with pytest.raises(dinoed.DinoedError, match=r"run\.solves=20 is too few"):
        dinoed.run(problem, solves=20, **SMALL)
    assert model.solves == before


def test_a_round_that_was_killed_is_taken_up_only_if_it_fits(tmp_path, monkeypatch):
    begun, train, fault = [], rounds.train_surrogate, KeyboardInterrupt

    def dies_in_the_second_round(space, prepared, settings, progress):
        begun.append((space.data.train, settings.trainer.steps))
        if settings.trainer.steps > 4:
            raise fault
        return train(space, prepared, settings, progress)

    monkeypatch.setattr(rounds, "train_surrogate", dies_in_the_second_round)
    options = SMALL | {"first_steps": 4, "root": tmp_path, "verify": False}
    with pytest.raises(KeyboardInterrupt):
        dinoed.run(mixed(2).problem, **options)
    assert dinoed.run(mixed(2).problem, minutes=1e-6, **options).summary["run"]["stopped_by"] == "minutes"
    assert len(begun) == 2
    fault = MemoryError
    assert dinoed.run(mixed(2).problem, **options).summary["run"]["stopped_by"] == "room"
    assert begun[2] == begun[1]


def test_a_journal_of_version_1_is_taken_up(tmp_path):
    shutil.copy(PINNED / "journal.npz", tmp_path)
    shutil.copy(PINNED / "checkpoint.npz", tmp_path)
    assert read_archive(tmp_path / "journal.npz", "journal").meta["planned"]["steps"] == 1600
    assert rounds.Journal.open(tmp_path).last.sizes == Sizes(128, 400, 128, 64, 32)


def test_a_setting_that_is_given_stays():
    model = mixed(2)
    designs = [dinoed.run(model.problem, model.surrogate(), **SMALL | {"samples": each}) for each in (None, 128)]
    assert [design.summary["surrogate_errors"]["samples"] for design in designs] == [32, 128]


def test_with_no_surrogate_only_what_is_read_is_solved():
    small = Small(lambda m: np.concatenate([m, m[..., :1] + 0.1 * m[..., 1:] ** 2], axis=-1), 2, np.ones(2))
    model = Counting(small)
    problem = dinoed.Problem.from_model(model, small.problem.prior, small.problem.candidates, forecasts=["f"])
    dinoed.design(problem, method="prior_mean", budget=1, **QUICK | {"pde_draws": 1024})
    assert model.solves < 1024 + 200


def test_python_and_the_command_line_start_from_the_same_training():
    assert compose_job("run", []).config.training == TrainSettings.parse(TRAINING)
    assert compose_job("train", []).config.training == TrainSettings()
    assert compose_job("run", ["network=mlp", "trainer=default"]).config.training == TrainSettings()


def test_a_long_wide_round_learns_more_slowly():
    settings = TrainSettings.parse(TRAINING)
    rates = [Sizes(128, *sizes).applied_to(settings).trainer.learning_rate for sizes in ((400, 128), (51200, 256))]
    assert rates == [0.01, 0.0025]


def test_what_grows_is_what_held_the_last_round_back():
    problem, settings = dinoed.load_problem("cdr2d", cells=16), TrainSettings()

    def after(**found):
        fine = {"left_out": 0.1, "left_out_of_outputs": 0.1, "sample_seconds": 10.0}
        rest = {"error": 2.0, "median_error": 1.0, "validation_error": 0.1, "step_seconds": 0.01}
        last = Findings(Sizes(128, 400, 160, 64, 32), **fine | rest | {"out_of_samples": False} | found)
        return grown(last, 4, problem, settings)

    assert after() == Sizes(256, 1600, 160, 64, 32)
    assert after(sample_seconds=0.01) == Sizes(512, 1600, 160, 64, 32)
    assert after(out_of_samples=True).samples == 128
    assert after(left_out=2.0) == Sizes(256, 1600, 160, 128, 32)
    assert after(left_out_of_outputs=2.0) == Sizes(256, 1600, 160, 64, 64)


@pytest.mark.slow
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
