"""The variance that lies beyond the truths, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from dinoed.models.priors.parameters import Scalar
from dinoed.placement.comparison import MARGIN
from dinoed.placement.judge.tails import beyond_draws, beyond_scores


@pytest.mark.parametrize("log_std", [0.5, 1.0, 2.0, 2.3])
def test_a_lognormal_prior_has_its_closed_form(log_std):
    top, prior = 3.5, stats.lognorm(log_std)
    moments = [np.exp((k * log_std) ** 2 / 2) * stats.norm.sf(top - k * log_std) for k in range(3)]
    edge = np.exp(log_std * top)
    exact = (moments[2] - 2 * edge * moments[1] + edge**2 * moments[0]) / prior.var()
    assert beyond_scores(Scalar("k", prior, 0), np.array([-8.0, top])) == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(
    ("of_normal", "matters"),
    [
        (lambda z: z, False),
        (lambda z: np.exp(z / 2), False),
        (lambda z: 1.0 * (z > 2), False),
        (lambda z: np.exp(2.3 * z), True),
    ],
    ids=["normal", "mildly skewed", "an alarm", "a decade wide"],
)
def test_a_heavy_tail_is_told_from_the_draws_alone(of_normal, matters):
    found = [beyond_draws(of_normal(np.random.default_rng(seed).standard_normal((4096, 1)))) for seed in range(20)]
    assert np.mean((np.array(found) > MARGIN) == matters) >= 0.9


def test_an_event_that_a_few_truths_show_is_a_tail_and_a_constant_has_none():
    assert (beyond_draws(1.0 * (np.arange(4096) < 3)[:, None]) > MARGIN, beyond_draws(np.ones((64, 1)))) == (True, 0.0)
