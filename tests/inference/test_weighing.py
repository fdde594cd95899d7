"""The compiled weighing of a pool, against a plain tensor version and against closed forms."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from dinoed.inference.nested.weighing import Clouds, weigh


def by_tensors(signals, log_weights, data, goals, truths):
    """The log evidence, Σw², the squared miss and the variance, from every draw and in double precision."""
    signals, log_weights, data, goals, truths = map(torch.tensor, (signals, log_weights, data, goals, truths))
    fits = log_weights - torch.cdist(data, signals, compute_mode="donot_use_mm_for_euclid_dist") ** 2 / 2
    weights = fits.softmax(1)
    means = weights @ goals
    variances = (weights[..., None] * (goals - means[:, None]) ** 2).sum((1, 2))
    return fits.logsumexp(1), weights.square().sum(1), (means - truths).square().sum(1), variances


def case(seed, draws, strength):
    rng = np.random.default_rng(seed)
    rows, pool, truths = (
        strength * rng.standard_normal((3, 6)),
        rng.standard_normal((draws, 3)),
        rng.standard_normal((9, 3)),
    )
    return (
        pool @ rows + 1e6,
        np.log(rng.dirichlet(np.full(draws, 5.0))),
        truths @ rows + 1e6 + rng.standard_normal((9, 6)),
        pool,
        truths,
    )


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([0.01, 1.0, 300.0]), st.sampled_from([1e-20, 1.0, 1e20]))
def test_with_every_draw_kept_it_is_the_tensor_version(seed, strength, unit):
    signals, log_weights, data, pool, truths = case(seed, 50, strength)
    found = weigh(signals, log_weights, data, most=2**17).moments(unit * pool, unit * truths, np.array([0]))
    evidence, concentration, miss, variance = by_tensors(signals, log_weights, data, pool, truths)
    np.testing.assert_allclose(found.log_evidence[:, 0], evidence, rtol=1e-5, atol=1e-3)
    np.testing.assert_allclose(found.concentration[:, 0], concentration, rtol=1e-3)
    np.testing.assert_allclose(np.hstack([found.miss, found.variance]) / unit**2, np.c_[miss, variance], atol=3e-3)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([1, 2, 3]), st.sampled_from([1e-20, 1.0, 1e20]))
def test_each_option_gives_what_the_tensor_version_does(seed, readings, unit):
    signals, log_weights, data, pool, truths = case(seed, 50, 1.0)
    by_option = [(each - 1e6).reshape(len(each), -1, readings) for each in (signals, data)]
    found = Clouds.of_whole_pool(np.exp(log_weights), len(data)).with_options(*by_option, unit * pool, unit * truths)
    for option in range(6 // readings):
        exact = by_tensors(by_option[0][:, option], log_weights, by_option[1][:, option], pool, truths)
        ours = [table[:, option] / scale for table, scale in zip(found, (1, 1, unit**2, unit**2), strict=True)]
        np.testing.assert_allclose(ours, np.array(exact), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("most", [8, 256])
def test_thinning_and_its_correction_leave_no_bias(most):
    """A reading of 2 m with unit noise leaves a fifth of the variance, and its evidence is N(0, 5)."""
    rng, pool = (
        np.random.default_rng(0),
        np.random.default_rng(1).permutation(stats.norm.ppf((np.arange(8192) + 0.5) / 8192)),
    )
    truths = rng.standard_normal((20_000, 1))
    data = 2 * truths + rng.standard_normal(truths.shape)
    found = weigh(2 * pool[:, None], np.full(8192, -np.log(8192)), data, most=most).moments(
        pool[:, None], truths, np.array([0])
    )
    assert [found.claimed.mean(), found.realised.mean()] == pytest.approx([0.2, 0.2], rel=0.03)
    middle = np.abs(data) < 5
    np.testing.assert_allclose(found.log_evidence[middle], -(data[middle] ** 2) / 10 - np.log(5) / 2, atol=0.01)


def test_a_range_that_is_left_out_has_no_weight():
    signals, log_weights, data, *_ = case(0, 50, 1.0)
    clouds = weigh(signals, log_weights, data, np.tile([10, 40], (9, 1)))
    others = np.r_[:10, 40:50]
    assert np.isin(clouds.kept[clouds.shares > 0], others).all()
    np.testing.assert_allclose(
        clouds.log_evidence, weigh(signals[others], log_weights[others], data).log_evidence, atol=1e-4
    )
