"""What is believed of a small case before its design is read, as weighted quasi-random draws."""

from functools import cache

import numpy as np

from benchmarks.small_problems import normal_points
from benchmarks.verdicts.case import Case
from benchmarks.verdicts.quadrature import Quadrature

DRAWS = 2**16
HOPELESS = 25  # a draw whose squared misfit exceeds the least by this much is left out

_points = cache(normal_points)


def _targets(case: Case, parameters: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """Return the quantities whose variance is reported. Each parameter counts by its share of its prior variance."""
    if case.task.has_forecast:
        return outputs[:, -1:]
    return (parameters / case.prior_stds)[:, : case.goal if case.task.criterion == "A_goal" else None]


def quadrature_of(case: Case, draws: int = DRAWS, seed: int = 0) -> Quadrature:
    """Condition the prior on the measurements and on the model's running, and count its scatter as noise."""
    points = _points(draws * case.effort, len(case.marginals), seed)
    scores = case.cover[0] + case.cover[1] * points
    parameters, noise = case.parameters(scores), np.hypot(case.noise, case.scatter)
    outputs = case.function(parameters)
    read = list(case.measured)
    misfits = (((outputs[:, read] - list(case.measured.values())) / noise[read]) ** 2).sum(axis=1)
    weights = np.exp(((points**2 - scores**2).sum(axis=1) - misfits) / 2)
    kept = misfits < misfits.min() + HOPELESS
    if case.fails_in:
        kept &= ~case.fails_in(parameters)
    signals = outputs[kept, : len(noise)] / noise
    return Quadrature(signals, _targets(case, parameters[kept], outputs[kept]), weights[kept])
