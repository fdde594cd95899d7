"""The screen of swaps spends further samples on the open ones alone, and gives each swap its own leads."""

import numpy as np

from dinoed.placement.judge.estimator import Estimator, Stage
from dinoed.placement.scoring.scorer import Scorer, Swaps, leads_of

WORTH = np.random.default_rng(0).standard_normal((32, 6))  # of each sensor, on each sample


class Additive(Scorer):
    def __init__(self):
        super().__init__(None)
        self.screened = []

    def _score(self, designs, samples):
        raise AssertionError("The screen scores no design in full.")

    def _screen(self, swaps, samples):
        self.screened.append((swaps.pairs, samples.start, samples.stop))
        return leads_of([WORTH[samples][:, options] for options in swaps.options])


def test_only_open_swaps_get_further_samples():
    swaps = Swaps([0, 1, 2], [np.array([sensor, 3, 4, 5]) for sensor in (0, 1, 2)])
    left_open, scorer = [(0, 4), (2, 3), (2, 5)], Additive()
    is_open = np.array([pair in left_open for pair in swaps.pairs])
    for _ in range(2):  # the second time, all is known
        screen = Estimator(Stage(scorer, 8, 32)).screen(swaps, lambda _: is_open)
        counts = np.where(is_open, 32, 8)
        exact = [
            (WORTH[:n, comes] - WORTH[:n, goes]).mean() for n, (goes, comes) in zip(counts, swaps.pairs, strict=True)
        ]
        np.testing.assert_allclose(screen.value, exact)
        assert scorer.screened == [(swaps.pairs, 0, 8), (left_open, 8, 16), (left_open, 16, 32)]
