"""The paired comparison keeps its error rate, and stopping early gives the answers of taking every sample."""

import numpy as np
import pytest
from linear_models import mixed
from pinned_studies import PINNED

import dinoed
from dinoed.inference.laplace.evaluators import SurrogateEvaluator
from dinoed.placement.comparison import ERROR_RATE, Means
from dinoed.placement.judge.estimator import Estimator, Stage

SIZES = {"budget": 3, "samples": 64, "verify_samples": 32, "eig_outer": 0, "race_samples": 0, "random_designs": 40}
SIZES |= {"verify_draws": 256, "pde_draws": 256}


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


def test_intervals_keep_their_error_rate():
    table = np.random.default_rng(0).standard_normal((20_000, 8))
    table[::2, 0] = np.nan
    assert (Means.of(table).upper < 0).mean() == pytest.approx(ERROR_RATE, rel=0.15)
    assert (Means.of(table).lower > 0).mean() == pytest.approx(ERROR_RATE, rel=0.15)
    lucky = (Means.of(table, picked_from=10).lower > 0).reshape(-1, 10).any(axis=1)
    assert lucky.mean() == pytest.approx(ERROR_RATE, rel=0.4)


class Fixed:
    def __init__(self, table):
        self.table = table

    def scored(self, designs):
        return 0


def first_of(scorer, count):
    return scorer.table[:, :count]


@pytest.mark.parametrize(("scatter", "error"), [(0.1, 0.04), (5.0, 0.25)], ids=["close", "useless"])
def test_a_biased_surrogate_steadies_the_mean_and_does_not_move_it(scatter, error):
    rng = np.random.default_rng(0)
    truth, own = rng.standard_normal((2000, 16)), 3 + np.hypot(1, scatter) * rng.standard_normal((2000, 1024))
    control = Fixed(3 + truth + scatter * rng.standard_normal(truth.shape))
    means = Estimator(Stage(Fixed(truth), 16, 16), Stage(Fixed(own), 1024, 1024), control).means(first_of)
    assert abs(means.value.mean()) < 3 * error / 2000**0.5
    assert [means.value.std(), means.error.mean()] == pytest.approx([error, error], rel=0.1)


def test_only_the_open_rows_get_further_samples():
    table = np.random.default_rng(0).normal([[5], [0.15], [0]], 1, (3, 4096))
    estimator = Estimator(Stage(Fixed(table), 16, 4096))

    def at_look(rows, look):
        return estimator.means(lambda scorer, count: first_of(scorer, count)[rows], look=look)

    clear, near, tied = estimator.until(at_look, 3, lambda means: means.lower <= 0.05).samples
    assert clear == 16 < near < tied == 4096


@pytest.mark.parametrize("method", ["search", "prior_mean"])
def test_a_nonlinear_study_agrees_with_the_one_on_every_sample(method):
    problem = dinoed.load_problem("diffusion", cells=6)
    surrogate = dinoed.Surrogate.load(PINNED / "checkpoint.npz") if method == "search" else None
    options = SIZES | {"method": method, "criterion": "A_trace", "verify_samples": 64, "pde_random_designs": 4}
    early, full = (dinoed.design(problem, surrogate, stop_early=stop, **options).summary for stop in (True, False))
    assert early["sensors"] == full["sensors"]
    assert early["map_solves"]["total"] < full["map_solves"]["total"]
    assert early["headline"]["removed"] == pytest.approx(
        full["headline"]["removed"], abs=0.02 if not surrogate else 0.003
    )
    ours, theirs = early["baselines"]["random"], full["baselines"]["random"]
    assert ours["difference"] == pytest.approx(theirs["difference"], abs=3 * ours["difference_standard_error"])


def test_a_surrogate_that_is_far_off_gets_no_race():
    model = mixed(4)
    surrogates = model.surrogate(), model.surrogate(bias=5 * model.noise)
    designs = [dinoed.design(model.problem, each, **SIZES | {"race_samples": 16}) for each in surrogates]
    assert [each.summary["race_samples"] for each in designs] == [16, 0]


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


def test_each_quantity_has_one_figure():
    problem, surrogate = dinoed.load_problem("diffusion", cells=6), dinoed.Surrogate.load(PINNED / "checkpoint.npz")
    summary = dinoed.design(problem, surrogate, **SIZES | {"budget": 4, "method": "spread", "eig_outer": 64}).summary
    linear, row = summary["linearisation"], summary["baselines"]["prior_mean"]
    others = summary["verification"]["pde"], summary["criteria"]["D"], summary["curve"][-1], linear["chosen"]
    assert [each["value"] for each in others] == pytest.approx([summary["value"]] * 4, rel=1e-12)
    assert row["value"] == pytest.approx(linear["delivered"]["value"]) == summary["value"] - row["difference"]
    assert summary["curve"][-1]["variance_removed"] == pytest.approx(summary["headline"]["removed"])
    assert summary["eig_bounds"]["chosen"]["laplace"] == pytest.approx(summary["criteria"]["EIG"]["value"])
    assert (row["difference"] < 0, row["tie"], linear["tie"]) == (True, False, False)


@pytest.mark.parametrize("estimator", ["laplace", "sampling"])
def test_the_smallest_sizes_give_a_design(estimator):
    problem, surrogate = dinoed.load_problem("diffusion", cells=6), dinoed.Surrogate.load(PINNED / "checkpoint.npz")
    sizes = dict.fromkeys(["samples", "verify_samples", "verify_draws", "outer", "race_samples", "eig_inner"], 2)
    sizes |= {"inner": 16, "eig_outer": 1, "random_designs": 8, "budget": 2}
    summary = dinoed.design(problem, surrogate, criterion="A_trace", estimator=estimator, **sizes).summary
    assert (len(summary["sensors"]), summary["verification"]["confirmed"]) == (2, False)
