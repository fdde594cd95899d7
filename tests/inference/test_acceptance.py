"""Each move's acceptance ratio against Metropolis–Hastings written out with SciPy's densities.

The kernel is wrong in every part: its subspace lacks a parameter that the data see, its references are arbitrary and
overlap, and its surrogate is noise. So no term of a ratio vanishes.
"""

import numpy as np
import pytest
from mcmc_models import Formula, curved
from scipy import special, stats

from dinoed.inference.mcmc import dynamics, kernel
from dinoed.inference.mcmc.guide import Features
from dinoed.inference.mcmc.reference import Reference
from dinoed.inference.mcmc.subspace import Subspace
from dinoed.inference.mcmc.target import Data, ExactMisfit
from dinoed.models.sensing.noise import Noise

MODEL = Formula(curved, 3, size=4)
NETWORK = MODEL.untrained()
VALUES = np.array([1.5, 0.2])
SUBSPACE = Subspace(np.eye(4, 2), np.eye(4, 2))
REFERENCES = (
    Reference(np.array([0.5, 0.0]), np.diag([0.3, 0.5]), 0.0),
    Reference(np.array([-0.3, -0.6]), np.array([[0.8, 0.0], [0.3, 0.7]]), -1.0),
)
GAUSSIANS = [stats.multivariate_normal(each.centre, each.factor @ each.factor.T) for each in REFERENCES]


def sampler(values, guided):
    data = Data(values, Noise(np.ones(2)), np.arange(2), None)
    features = Features(NETWORK, SUBSPACE, data)
    return kernel.Kernel(SUBSPACE, REFERENCES, features, 0.3 * features.trained, guided), ExactMisfit(
        MODEL.problem, data
    )


def log_normal(*vectors):
    return stats.norm.logpdf(np.concatenate(vectors)).sum()


def log_likelihood(shift):
    return log_normal(curved(shift) - VALUES)


def log_share(mode, shift):
    weighted = [each.log_mass + density.logpdf(shift[:2]) for each, density in zip(REFERENCES, GAUSSIANS, strict=True)]
    return special.log_softmax(weighted)[mode]


@pytest.fixture
def calls(monkeypatch):
    """The arguments and results of the parts of a move, by name. Every proposal is accepted."""
    seen = {}

    def watch(module, name, function=None):
        function = function or getattr(module, name)

        def watched(*arguments):
            result = function(*arguments)
            seen.setdefault(name, []).append((arguments, result))
            return result

        monkeypatch.setattr(module, name, watched)

    watch(kernel, "_accepts", lambda rng, log_ratio: True)
    watch(kernel, "_own_mode")
    watch(kernel, "fly")
    watch(dynamics, "_kick")
    return seen


def ratios(calls):
    return [log_ratio for (_, log_ratio), _ in calls["_accepts"]]


def moved(calls, guided, seed):
    """The start and the end of a move, its mode, and the velocities before and after its trajectory."""
    (moves, target), rng = sampler(VALUES, guided), np.random.default_rng(seed)
    state = kernel.init(moves, target, 0.6 * rng.standard_normal(4))
    end, info = kernel._move(moves, target, state, rng, SUBSPACE.draw_rests(target.prior, rng, 1)[0])
    (locate, reference, start, *before, size, steps), flight = calls["fly"][0]
    after = calls["_kick"][-1][1][:2]

    back = dynamics.fly(locate, reference, flight.end, -after[0], -after[1], size, steps)
    np.testing.assert_allclose(back.end.coordinates, start.coordinates, atol=1e-9)  # it is its own way back
    np.testing.assert_allclose(back.end.rest, start.rest, atol=1e-9)
    return state.point.shift, end.shift, info.mode, before, after


@pytest.mark.parametrize("seed", range(6))
def test_a_move_by_the_pde(calls, seed):
    start, end, mode, before, after = moved(calls, 0.0, seed)

    def joint(shift, velocities):
        return log_likelihood(shift) + log_normal(shift, *velocities) + log_share(mode, shift)

    assert ratios(calls) == pytest.approx([joint(end, after) - joint(start, before)], abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_a_move_by_the_surrogate(calls, seed):
    """The rest turns as in pCN, which leaves its prior out of the ratio."""
    start, end, mode, before, after = moved(calls, 1.0, seed)

    def guessed(shift):
        return log_normal(0.3 * (NETWORK.predict(shift[None])[0] - VALUES))

    def joint(shift, velocities):
        return guessed(shift) + log_normal(shift[:2], *velocities) + log_share(mode, shift)

    first = joint(end, after) - joint(start, before)
    second = (log_likelihood(end) - guessed(end)) - (log_likelihood(start) - guessed(start))
    assert ratios(calls) == pytest.approx([first, second], abs=1e-6)  # the network predicts in single precision


@pytest.mark.parametrize("seed", range(6))
def test_a_jump(calls, seed):
    """It carries one Gaussian into the other, so the ratio of their densities is its Jacobian."""
    (moves, target), rng = sampler(VALUES, 0.0), np.random.default_rng(seed)
    start = kernel.init(moves, target, 0.6 * rng.standard_normal(4)).point
    end, _, _ = kernel._jump(moves, target, start, rng)
    ((_, (mode, _)),) = calls["_own_mode"]

    def weight(shift, mode):
        return log_likelihood(shift) + log_normal(shift) + log_share(mode, shift) - GAUSSIANS[mode].logpdf(shift[:2])

    assert ratios(calls) == pytest.approx([weight(end.shift, 1 - mode) - weight(start.shift, mode)], abs=1e-9)


def test_modes_are_drawn_and_proposals_accepted_as_often_as_the_ratios_assume():
    (moves, target), rng, count = sampler(VALUES, 0.0), np.random.default_rng(0), 2000
    point = kernel.init(moves, target, np.array([-0.2, 0.0, 0.0, 0.0])).point
    second = sum(kernel._own_mode(moves, point, rng)[0] for _ in range(count))
    assert stats.binomtest(second, count, np.exp(log_share(1, point.shift))).pvalue > 1e-3
    accepted = sum(kernel._accepts(rng, np.log(0.3)) for _ in range(count))
    assert stats.binomtest(accepted, count, 0.3).pvalue > 1e-3
