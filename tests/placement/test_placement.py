"""Constraints always hold, and the search agrees with brute force."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from support import QUICK_DESIGN

import dinoed
from dinoed.inference.criteria.registry import CRITERIA
from dinoed.inference.laplace import map_point
from dinoed.inference.laplace.evaluators import PDEEvaluator, SurrogateEvaluator
from dinoed.inference.laplace.posterior import score
from dinoed.models.sensing.channels import Channels
from dinoed.models.sensing.noise import Noise
from dinoed.placement.search.baselines import random_design, spread_design
from dinoed.placement.search.constraints import Constraints
from dinoed.placement.search.greedy import SwappingGreedy
from dinoed.placement.utilities.laplace_search import WarmLaplace
from dinoed.placement.utilities.linear import LinearUtility


def linear(jacobians):
    _, count, size = jacobians.shape
    return LinearUtility(CRITERIA["D"], Channels.plain(Noise(np.ones(count))), jacobians, np.eye(size))


def allowed(rules, design):
    """Written again, without the product's checks."""
    pairs = [*itertools.combinations(design, 2), *itertools.product(design, rules.installed)]
    return (
        len(design) == (rules.count or len(design))
        and not set(design) & set(rules.forbidden)
        and all(
            a != b and np.linalg.norm(rules.points[a] - rules.points[b]) >= rules.min_spacing - 1e-9 for a, b in pairs
        )
        and rules.cost[list(design)].sum() <= (rules.max_cost or np.inf)
    )


@given(st.integers(0, 10**6), st.sampled_from([1, 2, 3, 4, None]), st.sampled_from([0, 0.25, 0.4, 0.6]), st.booleans())
def test_constraints_always_hold(seed, count, spacing, priced):
    rng = np.random.default_rng(seed)
    order, max_cost = rng.permutation(10).tolist(), float(rng.integers(3, 14)) if priced or not count else None
    fixed = tuple(order[: rng.integers(3)]), tuple(order[3 : 3 + rng.integers(4)])
    rules = Constraints(rng.random((10, 2)), count, *fixed, spacing, rng.integers(1, 6, 10).astype(float), max_cost)
    sizes = [count] if count else range(1, 7)
    feasible = [
        design for size in sizes for design in itertools.combinations(range(10), size) if allowed(rules, design)
    ]
    if not feasible:
        with pytest.raises(dinoed.DinoedError, match=r"design\."):
            rules.require_feasible()
        return
    objective = linear(rng.standard_normal((2, 10, 5)))
    design, value = SwappingGreedy(objective, rules).best()
    assert all(allowed(rules, found) for found in (design, spread_design(rules), random_design(rules, rng)))
    best = max(objective.value([*rules.installed, *other]) for other in feasible)
    assert value == pytest.approx(objective.value([*rules.installed, *design]))
    assert 0.8 * best <= value <= best + 1e-9  # a local search, so not always the optimum


def test_a_greedy_choice_that_would_leave_no_room_is_passed_over():
    rules = Constraints(np.array([[0.0], [0.6], [1.2]]), 2, min_spacing=1.0)
    objective = linear(np.diag([1.0, 9.0, 1.0])[None])
    assert sorted(SwappingGreedy(objective, rules).best()[0]) == [0, 2]


def test_a_better_start_gets_past_a_local_optimum():
    rules = Constraints(np.array([[0.0], [1.5], [3.0], [0.75], [2.25], [9.0]]), 3, min_spacing=1.0)
    objective = linear(np.diag([3, 3, 3, 3.2, 3.2, 0.1])[None])
    search = SwappingGreedy(objective, rules)
    assert (sorted(search.best()[0]), sorted(search.best([[0, 1, 5]])[0])) == ([3, 4, 5], [3, 4, 5])
    assert sorted(search.best([[0, 1, 2]])[0]) == [0, 1, 2]


@pytest.fixture(scope="module")
def nonlinear(trained):
    problem, rng = dinoed.load_problem("diffusion", cells=6), np.random.default_rng(0)
    noise, surrogate = Noise(np.full(50, 0.1)), dinoed.Surrogate.load(trained.metrics["checkpoint"])
    data = np.array([problem.model.solve(m).values for m in problem.prior.fluctuations(rng, 8).T]) + noise.draw(rng, 8)
    return problem, surrogate, noise, data


@pytest.mark.parametrize("criterion", ["A", "A_trace", "D", "EIG"])
def test_the_shortlist_loses_nothing_against_brute_force(nonlinear, criterion):
    problem, surrogate, noise, data = nonlinear
    evaluator, pairs = (
        SurrogateEvaluator(surrogate, problem.prior.mass),
        np.array(list(itertools.combinations(range(50), 2))),
    )
    values = score(evaluator, noise, pairs, data).criteria[criterion].mean(axis=0)
    found = [
        SwappingGreedy(
            WarmLaplace(CRITERIA[criterion], Channels.plain(noise), evaluator, data),
            Constraints(problem.candidates.points, 2),
            shortlist,
        ).best()
        for shortlist in (None, 16)
    ]
    assert sorted(found[0][0]) == sorted(found[1][0])
    assert found[1][1] == pytest.approx(values.max(), rel=0.01)


def test_map_points_match_a_general_optimiser(nonlinear):
    problem, _, _, data = nonlinear
    sensors, root = np.array([3, 17, 29, 44]), np.linalg.cholesky(problem.prior.covariance(np.eye(49)))
    found = score(PDEEvaluator(problem.model, problem.prior), Noise(np.full(50, 0.03)), sensors[None], data[:3], True)
    for values, ours in zip(data, found.details["map"][:, 0], strict=False):

        def residual(white, values=values):
            return np.concatenate([(problem.model.solve(root @ white).values - values)[sensors] / 0.03, white])

        theirs = optimize.least_squares(residual, np.zeros(49), ftol=1e-14, xtol=1e-14).x
        np.testing.assert_allclose(ours, root @ theirs, atol=2e-3)


def test_unconverged_map_solves_are_counted_and_shown(nonlinear, monkeypatch):
    monkeypatch.setattr(map_point, "MAX_STEPS", 1)
    summary = dinoed.design(*nonlinear[:2], budget=2, **QUICK_DESIGN).summary
    assert summary["map_solves"]["unconverged"] > 0
    assert any("did not converge" in warning for warning in summary["warnings"])
