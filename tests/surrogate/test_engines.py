"""Every kind of model gives its samples by one route: right, counted, and with no work done twice."""

import numpy as np
import pytest
from scipy import stats

import dinoed
from dinoed.files.archive import shards
from dinoed.inference.particles.runs import ModelRuns
from dinoed.models.priors.parameters import Scalar
from dinoed.surrogate.samples.streams import Stream
from dinoed.surrogate.samples.tally import Tally
from dinoed.surrogate.samples.tasks import Wanted
from dinoed.surrogate.samples.workspace import Workspace
from dinoed.surrogate.training.bases import input_basis
from dinoed.surrogate.training.settings import InputReducer
from dinoed.surrogate.training.weighting import weigh_readings

PRIOR = dinoed.Parameters({"a": stats.lognorm(0.5), "b": stats.norm(1, 2)})
MATRIX = np.array([[1.0, 2.0], [0.0, -1.0], [3.0, 0.5]])
KINDS = "class", "black box", "vectorized", "differences"


class Model:
    """It is linear in the parameters' own units, and counts its runs."""

    def __init__(self):
        self.runs, self.offset = 0, 0.0

    def solve(self, parameter):
        self.runs += 1
        return dinoed.DenseSolution(MATRIX @ parameter + self.offset, MATRIX)

    def __call__(self, named):
        self.runs += np.size(named["a"])
        return np.stack([named["a"], named["b"]], axis=-1) @ MATRIX.T + self.offset

    def problem(self, kind, candidates=(0, 1, 2)):
        if kind == "class":
            return dinoed.Problem.from_model(self, PRIOR, candidates)
        derivatives = "differences" if kind == "differences" else None
        return dinoed.Problem.from_function(self, PRIOR, candidates, derivatives, vectorized=kind == "vectorized")


def scores(count):
    """The first draws of the stream "fresh" under seed 0, by the released rule."""
    seeds = (np.random.SeedSequence(0, spawn_key=(4, number)) for number in range(count))
    return np.array([np.random.default_rng(seed).standard_normal(2) for seed in seeds])


def truth(points):
    return np.column_stack([np.exp(0.5 * points[:, 0]), 1 + 2 * points[:, 1]]) @ MATRIX.T


def calls_of(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(arguments) or original(*arguments))
    return calls


@pytest.mark.parametrize("kind", KINDS)
def test_growing_samples_are_right_and_each_is_drawn_run_and_unpacked_no_more_than_once(kind, tmp_path, monkeypatch):
    model = Model()
    problem, before = model.problem(kind), model.runs
    space = Workspace(problem, tmp_path)
    basis, _ = input_basis(space, InputReducer(kind="kle"))
    tests, size = space.tally.solves, space.shard_size
    draws, quantiles = calls_of(monkeypatch, Stream, "rng"), calls_of(monkeypatch, Scalar, "value")
    unpacked, locks = calls_of(monkeypatch, shards, "read_archive"), calls_of(monkeypatch, shards, "file_lock")
    for count in (size, 2 * size, 4 * size):
        samples = space.samples("fresh", count, Wanted(basis=basis, jacobian=False))
        found = samples.load("coordinates", "values")
        points = space.stream("fresh", count)[0].parameters(problem, samples.solved)
        np.testing.assert_array_equal(points, scores(count))
        np.testing.assert_allclose(found["values"], truth(points), atol=1e-9)
        np.testing.assert_allclose(found["coordinates"] @ basis.vectors.T, points, atol=1e-6)
    assert model.runs - before == space.tally.solves == tests + 4 * size
    assert (len(draws), len(quantiles), len(unpacked), len(locks)) == (4 * size, 4 * 2, 0, 4)


def test_changing_what_was_read_changes_no_sample(tmp_path):
    space = Workspace(Model().problem("class"), tmp_path)
    samples, (stream, _) = space.samples("fresh", 8, Wanted()), space.stream("fresh", 8)
    next(samples.each("values"))[:] = 0
    stream.parameters(space.problem, np.arange(8))[:] = 0
    np.testing.assert_array_equal(stream.parameters(space.problem, np.arange(8)), scores(8))
    np.testing.assert_allclose(samples.load()["values"], truth(scores(8)), atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_test_solves_are_counted_once_whatever_the_copies(kind, tmp_path):
    model = Model()
    problem, before = model.problem(kind), model.runs
    space = Workspace(problem, tmp_path)
    assert space.folder == space.with_data(train=8).folder
    assert 0 < space.tally.solves == model.runs - before


@pytest.mark.parametrize("kind", KINDS)
def test_a_particle_costs_one_run(kind, tmp_path):
    model = Model()
    space = Workspace(model.problem(kind), tmp_path)
    runs, before = ModelRuns(space.problem, tally=Tally(price=space.tally.price)), model.runs
    np.testing.assert_allclose(runs(scores(5)), truth(scores(5)), atol=1e-9)
    assert runs.tally.solves == model.runs - before == 5


def test_the_basis_of_a_black_box_takes_no_run(tmp_path):
    model = Model()
    space = Workspace(model.problem("black box"), tmp_path)
    before = model.runs
    basis, _ = input_basis(space, InputReducer(), weigh_readings(space, np.array([0.1, 0.2, 0.3])))
    assert (basis.rank, model.runs) == (2, before)


def test_a_problem_taken_afresh_sees_a_corrected_model():
    model = Model()
    problem = model.problem("class")
    before, model.offset = problem.behaviour, 1.0
    assert problem.behaviour == before != problem.afresh().behaviour


@pytest.mark.parametrize("kind", ["class", "black box", "table", "dataset"])
def test_too_many_candidates_are_refused_before_any_run(kind):
    model, outputs = Model(), np.random.default_rng(0).random((40, 20_001))
    prior = dinoed.GaussianPrior(np.zeros(2), np.ones(2))
    with pytest.raises(dinoed.DinoedError, match="There are 20,001 candidates; the limit is 20,000"):
        if kind == "table":
            dinoed.Problem.from_arrays(scores(40), outputs)
        elif kind == "dataset":
            dinoed.Problem.from_arrays(scores(40), outputs, np.ones((40, 20_001, 2)), prior)
        else:
            model.problem(kind, np.arange(20_001))
    assert model.runs == 0


def test_as_many_candidates_as_the_limit_are_taken():
    assert len(Model().problem("black box", np.arange(20_000)).candidates) == 20_000
