"""The search leaves local optima where a linearisation is no guide."""

import itertools

import numpy as np
import pytest
from support import QUICK_DESIGN

import dinoed
from dinoed.inference.criteria.registry import CRITERIA
from dinoed.models.sensing.channels import Channels
from dinoed.models.sensing.noise import Noise
from dinoed.placement.search.constraints import Constraints
from dinoed.placement.search.greedy import SwappingGreedy
from dinoed.placement.search.linearised import random_starts
from dinoed.placement.search.restarts import misleads, restart
from dinoed.placement.utilities.linear import LinearUtility
from dinoed.placement.utilities.utility import Utility


class Pairs(Utility):
    """Each sensor's own worth, on the diagonal, and what each pair adds."""

    def __init__(self, worth):
        super().__init__(CRITERIA["D"], Channels.plain(Noise(np.ones(len(worth)))), 1)
        self.worth = np.triu(worth)

    def extended(self, base, options, draws):
        return np.array([[self.worth[np.ix_([*base, *added], [*base, *added])].sum() for added in options]])


def search_of(worth, budget, **rules):
    return SwappingGreedy(Pairs(worth), Constraints(np.arange(len(worth), dtype=float)[:, None], budget, **rules))


def hidden_pair():
    worth = np.diag([5.0, 5.0, 4.0, 1.0, 1.0, 0.5])
    worth[3, 4] = 10.0
    return worth


def test_a_start_that_scores_worse_leads_to_the_best_design():
    search = search_of(hidden_pair(), 2)
    found = search.best([[3, 5]])
    assert (sorted(found[0]), found[1]) == ([0, 1], 10.0)
    optima = restart(search, found, [[1, 0], [0, 2], [3, 5], [5, 3]], 2)
    assert [(sorted(design), value) for design, value in optima] == [([3, 4], 12.0), ([0, 1], 10.0), ([0, 1], 10.0)]


@pytest.mark.parametrize("seed", range(5))
def test_enough_restarts_find_the_optimum_of_brute_force_within_the_constraints(seed):
    worth = np.random.default_rng(seed).exponential(size=(12, 12)) ** 2
    search = search_of(worth, 3, min_spacing=2.0, forbidden=[5])
    allowed = [list(each) for each in itertools.combinations(range(12), 3) if 5 not in each and min(np.diff(each)) > 1]
    optima = restart(search, search.best(), [], 40)
    assert all(sorted(design) in allowed for design, _ in optima)
    assert optima[0][1] == pytest.approx(max(map(search.value, allowed)))


def test_leads_are_shares_of_what_the_new_sensors_add():
    search = search_of(np.diag([1000.0, 10.0, 9.9, 9.0]), 1, installed=[0])
    found = search.best()
    assert [misleads(search, found, starts) for starts in ([[1], [2]], [[1], [3]])] == [False, True]


def test_a_small_unit_does_not_end_the_swapping():
    def reached(seed, unit, loops):
        worth = unit * np.random.default_rng(seed).exponential(size=(30, 30))
        return SwappingGreedy(Pairs(worth), search_of(worth, 5).constraints, loops=loops).improve(list(range(5)))[0]

    settings = {"unit": (1.0, 2), "small unit": (1e-9, 2), "one loop": (1.0, 1)}
    designs = {name: [reached(seed, *each) for seed in range(20)] for name, each in settings.items()}
    assert designs["small unit"] == designs["unit"] != designs["one loop"]


def test_a_large_problem_gets_no_random_starts():
    def starts(samples, count, budget):
        jacobians = np.random.default_rng(0).standard_normal((samples, count, 2))
        objective = LinearUtility(CRITERIA["D"], Channels.plain(Noise(np.ones(count))), jacobians, np.eye(2))
        return len(random_starts(objective, Constraints(np.arange(count, dtype=float)[:, None], budget)))

    assert [starts(4, 10, 2), starts(128, 800, 12)] == [16, 0]


def test_a_design_restarts_only_where_a_linearised_one_trails(trained, monkeypatch):
    problem, surrogate = dinoed.load_problem("diffusion", cells=6), dinoed.Surrogate.load(trained.metrics["checkpoint"])

    def searched(clearly, **options):
        monkeypatch.setattr("dinoed.placement.search.restarts.RESOLUTION", clearly)
        options |= {"race_samples": 0, "verify": False, "budget": 3, "min_spacing": 0.2, "stop_early": False}
        return dinoed.design(problem, surrogate, **QUICK_DESIGN | options).summary

    mild, off = searched(0.5), searched(-1.0, restarts=0)
    bent = searched(-1.0)
    assert mild["evaluations"] == off["evaluations"] < bent["evaluations"]
    assert bent["search_value"] >= mild["search_value"]
