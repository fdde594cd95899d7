"""Candidates that may be chosen again, against all multisets of a linear-Gaussian problem."""

import itertools

import numpy as np
import pytest

import dinoed

ROWS = np.array([[1.0, 0.0], [0.0, 0.4], [0.3, 0.3], [0.1, -0.1]])
NOISE = 0.8


class Linear:
    def solve(self, parameter):
        return dinoed.DenseSolution(ROWS @ parameter, ROWS)


def problem(cost=None):
    candidates = dinoed.Sensors(np.arange(4.0)[:, None], cost=cost)
    return dinoed.Problem.from_model(Linear(), dinoed.GaussianPrior(np.zeros(2), np.ones(2)), candidates)


def removed(design):
    rows = ROWS[list(design)] / NOISE
    return 2 - np.trace(np.linalg.inv(np.eye(2) + rows.T @ rows))


def designed(problem, **options):
    quick = {"samples": 4, "verify_samples": 8, "pde_random_designs": 2}
    return dinoed.design(problem, noise=NOISE, criterion="A_trace", repeats=True, **quick | options)


@pytest.mark.parametrize("method", ["search", "prior_mean"])
def test_the_best_multiset_is_found_and_confirmed(method, tmp_path):
    design = designed(problem(), budget=6, method=method, own=[0, 0, 0, 0, 0, 2], out=tmp_path)
    best = max(itertools.combinations_with_replacement(range(4), 6), key=removed)
    assert sorted(design.sensors) == list(best) and len(set(best)) < 4
    assert design.value == pytest.approx(removed(best)) and design.summary["verification"]["confirmed"]
    assert design.summary["baselines"]["own"]["value"] == pytest.approx(removed([0, 0, 0, 0, 0, 2]))
    assert len((tmp_path / "sensors.csv").read_text().splitlines()) == 7


def test_a_measured_candidate_can_be_read_again_at_its_usual_noise():
    taken = np.array([[1.0], [1.0]]), np.array([0.2, 0.4])
    design = designed(problem(), budget=3, method="prior_mean", measurements=taken)
    best = max(itertools.combinations_with_replacement(range(4), 3), key=lambda new: removed([1, 1, *new]))
    assert sorted(design.sensors) == list(best) and 1 in best
    assert design.value == pytest.approx(removed([1, 1, *best]))


def test_every_repeat_is_paid_for():
    cost = np.array([3.0, 1.0, 1.0, 1.0])
    design = designed(problem(cost), budget=4, max_cost=6, method="prior_mean")
    allowed = [each for each in itertools.combinations_with_replacement(range(4), 4) if cost[list(each)].sum() <= 6]
    assert sorted(design.sensors) == list(max(allowed, key=removed)) and design.summary["cost"] <= 6


def test_repeats_are_refused_where_their_noise_would_be_shared():
    with pytest.raises(dinoed.DinoedError, match="independent noise"):
        dinoed.design(problem(), noise={"kernel": "exponential", "length": 1.0}, repeats=True, method="prior_mean")
