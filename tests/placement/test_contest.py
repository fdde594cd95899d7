"""The judge on tables of numbers: no model is run, and no posterior is found."""

import numpy as np
import pytest

from dinoed.inference.criteria.registry import CRITERIA
from dinoed.models.sensing.channels import Channels
from dinoed.models.sensing.noise import Noise
from dinoed.placement.comparison import MARGIN, NEGLIGIBLE
from dinoed.placement.judge.contest import Referee
from dinoed.placement.judge.estimator import Estimator, Stage
from dinoed.placement.judge.promise import Shares, sampled_promise
from dinoed.placement.judge.promise import tested_promise as promise_by_errors
from dinoed.placement.judge.scorer import Scorer, Swaps
from dinoed.placement.judge.second_opinion import overlooked
from dinoed.placement.judge.verdict import Grounds, verdict
from dinoed.placement.results import Estimate, Promise
from dinoed.placement.search.constraints import Constraints
from dinoed.placement.utilities.utility import Utility, control_of
from dinoed.surrogate.samples.tally import LimitReachedError

NAME = "A_trace"
EXACT = Promise(Estimate(0.5, 0.0), 0.0, "mean")


class Additive(Utility):
    """On each draw, a design is worth `start` and the sum of its sensors' entries in a table (draws, sensors)."""

    def __init__(self, table, start=0.0):
        super().__init__(CRITERIA[NAME], Channels.plain(Noise(np.ones(table.shape[1]))), len(table))
        self.table, self.start, self.asked = table, start, []

    def extended(self, base, options, draws):
        self.asked.append((options[1:, 0].tolist(), draws.start, draws.stop))
        return self.start + self.table[draws][:, base].sum(axis=1, keepdims=True) + self.table[draws][:, options[:, 0]]

    def score(self, designs, draws):
        return [{NAME: self.start + self.table[draws][:, design].sum(axis=1)} for design in designs]


def by_table(means, scatter=0.0, most=1024, start=0.0, seed=0, **keys):
    table = np.asarray(means) + scatter * np.random.default_rng(seed).standard_normal((most, len(means)))
    return Estimator(Stage(Scorer(Additive(table, start)), min(16, most), most), **keys)


def judged(estimator, design, total=np.inf, displacing=np.inf, rivals=(), promise=EXACT):
    points = np.arange(float(len(estimator.main.scorer.utility.channels.table)))[:, None]

    def left(sensors):
        return total - estimator.level(sensors).value

    referee = Referee(estimator, Constraints(points, len(design)), left, MARGIN, 1, displacing)
    contest = referee.hold(("search", design), list(rivals))
    figures = estimator.level(contest.design), estimator.gain(contest.design)[0]
    return contest.design, verdict(estimator, contest, design, promise, Grounds(1024, "more", []), figures)


@pytest.mark.parametrize(("other", "confirmed"), [(1.09, True), (1.11, False)])
def test_a_swap_matters_if_it_gains_a_twentieth_more(other, confirmed):
    _, check = judged(by_table([1.0, 1.0, other]), [0, 1])
    assert (check.confirmed, check.swaps, check.margin) == (confirmed, 2, MARGIN)
    assert check.lead_at_most == pytest.approx((other - 1) / 2)


@pytest.mark.parametrize(("other", "confirmed"), [(0.9919, True), (0.9921, False)])
def test_or_if_it_leaves_a_fifth_less(other, confirmed):
    _, check = judged(by_table([0.99, other]), [0], total=1.0)
    assert (check.confirmed, check.margin) == (confirmed, pytest.approx(0.002 / 0.99))
    assert confirmed or "a fifth less" in check.warning


def test_the_gain_is_measured_from_the_empty_design():
    """As where failed runs have narrowed the prior: every design seems to be worth 100."""
    _, check = judged(by_table([1.0, 2.0], start=100.0), [0])
    assert (check.confirmed, check.gain.value, check.lead_at_most) == (False, 1.0, 1.0)


def test_a_design_that_gains_nothing_is_not_confirmed():
    assert "No benefit" in judged(by_table([0.0, 0.0], start=100.0), [0])[1].warning


def test_a_search_gives_way_to_a_better_design_and_another_method_does_not():
    means, rivals = [1.0, 1.0, 3.0, 2.0, 0.5], [("spread", [0, 3])]
    design, check = judged(by_table(means, 0.1), [0, 1], displacing=NEGLIGIBLE, rivals=rivals)
    assert (sorted(design), check.confirmed, "returned in its place" in check.replaced) == ([2, 3], True, True)
    design, check = judged(by_table(means, 0.1), [0, 1], rivals=rivals)
    assert (design, check.confirmed, check.replaced) == ([0, 1], False, None)


def test_what_the_samples_cannot_show_is_not_confirmed():
    _, few = judged(by_table([1.0, 1.0], 0.3, most=16), [0])
    _, many = judged(by_table([1.0, 1.0], 0.3, most=4096), [0])
    assert ("too few" in few.warning and "Raise more" in few.warning, many.confirmed) == (True, True)


def test_a_design_that_is_behind_by_the_margin_and_a_half_is_rarely_confirmed():
    checks = [judged(by_table([1.0, 1.075], 0.3, seed=seed), [0])[1] for seed in range(200)]
    assert np.mean([check.confirmed for check in checks]) < 0.04


def test_at_a_limit_no_further_sample_is_taken():
    def refuse():
        raise LimitReachedError("minutes")

    _, check = judged(by_table([1.0, 1.0], 0.3, keep_limits=refuse), [0])
    assert (check.confirmed, check.samples) == (False, 16)


def test_only_open_swaps_get_further_samples():
    table = np.random.default_rng(0).standard_normal((32, 6))
    swaps, scorer = Swaps([0, 1, 2], [np.array([sensor, 3, 4, 5]) for sensor in (0, 1, 2)]), Scorer(Additive(table))
    is_open = np.array([pair in [(0, 4), (2, 3), (2, 5)] for pair in swaps.pairs])
    for _ in range(2):  # the second time, all is known
        screen = Estimator(Stage(scorer, 8, 32)).screen(swaps, lambda _: is_open)
        pairs = zip(np.where(is_open, 32, 8), swaps.pairs, strict=True)
        np.testing.assert_allclose(screen.value, [(table[:n, new] - table[:n, old]).mean() for n, (old, new) in pairs])
        later = [(options, *draws) for draws in ((8, 16), (16, 32)) for options in ([4], [3, 5])]
        assert scorer.utility.asked == [([3, 4, 5], 0, 8)] * 3 + later


def shares(removed, scatter=0.0, **keys):
    return Shares(by_table([removed], scatter, **keys), NAME, 1.0, "sampling")


@pytest.mark.parametrize(("real", "holds"), [(0.55, True), (0.45, False), (0.75, False)])
def test_a_claim_holds_only_if_the_errors_bear_it_out(real, holds):
    promise = promise_by_errors(0.6, shares(real, 0.2), [0], np.inf, "map")
    assert (promise.holds, promise.laplace) == (holds, 0.6)
    assert abs(promise.removed.value - real) < 3 * promise.removed.standard_error


def test_posteriors_that_flatter_themselves_do_not_set_the_promise():
    borne_out, flattering = (
        sampled_promise(shares(claim), shares(0.5, 0.3), [0], 0.02, lambda _: 0) for claim in (0.5, 0.9)
    )
    assert (borne_out.removed.value, flattering.removed.value) == (0.5, pytest.approx(0.5, abs=0.03))


def test_variance_beyond_the_truths_is_not_promised_and_the_way_out_is_named():
    promise = sampled_promise(shares(0.99), shares(0.99), [0], 0.02, lambda _: 0.4)
    assert (promise.removed.value, promise.within) == pytest.approx((0.99 * 0.6, 0.4))
    assert "Aim at the logarithm" in judged(by_table([0.99, 0.1]), [0], promise=promise)[1].warning


@pytest.mark.parametrize(
    ("shown", "found"),
    [([1.0, 3.0], ([1], True)), ([1.0, 0.5], None), ([0.2, 0.6], None), ([2.0, 0.1], ([0], False))],
    ids=["a rival is missed", "it is missed but worse", "the values are too weak", "the design itself is missed"],
)
def test_a_rival_is_worth_its_best_estimator(shown, found):
    result = overlooked(by_table([1.0, 0.1]), by_table(shown, 0.05), NAME, [0], [[1]])
    assert (result and (result.design, result.is_better)) == found


@pytest.mark.parametrize("size", [0.0, 1e-170, 1.0])
def test_a_control_takes_out_the_noise_that_it_explains_unless_it_vanishes(size):
    noise = np.random.default_rng(0).standard_normal(32)

    class Controlled(Additive):
        def score(self, designs, draws):
            return [tables | {control_of(NAME): size * noise[draws]} for tables in super().score(designs, draws)]

    values = Scorer(Controlled(2 + noise[:, None])).values([[0]], 32, NAME)[0]
    assert values == pytest.approx(2 + noise * (size < 1))
