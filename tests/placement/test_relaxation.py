"""The relaxation's bound is above every design, by brute force; and it leads to sensors that work only in pairs."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linear_models import QUICK, LinearModel, mixed
from scipy import optimize

import dinoed
from dinoed.inference.criteria.forecast import ForecastVariance
from dinoed.inference.criteria.registry import CRITERIA
from dinoed.models.sensing.channels import Channels
from dinoed.models.sensing.noise import Noise
from dinoed.placement.search.constraints import Constraints
from dinoed.placement.search.linearised import linearised_design
from dinoed.placement.search.relaxation import relax
from dinoed.placement.utilities.linear import LinearUtility


def dense_value(name, jacobians, covariance, weight, readings):
    """From each model's posterior covariance. The last row of a Jacobian is the forecast's."""
    rows = jacobians[:, readings]
    after = np.linalg.inv(np.eye(5) + rows.mT @ np.linalg.solve(covariance[np.ix_(readings, readings)], rows))
    drop, forecast = np.eye(5) - after, jacobians[:, -1]
    values = {
        "D": -np.linalg.slogdet(after)[1],
        "EIG": -np.linalg.slogdet(after)[1] / 2,
        "A": np.einsum("nii->n", drop),
        "A_trace": np.einsum("ij,nji->n", weight, drop),
        "forecast": np.einsum("ni,nij,nj->n", forecast, drop, forecast),
    }
    return values[name].mean()


@given(
    st.integers(0, 10**6),
    st.sampled_from(["D", "EIG", "A", "A_trace", "forecast"]),
    st.sampled_from(["plain", "installed", "correlated", "series", "costs"]),
)
def test_no_design_exceeds_the_bound(seed, name, case):
    rng, each = np.random.default_rng(seed), 2 if case == "series" else 1
    jacobians = rng.standard_normal((3, 8 * each + 1, 5)) * 10 ** rng.uniform(-1, 1, (8 * each + 1, 1))
    distances = np.abs(np.subtract.outer(*[np.arange(8 * each + 1)] * 2))
    covariance = np.exp(-distances / 3) if case == "correlated" else np.eye(len(distances))
    noise = Noise.from_matrix(covariance) if case == "correlated" else Noise(np.ones(len(covariance)))
    channels, weight = Channels(noise, np.arange(8 * each).reshape(8, each)), np.diag(rng.random(5))
    criterion = ForecastVariance(8 * each, None, 1e3) if name == "forecast" else CRITERIA[name]
    installed, cost = (2,) * (case in ("installed", "correlated")), rng.integers(1, 4, 8).astype(float)
    rules = Constraints(
        rng.random((8, 2)),
        None if case == "costs" else 3,
        installed,
        cost=cost,
        max_cost=5.0 if case == "costs" else None,
    )

    def value(design):
        return dense_value(name, jacobians, covariance, weight, channels.table[[*installed, *design]].ravel())

    designs = [list(one) for size in range(1, 6) for one in itertools.combinations(range(8), size)]
    best = max(value(design) for design in designs if not rules.violations(design)) - value([])
    relaxed = relax(LinearUtility(criterion, channels, jacobians, weight), rules)
    assert relaxed.bound >= best * (1 - 1e-9)
    assert rules.violations(relaxed.rounded()) == rules.violations(relaxed.pruned()) == []


def test_the_bound_is_the_optimum_that_a_general_solver_finds():
    rows = np.random.default_rng(0).standard_normal((12, 5))

    def left(weights):
        return np.trace(np.linalg.inv(np.eye(5) + rows.T * weights @ rows))

    budget = {"type": "eq", "fun": lambda weights: weights.sum() - 4}
    theirs = optimize.minimize(left, np.full(12, 1 / 3), bounds=[(0, 1)] * 12, constraints=budget, tol=1e-12)
    utility = LinearUtility(CRITERIA["A_trace"], Channels.plain(Noise(np.ones(12))), rows[None], np.eye(5))
    assert relax(utility, Constraints(np.arange(12.0)[:, None], 4)).bound == pytest.approx(5 - theirs.fun, rel=2e-3)


@pytest.mark.parametrize(("pairs", "count", "weak"), [(1, 200, 0.02), (8, 600, 0.02), (3, 100, 0.05)])
def test_sensors_that_work_only_in_pairs_are_found(pairs, count, weak):
    """The first of a pair reads an unknown with a large offset, and the second the offset alone."""
    rows, own = np.zeros((count, 2 * pairs)), np.arange(pairs)
    rows[own, own], rows[own, pairs + own], rows[pairs + own, pairs + own] = 1.0, 30.0, 30.0
    rows[np.arange(2 * pairs, count), np.arange(count - 2 * pairs) % pairs] = weak
    weight = np.diag(np.repeat([1.0, 0.0], pairs))
    utility = LinearUtility(CRITERIA["A_goal"], Channels.plain(Noise(np.full(count, 0.05))), rows[None], weight)
    found = linearised_design(utility, Constraints(np.arange(float(count))[:, None], 2 * pairs), restarts=False)
    assert sorted(found.design) == list(range(2 * pairs))


@pytest.mark.parametrize("installed", [[], [0, 1]])
@pytest.mark.parametrize("criterion", ["D", "A_trace"])
def test_the_result_gives_the_bound_and_what_it_holds_under(criterion, installed, tmp_path):
    model = mixed(5)
    options = QUICK | {"budget": 3, "criterion": criterion, "installed": installed, "out": tmp_path}
    summary = dinoed.design(model.problem, method="prior_mean", **options).summary
    bound, before = summary["bound"], model.value(installed, criterion)
    assert bound["value"] >= model.best(3, criterion, installed)[0] and summary["bound_under"] == "exact"
    assert bound["gap"] == pytest.approx((bound["value"] - summary["value"]) / (summary["value"] - before))
    assert "no design at all is" in (tmp_path / "report.html").read_text()


def test_there_is_no_bound_without_jacobians_or_for_a_criterion_that_may_not_be_concave():
    draws = np.random.default_rng(0).standard_normal((40, 2))
    alarm = LinearModel(np.vstack([np.eye(2), [1, 1]]), np.ones(2), forecasts=[dinoed.Forecast("high", exceeds=1.0)])
    table = dinoed.design(dinoed.Problem.from_arrays(draws, draws), budget=1)
    limit = dinoed.design(alarm.problem, budget=1, criterion="forecast", forecast="high", **QUICK)
    assert table.summary["bound"] is limit.summary["bound"] is None
