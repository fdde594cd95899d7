"""The judge's benchmark: its truths against closed forms, its problems, and its bookkeeping."""

import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import dinoed
from benchmarks.small_problems import Small, complex_step, normal_points
from benchmarks.verdicts import truth
from benchmarks.verdicts.belief import quadrature_of
from benchmarks.verdicts.case import GOOD, PROPOSERS, Case, Task
from benchmarks.verdicts.catalogue import FAMILIES, case_of
from benchmarks.verdicts.closed_form import ClosedForm
from benchmarks.verdicts.long_search import LongSearch
from benchmarks.verdicts.marginals import Lognormal, Normal
from benchmarks.verdicts.outcomes import Outcome, outcome
from benchmarks.verdicts.report import mistakes, tables
from benchmarks.verdicts.statement import Simulator, arguments_of

MATRIX = np.random.default_rng(0).standard_normal((7, 3))  # six readings and a forecast
NOISE = np.array([0.3, 0.5, 1.0, 0.4, 2.0, 0.7])
QUICK = ("heavy", 1)  # a problem with a budget of one


def linear(criterion, matrix=MATRIX, noise=NOISE):
    task = Task(0, criterion, GOOD, True)
    matrix = matrix if task.has_forecast else matrix[:-1]
    return Case(task, lambda m: m @ matrix.T, (Normal(),) * matrix.shape[1], noise, 2, 2, matrix=matrix)


def one_sensor(function, marginal, **others):
    return Case(Task(0, "forecast", GOOD, True), function, (marginal,), np.ones(1), 1, **others)


def test_the_closed_form_is_the_textbook_posterior():
    stds, rows = np.array([2.0, 1.0, 0.5]), MATRIX[:6] / NOISE[:, None]
    case = replace(linear("A_trace"), marginals=tuple(map(Normal, stds)), installed=(0,))
    before, after = (np.linalg.inv(np.diag(stds**-2) + rows[read].T @ rows[read]) for read in ([0], [0, 2, 3]))
    exact = np.log(np.linalg.det(before) / np.linalg.det(after)) / 2, 1 - np.trace(after) / np.trace(before)
    assert ClosedForm(case).worth([2, 3]) == pytest.approx(exact)


@pytest.mark.parametrize("criterion", ["A_trace", "A_goal", "forecast", "EIG"])
def test_the_quadrature_and_the_additions_match_the_closed_form(criterion):
    case = linear(criterion)
    quadrature, form = quadrature_of(case), ClosedForm(case)
    for design in [(1,), (0, 4), (0, 1, 3)]:
        assert quadrature.worth(design) == pytest.approx(form.worth(design), rel=0.005)
    assert form.additions([0, 4])[3] == pytest.approx(form.gain([0, 4, 3]) - form.gain([0, 4]))


def test_the_determinant_is_twice_the_information_of_a_linear_model():
    case = linear("D")
    assert Small(case.function, 3, NOISE).determinant([0, 3]) == pytest.approx(2 * ClosedForm(case).gain([0, 3]))


def test_scatter_counts_as_noise():
    case, scatter = linear("EIG"), np.array([1.0, 0, 0, 3.0, 0, 0])
    exact = ClosedForm(replace(case, noise=np.hypot(NOISE, scatter))).worth((0, 3))
    assert quadrature_of(replace(case, scatter=scatter)).worth((0, 3)) == pytest.approx(exact, rel=0.005)


def test_a_next_batch_gains_from_the_measurements_on():
    case = linear("A_trace")
    exact = ClosedForm(replace(case, installed=(0, 1))).worth((2, 3))
    assert quadrature_of(replace(case, measured={0: 0.4, 1: -1.0})).worth((2, 3)) == pytest.approx(exact, rel=0.005)


def test_the_variance_that_failures_cut_off_is_no_gain():
    """One sensor reads the first parameter, and the model fails in the tails of the second."""
    case = replace(linear("A_trace", np.eye(2), np.ones(1)), fails_in=lambda m: np.abs(m[..., 1]) > 0.5)
    exact = np.log(2) / 2, 0.5 / (1 + stats.truncnorm(-0.5, 0.5).var())
    assert quadrature_of(case).worth((0,)) == pytest.approx(exact, rel=0.005)


@pytest.mark.parametrize("log_std", [0.4, 1.5, 2.3])
def test_a_heavy_tail_holds_all_its_variance(log_std):
    def function(k):
        return np.concatenate([3 * np.log(k), k], axis=-1)

    case = one_sensor(function, Lognormal(log_std), cover=(log_std, (1.3 + 0.6 * log_std**2) ** 0.5))
    after = 1 / (log_std**-2 + 9)  # the posterior variance of the logarithm
    exact = np.log(log_std**2 / after) / 2, 1 - np.expm1(-after) / np.expm1(-(log_std**2))
    assert quadrature_of(case).worth((0,)) == pytest.approx(exact, rel=0.005)


def test_a_rare_event_holds_all_its_variance():
    """The sensor reads 4 m, and the forecast is whether m exceeds a threshold, which it does in 0.5 % of the prior."""
    chance, data = 0.005, np.linspace(-8, 8, 2001)  # in their own standard deviations
    threshold = stats.norm.isf(chance)
    case = one_sensor(lambda m: np.concatenate([4 * m, m > threshold], axis=-1), Normal(), cover=(0.0, 1.4))
    posterior = stats.norm.sf(threshold, 4 * data / 17**0.5, 17**-0.5)
    exact = np.average((posterior - chance) ** 2, weights=stats.norm.pdf(data)) / (chance * (1 - chance))
    assert quadrature_of(case).worth((0,)).removed == pytest.approx(exact, rel=0.01)


def test_a_precise_alarm_tells_the_sign():
    case = one_sensor(lambda m: np.concatenate([10.3 * np.sign(m), m], axis=-1), Normal())
    assert quadrature_of(case).worth((0,)) == pytest.approx((np.log(2), 2 / np.pi), rel=0.005)


@pytest.mark.parametrize("criterion", ["A_goal", "EIG"])
def test_the_long_search_finds_the_best_of_all_designs(criterion):
    form = ClosedForm(linear(criterion, np.random.default_rng(1).standard_normal((13, 6)), np.full(12, 0.2)))
    best = max(itertools.combinations(range(1, 12), 4), key=form.gain)
    assert LongSearch(form, list(range(1, 12)), 4).best(300) == list(best)


def test_the_long_search_finds_a_pair_among_hundreds():
    matrix = np.tile([0.02, 0.0], (301, 1))
    matrix[[17, 203]] = [[1, 30], [0, 30]]
    form = ClosedForm(replace(linear("A_goal", matrix, np.full(300, 0.05)), goal=1))
    assert LongSearch(form, list(range(300)), 2).best(300) == [17, 203]


@pytest.mark.parametrize("name", FAMILIES)
def test_a_few_seeds_in_a_row_cover_the_criteria_and_the_proposers(name):
    tasks, family = [case_of(name, seed).task for seed in range(9)], FAMILIES[name]
    assert {task.proposer for task in tasks} == set(family.proposers) <= set(PROPOSERS)
    assert {task.criterion for task in tasks} == set(family.criteria)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_derivatives_are_those_of_the_values(name):
    case = case_of(name, 0)
    point, direction = case.parameters(normal_points(2, len(case.marginals), 0))
    ahead, behind = (case.function(point + step * direction) for step in (1e-6, -1e-6))
    slopes = complex_step(case.function, point)[1] @ direction
    assert slopes == pytest.approx((ahead - behind) / 2e-6, rel=1e-3, abs=1e-7)


def test_the_simulator_scatters_and_fails_as_its_case_says():
    case = replace(linear("forecast"), scatter=NOISE, failure_rate=0.1, fails_in=lambda m: m[..., 0] > 0)
    points = normal_points(4096, 3, 0)
    errors = Simulator(case).values(points) - case.function(points)
    assert np.isnan(errors).any(axis=1).mean() == pytest.approx(0.55, abs=0.02)
    assert np.nanstd(errors, axis=0) == pytest.approx([*NOISE, 0], rel=0.1)
    with pytest.raises(dinoed.SolveError):
        Simulator(case).solve(np.ones(3))


@pytest.mark.parametrize("name", ["heavy", "large"])
def test_a_good_surrogate_follows_its_model(name):
    case = next(case for seed in range(9) if (case := case_of(name, seed)).task.proposer == GOOD)
    scores = normal_points(64, len(case.marginals), 5)
    inputs = scores if case.matrix is None else case.parameters(scores)  # a surrogate takes a named scalar's score
    errors = arguments_of(case, 0)["surrogate"].predict(inputs) - case.of_scores(scores)[:, : len(case.noise)]
    assert np.median(np.abs(errors) / case.noise) < 0.3


def test_a_truth_is_computed_once(tmp_path, monkeypatch):
    first = truth.truth_of(*QUICK, tmp_path)
    monkeypatch.setattr(truth, "quadrature_of", None)
    assert truth.truth_of(*QUICK, tmp_path).scores == first.scores


def test_a_design_is_measured_against_the_best_and_its_promise_against_the_truth(monkeypatch):
    known = truth.truth_of(*QUICK)
    monkeypatch.setattr("benchmarks.verdicts.outcomes.arguments_of", lambda *_: {})
    worst = min(([sensor] for sensor in known.case.free), key=known.score)

    def answering(sensors, extra):
        summary = {"sensors": sensors, "headline": {"removed": known.score(sensors).removed + extra}}
        summary["verification"] = {"confirmed": True, "doubts": []}
        product = SimpleNamespace(design=lambda: SimpleNamespace(summary=summary))
        monkeypatch.setattr("benchmarks.verdicts.outcomes.dinoed", product)
        return outcome(*QUICK)

    assert answering(known.best, 0.04).is_good
    assert not answering(known.best, 0.06).is_good
    assert answering(worst, 0).behind == pytest.approx(known.score(known.best).gain / known.score(worst).gain - 1)


def test_an_exception_is_recorded_and_shown(monkeypatch):
    def failing(**_):
        raise RuntimeError("out of order")

    monkeypatch.setattr("benchmarks.verdicts.outcomes.dinoed", SimpleNamespace(design=failing))
    found = outcome(*QUICK)
    assert not found.is_good and not found.confirmed
    assert "| heavy | 1 | 0 | 0 | 0 | 0 | 1 |" in tables([found])
    assert "RuntimeError: out of order" in mistakes([found])[0]


def test_the_tables_count_both_kinds_of_wrong_verdict():
    right = Outcome("mild", 0, "A_trace", GOOD, True, [0], 1.0, confirmed=True)
    outcomes = [right, right, replace(right, confirmed=False), replace(right, left_over=0.3)]
    outcomes.append(replace(right, behind=0.06, confirmed=False))
    assert "| all | 5 | 3 | 2 (67 %) | 3 | 1 (33.3 %) | 0 |" in tables(outcomes)
    assert [line.partition(":")[0] for line in mistakes(outcomes)] == ["good and unconfirmed", "bad and confirmed"]
