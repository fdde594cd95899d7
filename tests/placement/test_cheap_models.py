"""A function that is cheaper than a network is searched directly."""

import itertools
import math

import numpy as np
import pytest
from scipy import special, stats

import dinoed
from dinoed.files.archive.npz import read_archive, write_archive
from dinoed.placement.plan import make_plan
from dinoed.placement.run.direct import direct_plan
from dinoed.placement.run.settings import RunSettings, usual_training
from dinoed.placement.settings import DesignSettings
from dinoed.problems.engines.function import FunctionEngine
from dinoed.problems.settings import NoiseSettings
from dinoed.surrogate.samples.tasks import Wanted
from dinoed.surrogate.samples.workspace import Workspace

TIMES, NOISE = np.linspace(0, 4, 9), 0.3
PRIOR = dinoed.Parameters({"size": stats.uniform(1, 4), "rate": stats.lognorm(0.5)})


def signal(unknown):
    return np.asarray(unknown["size"])[..., None] * np.exp(-np.asarray(unknown["rate"])[..., None] * TIMES)


def decay():
    return dinoed.Problem.from_function(signal, PRIOR, TIMES)


@pytest.fixture(autouse=True)
def _a_microsecond(monkeypatch):
    """However busy the machine is."""
    monkeypatch.setattr(FunctionEngine, "seconds_per_run", lambda *_: 1e-6)


def information(design):
    """The entropy of two readings by quadrature, less that of their noise."""
    scores = special.ndtri((np.arange(48) + 0.5) / 48)
    means = signal(PRIOR.named(np.array(list(itertools.product(scores, scores)))))[:, design] / NOISE
    first, second = (stats.norm.pdf(np.arange(-6, 24, 0.25)[:, None], each) for each in means.T)
    density = first @ second.T / len(means)
    return special.entr(density).sum() * 0.25**2 - math.log(2 * math.pi * math.e)


def test_the_design_is_as_good_as_the_best_and_comes_with_a_surrogate(tmp_path):
    problem = decay()
    design = dinoed.run(problem, budget=2, noise=NOISE, out=tmp_path)
    summary, gain = design.summary, information(design.sensors)
    assert summary["evaluator"] == "fem" and summary["run"]["stopped_by"] == "confirmed"
    assert gain > 0.99 * max(information(list(pair)) for pair in itertools.combinations(range(len(TIMES)), 2))
    assert abs(design.value - gain) < 3 * summary["standard_error"]

    draws = np.random.default_rng(0).standard_normal((500, 2))
    for surrogate in design.surrogate, dinoed.Surrogate.load(tmp_path / "checkpoint.npz"):
        assert np.sqrt(np.mean((surrogate.predict(draws) - signal(PRIOR.named(draws))) ** 2)) < 0.02 * NOISE
    assert summary["run"]["rounds"][0]["error"] < 0.05


def planned(root, run=None, training=None, problem=None, **design):
    problem, settings = problem or decay(), RunSettings.parse(run or {})
    plan = make_plan(problem, DesignSettings.parse(design), NoiseSettings.of(NOISE), problem.file_settings, None, 0)
    space = Workspace(problem, root)
    space.tally.most = settings.solves or math.inf
    return direct_plan(space, plan, usual_training({"seed": 3, **(training or {})}), settings)


@pytest.mark.parametrize(
    "asked",
    [
        {"run": {"direct": False}},
        {"run": {"first_steps": 100}},
        {"run": {"solves": 5000}},
        {"training": {"network": {"width": 32}}},
        {"stages": 2, "budget": 2},
    ],
)
def test_a_network_is_trained_where_the_settings_ask_for_one(tmp_path, asked):
    assert planned(tmp_path) is not None
    assert planned(tmp_path, **asked) is None


def test_a_costly_function_is_not_searched_directly(tmp_path, monkeypatch):
    monkeypatch.setattr(FunctionEngine, "seconds_per_run", lambda *_: 0.01)
    assert planned(tmp_path) is None


def test_runs_that_were_stored_in_small_shards_are_still_used(tmp_path):
    probe = Workspace(decay(), tmp_path).folder / "probe.npz"
    arrays, meta = read_archive(probe, "field")
    write_archive(probe, "field", arrays, {"point": meta["point"], "timeout": None, "seconds": 1e-6})
    first = Workspace(decay(), tmp_path).samples("train", 70, Wanted())
    assert sorted(path.stem for path in first.store.folder.glob("*.npz")) == ["0000000", "0000032", "0000064"]
    assert Workspace(decay(), tmp_path).samples("train", 70, Wanted()).computed == 0
    anew = Workspace(decay(), tmp_path / "new").samples("train", 70, Wanted())
    np.testing.assert_array_equal(anew.load("values")["values"], first.load("values")["values"])
