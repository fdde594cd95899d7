"""Checks that stop once they are decided give the answers of those that take every sample."""

import numpy as np
import pytest
from linear_models import mixed
from pinned_studies import PINNED

import dinoed
from dinoed.inference.criteria.registry import CRITERIA
from dinoed.inference.laplace.evaluators import SurrogateEvaluator
from dinoed.models.sensing.channels import Channels
from dinoed.models.sensing.noise import Noise
from dinoed.placement.search.objectives import SurrogateObjective
from dinoed.placement.pde_scorer import PDEScorer

SIZES = {"budget": 3, "samples": 64, "verify_samples": 32, "eig_outer": 0, "race_samples": 0, "random_designs": 40}


def test_random_designs_have_their_closed_form_values():
    model = mixed(4)
    early, full = (
        dinoed.design(model.problem, model.surrogate(), stop_early=stop, **SIZES).summary for stop in (True, False)
    )
    assert (early["verification"]["samples"], full["verification"]["samples"]) == (8, 32)
    assert early["verification"]["confirmed"]
    assert early["map_solves"]["total"] < full["map_solves"]["total"]
    for key in ("values", "value", "variance_removed", "best", "beaten"):
        np.testing.assert_allclose(early["baselines"]["random"][key], full["baselines"]["random"][key], rtol=1e-6)


def test_a_surrogate_that_misleads_is_judged_on_every_sample():
    model = mixed(3)
    best = model.best(3)[1]
    blind = model.surrogate(model.jacobian * ~np.isin(np.arange(12), best)[:, None])
    design = dinoed.design(model.problem, blind, **SIZES)
    check = design.summary["verification"]
    assert (sorted(design.sensors), check["samples"], check["confirmed"]) == (best, 32, False)


@pytest.mark.parametrize("method", ["search", "prior_mean"])
def test_a_nonlinear_study_agrees_with_the_one_on_every_sample(method):
    problem = dinoed.load_problem("diffusion", cells=6)
    surrogate = dinoed.Surrogate.load(PINNED / "checkpoint.npz") if method == "search" else None
    options = SIZES | {"method": method, "criterion": "A_trace", "verify_samples": 64, "pde_random_designs": 4}
    early, full = (dinoed.design(problem, surrogate, stop_early=stop, **options).summary for stop in (True, False))
    assert early["sensors"] == full["sensors"]
    assert early["headline"]["samples"] < full["headline"]["samples"]
    assert early["headline"]["removed"] == pytest.approx(
        full["headline"]["removed"], abs=0.02 if not surrogate else 0.003
    )
    ours, theirs = early["baselines"]["random"], full["baselines"]["random"]
    assert ours["difference"] == pytest.approx(theirs["difference"], abs=3 * ours["difference_standard_error"])


@pytest.mark.parametrize("criterion", ["D", "A_trace", "EIG"])
def test_a_swap_that_drops_trailing_candidates_finds_the_best_of_all(criterion):
    problem, surrogate = dinoed.load_problem("diffusion", cells=6), dinoed.Surrogate.load(PINNED / "checkpoint.npz")
    rng, noise = np.random.default_rng(0), Noise(np.full(50, 0.1))
    data = surrogate.predict(problem.prior.fluctuations(rng, 64).T) + noise.draw(rng, 64)
    evaluator = SurrogateEvaluator(surrogate, problem.prior.mass)
    early, full = (SurrogateObjective(CRITERIA[criterion], Channels.plain(noise), evaluator, data) for _ in range(2))
    for base in ([4, 49], [0, 24, 33]):
        options = np.setdiff1d(np.arange(50), base)
        staged, exact = early.evaluate_for_best(base, options), full.evaluate(base, options)
        assert (staged.argmax(), staged.max()) == (exact.argmax(), pytest.approx(exact.max(), rel=1e-9))
    assert early.effort.map_solves < 0.6 * full.effort.map_solves


def test_a_surrogate_that_is_far_off_gets_no_race_and_no_confirmation():
    model = mixed(4)
    options = SIZES | {"race_samples": 16}
    biased = model.surrogate(bias=5 * model.noise)
    good, early, full = (
        dinoed.design(model.problem, surrogate, stop_early=stop, **options).summary
        for surrogate, stop in ((model.surrogate(), True), (biased, True), (biased, False))
    )
    assert [each["race_samples"] for each in (good, early, full)] == [16, 0, 16]
    assert not early["verification"]["confirmed"]


def test_a_network_in_single_precision_keeps_large_offsets():
    model = mixed(4)
    shifted = model.rescaled(np.ones(12), 1e9 * model.noise)
    evaluator = SurrogateEvaluator(shifted.surrogate(), shifted.problem.prior.mass, single=True)
    points = np.random.default_rng(0).standard_normal((5, model.size))
    values, rows = evaluator.linearise_all(evaluator.tensor(points))
    np.testing.assert_allclose(
        (values.numpy() - shifted.offset) / model.noise, points @ model.jacobian.T / model.noise, atol=1e-3
    )
    np.testing.assert_allclose(rows[0].numpy(), model.jacobian, rtol=1e-5)


def test_the_figures_of_two_designs_differ_by_their_paired_lead(monkeypatch):
    """Whichever samples each would be most precise on alone: here only the chosen design's level takes the guide's."""
    best_lead, chosen = PDEScorer.best_lead, []

    def guided_for_one(scorer, design, other, criterion=None):
        chosen[:] = chosen or design
        is_guided = other is not None or set(design) == set(chosen)
        return best_lead(scorer, design, other, criterion) if is_guided else scorer.lead(design, other, criterion)

    monkeypatch.setattr(PDEScorer, "best_lead", guided_for_one)
    problem, surrogate = dinoed.load_problem("diffusion", cells=6), dinoed.Surrogate.load(PINNED / "checkpoint.npz")
    result = dinoed.design(problem, surrogate, **SIZES | {"budget": 4, "method": "spread", "verify_samples": 8}).result
    check = result.linearisation
    assert check.chosen.value - check.delivered.value == pytest.approx(check.lead.value, abs=1e-12)
    assert check.lead.value < 0
