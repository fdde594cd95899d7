"""Checks that stop once they are decided give the answers of those that take every sample."""

import numpy as np
import pytest
from linear_models import mixed
from pinned_studies import PINNED

import dinoed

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
