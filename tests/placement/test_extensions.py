"""A criterion and a prior from outside the package, and a model whose code changes."""

import sys
from pathlib import Path

import numpy as np
import pytest
from linear_models import QUICK, SMALL_TRAINING, LinearModel, mixed
from pinned_studies import PINNED
from scipy import sparse
from support import REPOSITORY

import dinoed

EXAMPLE = REPOSITORY / "examples/python/weakest_direction.py"


class RootSum(dinoed.Criterion):
    name = "root_sum"
    meaning = "the sum of <roots>"

    def value(self, cases):
        return np.sqrt(cases.eigenvalues.numpy()).sum(axis=1)


@pytest.mark.parametrize("method", ["search", "prior_mean"])
def test_your_own_criterion_finds_its_own_best_design(tmp_path, method):
    model = mixed(5, candidates=8)
    model.value = lambda design, _: np.linalg.svdvals((model.jacobian / model.noise[:, None])[list(design)]).sum()
    options = QUICK | {"budget": 3, "shortlist": 2, "method": method, "out": tmp_path}
    design = dinoed.design(model.problem, model.surrogate(), criterion=RootSum(), **options)
    best, sensors = model.best(3)
    assert (sorted(design.sensors), design.value) == (sensors, pytest.approx(best, rel=1e-6))
    assert design.summary["verification"]["pde"]["value"] == pytest.approx(best, rel=1e-6)
    assert set(design.summary["criteria"]) == {"A", "A_trace", "D", "EIG", "root_sum"}
    assert "the sum of &lt;roots&gt;" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_criterion_file_reaches_the_workers(cli):
    design = cli.design(f"design.criterion={EXAMPLE}", f"checkpoint={PINNED}", "executor.workers=2")
    assert design["criterion"] == "weakest"
    assert design["verification"]["surrogate"]["value"] == pytest.approx(
        design["verification"]["pde"]["value"], rel=0.1
    )
    assert design["baselines"]["random"]["beaten"] == 10


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[:, -1]", "", "has shape"),
        ("[:, -1]", "[:, 99]", "own.py, line"),
        ('"weakest"', '"D"', "none of A,"),
        ("return WeakestDirection()", "return 1", "must return a dinoed.Criterion"),
    ],
)
def test_mistakes_in_a_criterion(tmp_path, old, new, message):
    (tmp_path / "own.py").write_text(EXAMPLE.read_text().replace(old, new))
    with pytest.raises(dinoed.DinoedError, match=message):
        dinoed.design(mixed(0).problem, criterion=str(tmp_path / "own.py"), method="prior_mean", **QUICK)


class WhitePrior:
    """All that `dinoed.Prior` asks for."""

    def __init__(self, size):
        self.mean, self.mass = np.zeros(size), sparse.eye_array(size, format="csr")

    def fluctuations(self, rng, count):
        return rng.standard_normal((len(self.mean), count))

    def covariance(self, vectors):
        return vectors

    precision = covariance


def test_your_own_prior():
    model = mixed(2)
    problem = dinoed.Problem.from_model(model, WhitePrior(model.size), dinoed.Sensors(model.points, noise=model.noise))
    design = dinoed.design(problem, method="prior_mean", criterion="A_trace", budget=2, **QUICK)
    assert design.value == pytest.approx(model.best(2, "A_trace")[0])


def test_the_package_is_typed():
    assert (Path(dinoed.__file__).parent / "py.typed").exists()


@pytest.mark.parametrize("recorded", [True, False], ids=["with a record", "a cache with none"])
def test_a_corrected_jacobian_does_not_reuse_the_old_samples(tmp_path, recorded):
    model = LinearModel(np.diag([1, 1, 1e-7]), np.ones(3))
    right, weakest = model.solve, np.array([0, 0, 1])

    def train():
        return dinoed.train(model.problem, 8, root=tmp_path, trainer={"steps": 2}, **SMALL_TRAINING)

    model.solve = lambda m: dinoed.DenseSolution(right(m).values, model.jacobian * (1 + 0.1 * weakest[:, None]))
    wrong = train()
    records = [] if recorded else list(tmp_path.glob("data/*/behaviour.npz"))
    for expected in (0, 8):
        for record in records:
            record.unlink()
        assert train().metrics["samples_computed"] == expected
        model.solve = right
    assert train().metrics["samples_computed"] == 0
    with pytest.raises(dinoed.DinoedError, match="other values or derivatives"):
        dinoed.design(model.problem, wrong, budget=1, **QUICK)


def test_a_corrected_module_does_not_reuse_the_old_run(cli, monkeypatch):
    source = (REPOSITORY / "examples/python/gravity.py").read_text()
    (cli.root / "model.py").write_text("import slope\n" + source.replace("n=jacobian", "n=slope.FACTOR * jacobian"))
    (cli.root / "slope.py").write_text("FACTOR = 2.0\n")
    model = "problem=python", f"problem.file={cli.root / 'model.py'}"
    cli.train(*model)
    monkeypatch.setattr(sys.modules["slope"], "FACTOR", 1.0)
    assert "other values or derivatives" in cli.refusal("design", *model)
    assert cli.train(*model)["samples_computed"] == 32
