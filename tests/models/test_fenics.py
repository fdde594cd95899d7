"""The FEniCS back end, for real. These are skipped where it is not installed, except in CI."""

import os
from functools import cache

import numpy as np
import pytest
from fenics_support import needs_fenics
from support import REPOSITORY, write_measurements

import dinoed
from dinoed.models.fenics.model import HippylibProblem
from dinoed.models.physics.protocol import jacobian_rows
from dinoed.problems.build import build_problem
from dinoed.problems.settings import Recipe

pytestmark = [needs_fenics, pytest.mark.slow]
EXAMPLE = (REPOSITORY / "examples/hippylib/layered.py").read_text().replace("CELLS = 24", "CELLS = 4")
SIZES = [("diffusion", 16), ("cdr2d", 16), ("cdr3d", 8)]


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    root = tmp_path_factory.mktemp("fenics")

    @cache
    def build(name, cells, backend):
        parts = {"problem": {"name": name}, "mesh": {"cells": cells}, "backend": {"name": backend}, "root": root}
        return build_problem(Recipe.parse(parts))

    return build


def close(ours, theirs, tolerance):
    return np.linalg.norm(np.subtract(ours, theirs)) <= tolerance * np.linalg.norm(theirs)


@pytest.mark.parametrize(("name", "cells"), SIZES)
def test_the_back_ends_agree(problem, name, cells):
    ours, theirs, rng = problem(name, cells, "skfem"), problem(name, cells, "fenics"), np.random.default_rng(3)
    parameter, direction = ours.prior.fluctuations(rng, 2).T
    a, b, sensors = (
        ours.model.solve(parameter),
        theirs.model.solve(parameter),
        np.arange(0, len(ours.candidates), 11)[:6],
    )
    tolerance = 1e-6 if ours.mesh.dim == 2 else 1e-4  # in 3D the quadrature rules differ
    assert close(a.values, b.values, tolerance)
    assert close(jacobian_rows(a, sensors), jacobian_rows(b, sensors), tolerance)
    assert close(a.tangent(direction[:, None]), b.tangent(direction[:, None]), tolerance)
    measurements = ours.candidates.points[sensors], a.values[sensors] + 0.1 * rng.standard_normal(len(sensors))
    a, b = dinoed.infer(ours, measurements), dinoed.infer(theirs, measurements)
    assert close(a.fields["map"], b.fields["map"], 1e-4)
    assert all(close(a.summary[key], b.summary[key], 1e-4) for key in ("A", "A_trace", "D", "EIG"))
    if ours.mesh.dim == 2:
        stock = theirs.hippylib().stock_evaluation(*measurements, 0.1, tolerance=1e-9)
        assert close(a.fields["map"], stock["map"], 1e-4)
        assert close(a.summary["eigenvalues"], stock["eigenvalues"], 1e-4)


def test_a_surrogate_serves_both_back_ends_and_hippylib_is_timed(cli, monkeypatch):
    evaluate, timed = HippylibProblem.stock_evaluation, []

    def recorded(self, points, *arguments):
        timed.append((points, evaluate(self, points, *arguments)))
        return timed[-1][1]

    monkeypatch.setattr(HippylibProblem, "stock_evaluation", recorded)
    assert cli.train("backend=fenics")["observable_error"] == pytest.approx(cli.train()["observable_error"], rel=0.2)
    design = cli.design("design.hippylib_cases=1")
    stock = design["speedup"]["hippylib"]
    assert "the lowest of the 2" in design["checkpoint"]
    assert stock["extrapolated_cpu_seconds"] == pytest.approx(stock["seconds_per_evaluation"] * design["evaluations"])
    _, (points, result) = timed  # the first compiles the forms, and must not count
    assert (stock["seconds_per_evaluation"], stock["measured_cases"]) == (result["seconds"], 1)
    assert sorted(points.tolist()) == sorted(design["coordinates"])
    assert (result["eigenvalues"] > 1e-6).sum() == 3


def with_model(cli, source):
    (cli.root / "layered.py").write_text(source)
    return "problem=hippylib", f"problem.file={cli.root / 'layered.py'}"


def test_a_users_model_from_start_to_finish(cli):
    model = with_model(cli, EXAMPLE + "\nprint('chatter')\n")
    assert cli.run("check", *model) == 0, cli.errors
    assert cli.train(*model, "trainer.steps=400", "executor.workers=2")["observable_error"] < 0.05
    assert cli.design(*model)["verification"]["relative_error"] < 0.1
    cli.infer(*model, f"measurements={write_measurements(cli.root / 'm.csv', [[1.03, 0.5]], [1.5])}", "noise.std=1e3")
    fields = np.load(cli.out / "fields.npz")
    np.testing.assert_allclose(fields["map"], 0.5 - fields["points"][:, 1], atol=1e-4)  # the prior's mean
    assert "no finished training run" in cli.refusal(
        "design", *with_model(cli, EXAMPLE.replace("Constant(1.0)", "Constant(2.0)"))
    )


OBSERVABLE = """import types
    return types.SimpleNamespace(problem=pde, B=hp.assemblePointwiseObservation(state, candidates)), prior"""


def test_an_observable_in_place_of_candidates(cli):
    plain = dinoed.load_problem("hippylib", with_model(cli, EXAMPLE)[1].partition("=")[2])
    with_model(cli, EXAMPLE.replace("return pde, prior, candidates", OBSERVABLE))
    wrapped = dinoed.load_problem("hippylib", cli.root / "layered.py")
    np.testing.assert_allclose(wrapped.candidates.points, plain.candidates.points, atol=1e-10)
    np.testing.assert_allclose(wrapped.model.solve(plain.prior.mean).values, plain.model.solve(plain.prior.mean).values)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (EXAMPLE.replace("1.8, 9", "2.8, 9"), "outside the mesh"),
        (
            EXAMPLE.replace("1.8, 9", "2.8, 9").replace("return pde, prior, candidates", OBSERVABLE),
            "its row of B is empty",
        ),
        ("def build():\n    raise KeyError('depth')\n", "layered.py, line 2: KeyError: 'depth'"),
        ("def build(:\n", "SyntaxError"),
        ("import os\nos.abort()\n", "died"),
        ("build = lambda: 3\n", "must define build()"),
    ],
    ids=["outside", "empty row", "exception", "syntax", "crash", "no model"],
)
def test_mistakes_in_a_users_model(cli, source, message):
    assert message in cli.refusal("train", *with_model(cli, source))


def test_doctor(cli):
    assert cli.run("doctor") == 0
    assert "compiled and assembled" in cli.output


@pytest.mark.skipif(not os.environ.get("DINOED_HIPPYFLOW"), reason="set DINOED_HIPPYFLOW to a clone of hIPPYflow")
def test_hippyflows_projectors_leave_out_as_little_as_ours(cli):
    cli.defaults = [*cli.defaults, "backend=fenics", f"backend.hippyflow={os.environ['DINOED_HIPPYFLOW']}"]
    cli.defaults += ["mesh.cells=12", "data.basis=48", "data.train=48", "accuracy.projection=true"]
    cli.defaults += ["reducer.input.rank=16", "reducer.output.rank=16"]
    for ours, theirs in (("dis_pca", "hippyflow_as"), ("kle_pca", "hippyflow_kle")):
        runs = cli.train(f"reducer={ours}"), cli.train("reducer=hippyflow", f"reducer.input.kind={theirs}")
        assert runs[1]["jacobian_projection_error"] == pytest.approx(runs[0]["jacobian_projection_error"], rel=0.2)


def test_missing_hippyflow(cli):
    assert "Add backend=fenics" in cli.refusal("train", "reducer=hippyflow")
    assert "Set backend.hippyflow" in cli.refusal("train", "reducer=hippyflow", "backend=fenics")
