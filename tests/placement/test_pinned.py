"""Seeded studies agree with what they gave when released."""

import json

import numpy as np
import pytest
from pinned_studies import PINNED, STUDIES, study

import dinoed
from dinoed.inference.laplace.evaluators import PDEEvaluator
from dinoed.inference.laplace.posterior import score
from dinoed.models.sensing.noise import Noise


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_agrees_with_its_released_result(name):
    """The search is the same. The judge may swap a sensor after it, and the reported figure has further samples."""
    pinned = json.loads((PINNED / "results.json").read_text())[name]
    numbers, summary = pinned["numbers"], study(name).summary
    assert summary["search_value"] == pytest.approx(numbers["search_value"], rel=1e-4)
    check = summary["verification"]
    assert pinned["sensors"] in [sorted(summary["sensors"]), *(sorted(rival["sensors"]) for rival in check["rivals"])]
    error = np.hypot(numbers["standard_error"], summary["standard_error"])
    assert summary["value"] == pytest.approx(numbers["value"], abs=3 * error)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["diffusion", "cdr2d"])
def test_a_run_with_default_settings_is_no_worse_than_its_release(name):
    pinned, problem = json.loads((PINNED / "runs.json").read_text())[name], dinoed.load_problem(name, cells=8)
    design = dinoed.run(problem, criterion=pinned["criterion"], budget=4)
    assert design.summary["verification"]["confirmed"]
    rng, noise = np.random.default_rng(5), Noise(np.full(len(problem.readings), problem.noise_std))
    fields = problem.prior.mean + problem.prior.fluctuations(rng, 128).T
    data = np.array([problem.model.solve(field).values for field in fields]) + noise.draw(rng, 128)
    designs = np.array([sorted(design.sensors), pinned["sensors"]])
    ours, theirs = (
        score(PDEEvaluator(problem.model, problem.prior), noise, designs, data).criteria[pinned["criterion"]].T
    )
    assert (ours - theirs).mean() >= -2.5 * (ours - theirs).std() / 128**0.5 - 1e-3 * theirs.mean()
