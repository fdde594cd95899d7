"""Every benchmark runs, at a tiny size, and fills its table."""

import importlib
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from fenics_support import needs_fenics
from modflow_support import needs_modflow
from support import REPOSITORY, SMALL

import dinoed
from benchmarks import tools
from benchmarks.__main__ import PARTS
from dinoed.surrogate.samples.tasks import Wanted
from dinoed.surrogate.samples.workspace import Workspace

pytestmark = pytest.mark.slow
TINY = [*SMALL, "mesh.coarse_cells=3", "design.eig_outer=0", "design.rivals=0"]
TINY += ["design.estimator=laplace", "design.outer=64", "design.inner=256", "design.verify_draws=64"]
TINY += ["run.first_samples=16", "run.first_steps=10", "run.minutes=0.5", "noise.std=0.5"]
SMALLER = {
    "wall_time": {"REPEATS": 1},
    "weighing": {"POOL": 2048, "TRUTHS": 32, "REPEATS": 1},
    "against_hippylib": {"SAMPLE_ROUNDS": 1, "ROUNDS": 1},
    "judge": {"PROBLEMS": 1, "FIRST_SEED": 0},
    "few_samples": {"FEW": (), "FOR_ACCURACY": ["data.coarse=16"]},
    "helmholtz": {"CASES": [(156, "defaults")]},
    "one_field": {"CANDIDATES": {"four": np.array([[0.2, 0.7], [0.5, 0.8], [0.9, 0.6], [0.4, 0.3]])}},
    "scaling": {"CELLS": (6,), "CANDIDATES": (20,), "WORKERS": (1,)},
    "velocity": {"CELLS": 4, "VELOCITY_CELLS": (12, 13)},
    "transient": {"CELLS": 16, "DIRECTIONS": 3},
    "mcmc": {"SIZES": {"gpCN": [0.7]}, "PILOT": 4, "FINALISTS": 1, "DRAWS": {"diffusion": 16}, "SOLVES": 400},
    "forecasts": {"CASES": [("middle", 1, 0.625)], "POOL": 4096, "OUTER": 1024},
    "fresh": {"SAMPLES": 8},
    "any_model": {"OUTER": 64, "INNER": 256, "OPTIONS": {"solves": 100, "first_steps": 100, "inner": 256, "outer": 64}},
    "location_finding": {"CAMPAIGNS": 2, "CANDIDATES": 50, "READINGS": 3},
    "leak": {
        "CELLS": 8,
        "WELLS": 2,
        "SAMPLES": 32,
        "PLAIN_SAMPLES": 32,
        "RUNS": 16,
        "TRUTHS": dict.fromkeys(["jacobians", "plain", "reweighted", "fixed"], 2),
        "TRAINING": {
            "trainer": {"steps": 10},
            "network": {"width": 16},
            "data": {"validation": 4, "basis": 4, "test": 0},
        },
        "DESIGN": {"verify": False, "inner": 512},
    },
    "table_of_runs": {"RUNS": 30, "TABLES": 1},
    "modflow": {"RUNS": 60},
}
NEEDS = dict.fromkeys(["against_hippylib", "transient", "mcmc"], needs_fenics) | {"modflow": needs_modflow}


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return tmp_path_factory.mktemp("bench")


def assert_filled(text):
    assert re.search(r"\d", text.splitlines()[-1]) or re.search(r"\| [^|]*\d", text)
    assert not re.search(r"\bnan\b", text)


@pytest.mark.parametrize("part", [pytest.param(part, marks=NEEDS.get(part, ())) for part in PARTS])
def test_a_part_of_make_bench(part, root, monkeypatch):
    module = importlib.import_module(f"benchmarks.{part}")
    monkeypatch.setattr(tools, "SIZES", TINY + ["mesh.cells=4"] * (part == "large_mesh"))
    for name, value in SMALLER["forecasts"].items():  # which the table of runs shares
        monkeypatch.setattr(f"benchmarks.forecasts.{name}", value)
    for name, value in {"SHARDS": 2, "FIELDS": 8, "TRIALS": 8}.items():
        monkeypatch.setattr(f"benchmarks.leak_reference.{name}", value)
    for name, value in SMALLER.get(part, {}).items():
        monkeypatch.setattr(module, name, value)
    assert_filled(module.run(root, *PARTS[part][:1]))


@needs_modflow
def test_the_large_modflow_grids(root, monkeypatch):
    modflow = importlib.import_module("benchmarks.modflow")
    monkeypatch.setattr(modflow, "GRIDS", ((2, 12),))
    assert_filled(modflow.run(root, "large"))


def test_brute_force_scores_match_the_closed_form_of_a_linear_model(tmp_path, monkeypatch):
    fresh, rng = importlib.import_module("benchmarks.fresh"), np.random.default_rng(0)
    matrix, scales, noise = np.array([[1.0, 0.5], [0.0, 1.0], [1.0, -1.0]]), np.array([1.0, 2.0]), 0.7
    prior = dinoed.GaussianPrior(np.array([3.0, -1.0]), scales**2)
    problem = dinoed.Problem.from_function(lambda unknown: matrix @ unknown, prior, np.arange(3.0))
    space, designs = Workspace(replace(problem, noise_std=noise), tmp_path), np.array([[0, 1], [1, 2]])
    monkeypatch.setattr("benchmarks.forecasts.POOL", 8192)
    values = space.samples("test", 4096, Wanted()).load("values")["values"]
    data = values + noise * rng.standard_normal(values.shape)
    posteriors = [np.linalg.inv(np.diag(scales**-2) + rows.T @ rows / noise**2) for rows in matrix[designs]]
    exact = {
        "A_trace": [np.trace(problem.prior.mass @ (np.diag(scales**2) - each)) for each in posteriors],
        "EIG": [np.log(np.prod(scales**2) / np.linalg.det(each)) / 2 for each in posteriors],
    }
    for criterion, expected in exact.items():
        scores = fresh.by_brute_force(space, criterion, designs, data)
        assert np.all(np.abs(scores.mean(axis=1) - expected) < 3 * scores.std(axis=1) / len(data) ** 0.5)


def test_make_reproduce(tmp_path, monkeypatch):
    reproduce = importlib.import_module("benchmarks.reproduce")
    jobs = reproduce.training_jobs("diffusion", [32], 1)
    firsts = {folder.partition("/")[0]: folder for folder in reversed(jobs)}.values()
    firsts = [*firsts, "size-diffusion/no_jacobian-32-0"]
    monkeypatch.setattr(reproduce, "training_jobs", lambda *_: {folder: jobs[folder] for folder in firsts})
    monkeypatch.setattr(reproduce, "CRITERIA", ["D"])
    monkeypatch.setattr(tools, "SIZES", [*TINY, "reducer.input.rank=8", "trainer.max_epochs=1"])
    assert_filled(reproduce.study_2d(tmp_path, "diffusion", [32], 1))
    assert len(list(tmp_path.glob("figures-diffusion/*.png"))) == 4


def test_the_study_of_regret(tmp_path, monkeypatch):
    regret = importlib.import_module("benchmarks.regret")
    monkeypatch.setattr(tools, "SIZES", [each for each in TINY if not each.startswith("data.train")])
    monkeypatch.setitem(
        regret.GRIDS, "diffusion", {"dino": ["data.train=8"], "few": [*regret.BASELINE, "data.train=8,16"]}
    )
    rows = [line for line in regret.study(tmp_path, "diffusion", 1).splitlines() if line.startswith("| ")]
    assert len(rows) == 2 + 3 and "design_regret" in rows[0]


def test_the_comparison_with_pyemu(tmp_path, monkeypatch):
    pest = importlib.import_module("benchmarks.pest")
    case = Path(REPOSITORY.parent / "shared/file-cases/pest-base-jacobian-ignored/clean/case.pst")
    if not case.exists():
        pytest.skip("the shared file cases are missing")
    monkeypatch.setattr(pest, "REPEATS", 1)
    theirs, ours = pest.run(pest.Task(case, "h08", 0.05, 1), tmp_path).split()[-3::2]
    assert theirs == ours
