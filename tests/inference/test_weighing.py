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


@pytest.mark.parametrize("enough", [256, 1e30])
def test_a_bent_model_gives_what_quadrature_does(enough):
    """The pool is in rising order, so a part of it stands for the rest only if it is read in shuffled order."""
    grid, rng = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None], np.random.default_rng(0)
    truths = rng.standard_normal((4096, 1))
    base, options = np.hstack([grid**2, np.sin(2 * grid)]), np.hstack([3 * grid, np.exp(grid), 0 * grid])
    data = np.hstack([truths**2, np.sin(2 * truths), 3 * truths, np.exp(truths), 0 * truths])
    data += rng.standard_normal(data.shape)
    clouds = weigh(base, np.full(len(grid), -np.log(len(grid))), data[:, :2], most=256, enough=enough)
    found = clouds.with_options(options[..., None], data[:, 2:, None], grid, truths)

    assert (np.median(clouds.seen) < len(grid) / 10) == (enough == 256)
    for option in range(3):
        signals = np.column_stack([base, options[:, option]])[10::20]
        evidence, _, _, variance = by_tensors(
            signals, np.full(1000, -np.log(1000)), data[:, [0, 1, 2 + option]], grid[10::20], truths
        )
        assert found.claimed[:, option].mean() == pytest.approx(float(variance.mean()), rel=0.02)
        assert np.median(found.log_evidence[:, option] - evidence.numpy()) == pytest.approx(0, abs=0.01)


def test_repeated_readings_are_weighed_as_the_tensor_version_does():
    rng = np.random.default_rng(0)
    pool, truths, slopes = rng.standard_normal((1500, 2)), rng.standard_normal((130, 2)), rng.standard_normal((2, 3))
    signals, log_weights = np.tile(pool @ slopes, 5), np.log(rng.dirichlet(np.full(1500, 5.0)))
    signals[1, 0] += 40  # only this draw has a signal in that direction
    data = np.tile(truths @ slopes, 5) + rng.standard_normal((130, 15))
    data[0] = signals[1] + 0.5
    evidence = by_tensors(signals, log_weights, data, pool, truths)[0]
    np.testing.assert_allclose(weigh(signals, log_weights, data).log_evidence, evidence, atol=5e-3)


def test_what_is_left_out_does_not_count_in_a_part_of_the_pool_either():
    count, left_out = 8192, np.tile([0, 4096], (64, 1))
    clouds = weigh(np.zeros((count, 1)), np.zeros(count), np.zeros((64, 1)), left_out, most=64, enough=64)
    assert (clouds.seen < 1024).all() and (clouds.kept[clouds.shares > 0] >= 4096).all()
    np.testing.assert_allclose(clouds.log_evidence, np.log(4096), atol=1e-4)


def test_a_pool_that_is_all_left_out_still_gives_its_own_draws():
    clouds = weigh(np.zeros((5, 1)), np.zeros(5), np.zeros((3, 1)), np.tile([0, 5], (3, 1)))
    assert clouds.kept.max() < 5 and not clouds.seen.any() and (clouds.log_evidence < -1e20).all()
