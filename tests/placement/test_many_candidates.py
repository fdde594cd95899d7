"""Among very many candidates a few samples sift the options, and only the rest are linearised."""

import numpy as np
import pytest
from support import Linear

from dinoed.inference.criteria.determinant import Determinant
from dinoed.inference.laplace.evaluators import SurrogateEvaluator
from dinoed.models.sensing.channels import Channels
from dinoed.models.sensing.noise import Noise
from dinoed.placement.search.constraints import Constraints
from dinoed.placement.search.greedy import SwappingGreedy
from dinoed.placement.utilities.laplace_search import WarmLaplace
from dinoed.placement.utilities.linear import LinearUtility

COUNT, SAMPLES = 1200, 40


def test_the_sifted_step_finds_what_brute_force_does():
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((COUNT, 6)) + 0.5 * rng.standard_normal((SAMPLES, COUNT, 6))
    objective = LinearUtility(Determinant(), Channels.plain(Noise(np.ones(COUNT))), rows, np.eye(6))
    search = SwappingGreedy(objective, Constraints(rng.random((COUNT, 2)), 1, installed=(3,)), loops=0)
    pairs = np.stack([np.broadcast_to(rows[:, 3:4], rows.shape), rows], axis=2)
    values = np.linalg.slogdet(np.eye(2) + pairs @ pairs.swapaxes(2, 3))[1].mean(axis=0)
    assert search.best() == ([values.argmax()], pytest.approx(values.max()))
    assert search.evaluations < 0.6 * COUNT * SAMPLES


def test_the_surrogate_sifts_unless_every_candidate_is_to_be_solved():
    linear, std = Linear(COUNT), np.linspace(0.05, 0.2, COUNT)
    evaluator = SurrogateEvaluator(linear.surrogate(), linear.prior.mass)
    data = np.random.default_rng(1).standard_normal((SAMPLES, COUNT))
    noise = np.diag(std**2)
    values = [linear.criteria([7, sensor], noise)["D"] if sensor != 7 else 0 for sensor in range(COUNT)]
    for shortlist in (4, None):
        objective = WarmLaplace(Determinant(), Channels.plain(Noise(std)), evaluator, data)
        search = SwappingGreedy(objective, Constraints(linear.points, 1, installed=(7,)), shortlist, loops=0)
        assert search.best() == ([np.argmax(values)], pytest.approx(max(values), rel=1e-6))
        assert objective.map_count.solves == SAMPLES * (1 + (shortlist or COUNT - 1))
