"""Posteriors of the leak's position by brute force on the PDE. They share nothing with a campaign but the model.

The concentration is linear in the source, so one field's factors serve many positions, and the rate is a factor.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import special

from dinoed import Problem
from dinoed.files.archive.npz import atomic
from dinoed.numerics.geometry.assembly import lumped_mass

SHARDS, FIELDS, PLACES = 16, 500, 48  # fields in a shard, and positions in a field
TRIALS, KEPT = 1024, 256  # in the search for fixed wells: data sets, and draws of each one's posterior
NOISE, RATE, RATE_LOG_STD, RADIUS = 0.03, 0.1, 0.5, 0.05
CORNER, SIDES = np.array([0.2, 0.15]), np.array([1.0, 0.7])
_FACTOR_MEAN, _FACTOR_STD = 1.2, 0.9  # of a Gaussian that covers the prior of the rate over its median


class Draws(NamedTuple):
    places: np.ndarray  # (N, 2), as shares of the sides of the leak's box
    readings: np.ndarray  # (wells, N), with no noise, at the median rate
    white: np.ndarray  # (N,): normal numbers, from which each draw gets its rate


def share(offsets: np.ndarray) -> np.ndarray:
    """Squared offsets (…, 2) of a place, as a share of its prior variance. x and y count alike."""
    return 6 * np.sum(offsets**2, axis=-1)


def _draw(problem: Problem, rng: np.random.Generator) -> Draws:
    """The first position in each field is the model's own, which checks the others' way."""
    mesh, model = problem.mesh, problem.whole_model
    free = model.plain.site.transport.links.free
    wells, volumes = mesh.interpolation(problem.candidates.points)[:, free], lumped_mass(mesh)
    places, readings = rng.random((FIELDS, PLACES, 2)), []
    for parameter, some in zip(problem.prior.mean + problem.prior.fluctuations(rng, FIELDS).T, places, strict=True):
        parameter[-3:] = *special.ndtri(some[0]), 0.0
        solution = model.solve(parameter)
        plume, (x, y) = solution.plain.plume, (CORNER + SIDES * some).T
        squares = (mesh.points[:, :1] - x) ** 2 + (mesh.points[:, 1:] - y) ** 2
        bells = volumes[:, None] * np.exp(np.maximum(-squares / (2 * RADIUS**2), -60))
        readings.append(wells @ plume.inverse.solve(RATE * bells[free] / bells.sum(axis=0)))
        if not np.allclose(readings[-1][:, 0], solution.values, atol=1e-8):
            raise SystemExit("The reference's leak is not that of problem=leak.")
    white = rng.standard_normal(FIELDS * PLACES, np.float32)
    return Draws(places.reshape(-1, 2), np.hstack(readings).astype(np.float32), white)


def stored_draws(problem: Problem, folder: Path, shards: range) -> Draws:
    parts = []
    for shard in shards:
        if not (path := folder / f"draws-{shard}.npz").exists():
            with atomic(path) as scratch, scratch.open("wb") as file:
                np.savez(file, *_draw(problem, np.random.default_rng([shard, 0])))
        with np.load(path) as stored:
            parts.append(list(stored.values()))
    places, readings, white = zip(*parts, strict=True)
    return Draws(np.vstack(places), np.hstack(readings), np.hstack(white))


def weighed(draws: Draws, wells: Sequence[int], values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's weight, and its rate over the median.

    The rate is drawn from its posterior under a Gaussian prior, and the weight turns that prior into the true one.
    """
    signals, data = draws.readings[list(wells)] / np.float32(NOISE), (values / NOISE).astype(np.float32)
    precisions = np.einsum("wn,wn->n", signals, signals) + np.float32(_FACTOR_STD**-2)
    means = (data @ signals + np.float32(_FACTOR_MEAN / _FACTOR_STD**2)) / precisions
    factors = np.maximum(means + draws.white / np.sqrt(precisions), np.float32(1e-9))
    logs = np.log(factors)
    priors = (((factors - _FACTOR_MEAN) / _FACTOR_STD) ** 2 - (logs / RATE_LOG_STD) ** 2) / 2 - logs
    log_weights = (precisions * means**2 - np.log(precisions)) / 2 + priors
    weights = np.exp(np.maximum(log_weights - log_weights.max(), -60)).astype(float)
    return weights / weights.sum(), factors


def score(draws: Draws, wells: Sequence[int], values: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """The posterior's variance and its mean's squared error, and how many independent fields it rests on.

    The two agree on average if the draws are enough. With too few, the first is too low and the second too high.
    """
    weights = weighed(draws, wells, values)[0]
    mean, fields = weights @ draws.places, weights.reshape(-1, PLACES).sum(axis=1)
    variance = 6 * (weights @ draws.places**2).sum() - share(mean)
    return {"variance": float(variance), "error": float(share(mean - truth)), "fields": float(1 / (fields @ fields))}


def _left_with_each(draws: Draws, wells: list[int], trials: np.ndarray) -> np.ndarray:
    """The mean variance with one more well, for each. `trials` are noisy readings (count, wells)."""
    left = np.zeros(trials.shape[1])
    for values in trials:
        weights, factors = weighed(draws, wells, values[wells])
        kept = np.searchsorted(np.cumsum(weights), (np.arange(KEPT) + 0.5) / KEPT)
        misses = (draws.readings[:, kept] * factors[kept] - values[:, None].astype(np.float32)) / NOISE
        then, places = special.softmax(-(misses**2) / 2, axis=1), draws.places[kept]
        left += then @ share(places) - share(then @ places)
    return left / len(trials)


def improved(pool: Draws, truths: Draws, wells: Sequence[int], rng: np.random.Generator) -> list[int]:
    """Fixed wells from these, by swaps until none helps on data sets from the `truths`."""
    trials = (
        truths.readings[:, rng.integers(len(truths.places), size=TRIALS)] * rng.lognormal(0, RATE_LOG_STD, TRIALS)
    ).T
    trials += NOISE * rng.standard_normal(trials.shape)
    wells, seen = list(wells), set()
    while tuple(wells) not in seen:
        seen.add(tuple(wells))
        for slot in range(len(wells)):
            left = _left_with_each(pool, others := wells[:slot] + wells[slot + 1 :], trials)
            left[others] = np.inf
            wells[slot] = int(left.argmin())
    return wells
