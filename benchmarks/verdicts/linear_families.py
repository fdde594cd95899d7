"""The families of linear problems with Gaussian priors, which have up to 400 candidates."""

import itertools

import numpy as np

from benchmarks.verdicts.case import Case, Task
from benchmarks.verdicts.marginals import Normal
from benchmarks.verdicts.small_families import log_uniform

MODES = 49


def _linear(task: Task, rows: np.ndarray, forecast: np.ndarray, stds: np.ndarray, **others: object) -> Case:
    matrix = np.vstack([rows, forecast]) if task.has_forecast else rows
    return Case(task, lambda m: m @ matrix.T, tuple(map(Normal, stds)), matrix=matrix, **others)


def nuisance_offsets(task: Task, rng: np.random.Generator) -> Case:
    """One to six unknowns are read well only by pairs of sensors, among 20 to 400 candidates.

    Both sensors of a pair read an offset of 3 to 30 times the signal, and one of them also reads the signal.
    All the other candidates are weak gauges with no offset.
    """
    wanted, count = int(rng.integers(1, 7)), int(log_uniform(rng, 20, 400))
    pairs = wanted + int(rng.integers(0, 4))
    signals = rng.standard_normal((count, wanted))
    signals /= np.linalg.norm(signals, axis=1, keepdims=True)
    signals[pairs : 2 * pairs] = 0
    offsets = np.vstack([np.eye(pairs), np.eye(pairs), np.zeros((count - 2 * pairs, pairs))])
    noise = 1 / (log_uniform(rng, 0.2, 2) * rng.uniform(0.5, 1, count))
    noise[: 2 * pairs] = 1 / np.tile(log_uniform(rng, 3, 20, pairs), 2)
    stds = np.append(np.ones(wanted), log_uniform(rng, 3, 30, pairs))
    forecast, order = np.append(rng.standard_normal(wanted), np.zeros(pairs)), rng.permutation(count)
    rows, budget = np.hstack([signals, offsets])[order], int(rng.integers(max(2, wanted), 2 * wanted + 2))
    return _linear(task, rows, forecast, stds, noise=noise[order], budget=budget, goal=wanted)


def large_budgets(task: Task, rng: np.random.Generator) -> Case:
    """Ten to 30 of 100 to 400 candidates read a field on a line or a square, at 2 to 100 times the noise.

    The parameters are the field's cosine coefficients, the goal is its coarsest ones, and the forecast is its mean
    over a patch. A third of the problems have sensors installed.
    """
    dim, count = int(rng.integers(1, 3)), int(rng.integers(100, 401))
    orders = itertools.product(range(round(MODES ** (1 / dim))), repeat=dim)
    waves = np.pi * np.array(sorted(orders, key=np.linalg.norm))
    length, smoothness = log_uniform(rng, 0.05, 0.25) * dim, rng.uniform(0.5, 3)
    stds = (1 + length**2 * (waves**2).sum(axis=1)) ** -((smoothness + dim / 2) / 2)
    stds /= np.linalg.norm(stds)

    def field_at(points: np.ndarray) -> np.ndarray:
        return (np.where(waves > 0, 2**0.5, 1) * np.cos(points[:, None] * waves)).prod(axis=-1)

    places, patch = rng.random((count, dim)), rng.uniform(0, 0.7, dim) + 0.3 * rng.random((64, dim))
    noise = log_uniform(rng, 0.01, 0.5) * log_uniform(rng, 1, rng.uniform(1, 3), count)
    installed = tuple(rng.choice(count, rng.integers(2, 7), False).tolist()) if rng.random() < 1 / 3 else ()
    others = {"budget": int(rng.integers(10, 31)), "goal": int(rng.integers(4, 13)), "installed": installed}
    return _linear(task, field_at(places), field_at(patch).mean(axis=0), stds, noise=noise, places=places, **others)
