"""Problems that break an assumption of some proposer. Each gets its true figure, or a doubt that names the cause."""

import itertools
import time
from types import SimpleNamespace

import numpy as np
import pytest
from linear_models import QUICK, LinearModel, mixed
from scipy import stats

import dinoed
from benchmarks.small_problems import Small
from dinoed.placement import proposals
from dinoed.placement.run import rounds
from dinoed.report.verdict import verdict
from dinoed.surrogate.samples import tally

BRIEF = {"samples": 16, "random_designs": 0, "eig_outer": 0}
GRID = np.linspace(-6, 6, 4801)
PRIOR = stats.norm.pdf(GRID) / stats.norm.pdf(GRID).sum()
NORMALS = dinoed.Parameters({"a": stats.norm(), "b": stats.norm()})


def removed_by(reading, goal, noise, prior=PRIOR):
    """The variance of a goal that one reading removes, by quadrature. Both are given on the grid."""
    data, step = np.linspace(reading.min() - 6 * noise, reading.max() + 6 * noise, 801, retstep=True)
    chances = stats.norm.pdf(data[:, None], reading, noise) * step
    return ((chances @ (prior * goal)) ** 2 / (chances @ prior + 1e-300)).sum() - (prior @ goal) ** 2


def black_box(function, count, prior=NORMALS):
    return dinoed.Problem.from_function(function, prior, np.arange(float(count)), vectorized=True)


def test_a_model_that_bends_in_a_fiftieth_of_the_prior_is_not_taken_for_linear():
    def outputs(m):
        spill = 0.1 * m[..., 1:] + 10 * (m[..., :1] - 2) * (m[..., :1].real > 2)
        return np.concatenate([m, spill], axis=-1)

    options = BRIEF | {"method": "prior_mean", "criterion": "forecast", "forecast": "f", "cheap_factor": 1}
    summary = dinoed.design(Small(outputs, 2, np.full(2, 0.1)).problem, budget=1, **options).summary
    spill = 10 * np.maximum(GRID - 2, 0)
    total = PRIOR @ spill**2 - (PRIOR @ spill) ** 2 + 0.01
    assert (summary["sensors"], summary["verification"]["confirmed"]) == ([1], False)
    assert summary["headline"]["removed"] == pytest.approx(0.01 / 1.01 / total, abs=0.03)


def alarms():
    return Small(lambda m: np.concatenate([0.05 * m, np.tanh((m - 0.2) / 0.005)], axis=-1), 2, np.full(4, 0.1))


@pytest.mark.parametrize("criterion", ["A_trace", "EIG"])
def test_steep_sensors_are_found_and_confirmed(criterion):
    result = dinoed.design(alarms().problem, budget=2, criterion=criterion, **BRIEF).result
    assert (sorted(result.sensors), result.verification.confirmed) == ([2, 3], True)
    assert result.headline.removed == pytest.approx(removed_by(np.tanh((GRID - 0.2) / 0.005), GRID, 0.1), abs=0.03)
    assert any("may go unseen" in reason for reason in verdict(result).reasons)


def test_a_criterion_that_cannot_see_them_says_so():
    check = dinoed.design(alarms().problem, budget=2, method="prior_mean", **BRIEF).result.verification
    assert "overlooks" in check.warning and "Use the criterion EIG" in check.warning


@pytest.mark.parametrize("aim", ["parameter", "forecast"])
def test_a_tail_that_the_truths_miss_is_not_promised(aim):
    """Even with no noise, the variance above the sensor's range would be left."""
    prior, top = dinoed.Parameters({"a": stats.lognorm(2.0)}), 500.0
    problem = dinoed.Problem.from_function(
        lambda p: np.column_stack([np.minimum(p["a"], top), p["a"]]), prior, [0.0], vectorized=True, forecasts=["f"]
    )
    keys = {"criterion": "A_trace"} if aim == "parameter" else {"criterion": "forecast", "forecast": "f"}
    summary = dinoed.design(problem, budget=1, noise=0.5, **keys).summary
    above = [np.exp(2 * k * k) * stats.norm.sf(np.log(top) / 2 - 2 * k) for k in range(3)]
    most = 1 - (above[2] - above[1] ** 2 / above[0]) / stats.lognorm(2.0).var()
    assert "Aim at the logarithm" in summary["verification"]["warning"]
    assert summary["headline"]["removed"] < most + summary["promise"]["within"]
    assert "beyond all the truths" in summary["parameters"]["a"]["doubt"]


def test_a_mildly_skewed_prior_is_confirmed_with_its_closed_form():
    problem = black_box(lambda p: np.log(p["k"])[:, None] * [1, 0.1], 2, dinoed.Parameters({"k": stats.lognorm(0.6)}))
    summary = dinoed.design(problem, budget=1, noise=0.3, criterion="A_trace").summary
    left = np.expm1(-1 / (0.6**-2 + 0.3**-2)) / np.expm1(-0.36)
    assert summary["verification"]["confirmed"] and summary["headline"]["removed"] == pytest.approx(1 - left, abs=0.04)


@pytest.mark.parametrize(("criterion", "noise"), [("EIG", 0.5), ("A_trace", 0.5), ("EIG", 0.2)])
def test_a_simulators_own_scatter_is_noise(criterion, noise):
    rows, own, rng = (
        np.array([[1, 0], [0, 1], [0, 0], [0, 0], [2, 0]]),
        np.array([0, 0.5, 3, 3, 4]),
        np.random.default_rng(0),
    )
    problem = black_box(
        lambda p: np.column_stack([p["a"], p["b"]]) @ rows.T + own * rng.standard_normal((len(p["a"]), 5)), 5
    )
    design = dinoed.design(problem, budget=2, noise=noise, criterion=criterion)
    exact = LinearModel(rows, np.hypot(own, noise)).value([0, 1], "D" if criterion == "EIG" else criterion)
    assert sorted(design.sensors) == [0, 1]
    assert design.value == pytest.approx(exact / 2 if criterion == "EIG" else exact, rel=0.05)
    assert any("counts as further noise" in warning for warning in design.summary["warnings"])


@pytest.mark.parametrize(("method", "sensor"), [("spread", 1), ("search", 3)])
def test_failed_runs_are_no_gain(method, sensor):
    def outputs(p):
        return np.where(np.abs(p["a"])[:, None] > 0.5, np.nan, np.column_stack([p["b"], p["b"], p["b"], p["a"]]))

    options = {"criterion": "A_goal", "goal": {"parameters": ["a"]}, "method": method}
    design = dinoed.design(black_box(outputs, 4), budget=1, noise=0.2, **options)
    inside = PRIOR * (np.abs(GRID) <= 0.5) / PRIOR[np.abs(GRID) <= 0.5].sum()
    assert (design.sensors, design.result.verification.confirmed) == ([sensor], method == "search")
    assert design.value == pytest.approx(removed_by(GRID, GRID, 0.2, inside) * (method == "search"), abs=0.004)


def test_a_design_that_removes_nearly_all_can_still_be_beaten():
    places = np.linspace(0, 1, 40)
    spectrum, modes = np.linalg.eigh(np.exp(-(np.subtract.outer(places, places) ** 2) / 0.08))
    model = LinearModel((modes * np.sqrt(spectrum.clip(0)))[:, -6:] * 1e3, np.ones(40))
    design = dinoed.design(model.problem, budget=8, criterion="A_trace", method="random", **QUICK)
    left, even = (6 - model.value(each, "A_trace") for each in (design.sensors, np.linspace(0, 39, 8).round()))
    assert 1.25 * even < left < 0.05 * 6
    assert "a fifth less" in design.result.verification.warning


def test_a_model_with_constant_outputs_gains_nothing():
    design = dinoed.design(black_box(lambda p: np.ones((len(p["a"]), 3)), 3), budget=2)
    assert (design.value, design.result.verification.confirmed) == (0, False)
    assert "No benefit" in design.result.verification.warning


def test_the_seed_of_the_models_draws_can_be_set():
    def first_draw(seed):
        return dinoed.design(mixed(0).problem, budget=1, data={"seed": seed}, **QUICK).readings[0].tolist()

    assert first_draw(1) == first_draw(1) != first_draw(2)


class Counting:
    def __init__(self, small):
        self.small, self.solves = small, 0
        self.problem = dinoed.Problem.from_model(self, small.problem.prior, small.problem.candidates)
        self.solves = 0

    def solve(self, parameter):
        self.solves += 1
        return self.small.solve(parameter)


def bent():
    return Counting(Small(lambda m: m + 0.05 * np.roll(m, 1, axis=-1) ** 2, 3, np.array([0.3, 0.5, 1.0])))


@pytest.mark.parametrize("measured", [False, True])
@pytest.mark.parametrize("method", ["prior_mean", "prior_samples", "ensemble", "spread"])
def test_the_limit_on_solves_holds_on_every_route(method, measured):
    for solves in 10, 150, 400:
        model, measurements = bent(), (np.zeros(1), [0.3]) if measured else None
        try:
            design = dinoed.run(
                model.problem, budget=1, method=method, solves=solves, measurements=measurements, samples=32
            )
            assert len(design.sensors) == 1
        except dinoed.DinoedError as error:
            assert solves < 400 and f"run.solves={solves} is too few" in str(error)
        assert model.solves <= solves


@pytest.mark.parametrize("method", ["prior_mean", "ensemble"])
def test_the_limit_on_time_holds_where_nothing_is_trained(method, monkeypatch):
    """The clock is one on which each solve takes a minute. A shard of samples is not cut."""
    model = bent()
    for module in tally, rounds, proposals:
        monkeypatch.setattr(module, "time", SimpleNamespace(time=lambda: 60.0 * model.solves))
    summary = dinoed.run(model.problem, budget=1, method=method, minutes=50).summary
    assert model.solves <= 50 + 2 * 32 + 8
    assert len(summary["sensors"]) == 1 and "run.minutes=50" in " ".join(summary["warnings"])


def test_the_first_search_stops_at_the_limit_with_an_allowed_design(monkeypatch):
    """The clock gains ten minutes whenever the search looks at it."""
    model, ticks = mixed(2), itertools.count()
    full = dinoed.run(model.problem, model.surrogate(), budget=4, **QUICK).summary
    monkeypatch.setattr(proposals, "time", SimpleNamespace(time=lambda: time.time() + 600 * next(ticks)))
    cut = dinoed.run(model.problem, model.surrogate(), budget=4, **QUICK).summary
    assert (cut["map_solves"]["search"], full["map_solves"]["search"] > 0) == (0, True)
    assert sorted(cut["sensors"]) == model.best(4)[1] and cut["verification"]["confirmed"]
