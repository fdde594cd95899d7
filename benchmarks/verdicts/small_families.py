"""The families of nonlinear problems. Each has three or four parameters and eight candidates."""

from dataclasses import replace

import numpy as np
from scipy import stats

from benchmarks.small_problems import Function, seeded
from benchmarks.verdicts.case import Case, Task
from benchmarks.verdicts.marginals import Lognormal, Normal, Uniform

CANDIDATES = 8
SHAPES = ("mild", "bent", "modes")


def log_uniform(rng: np.random.Generator, low: float, high: float, count: int | None = None) -> np.ndarray:
    return np.exp(rng.uniform(np.log(low), np.log(high), count))


def _directions(rng: np.random.Generator, size: int, count: int = CANDIDATES) -> np.ndarray:
    """Return unit columns, of which many lean towards one parameter."""
    columns = rng.standard_normal((size, count)) * rng.exponential(size=(size, count))
    return columns / np.linalg.norm(columns, axis=0)


def _outputs(task: Task, readings: Function, forecast: Function) -> Function:
    """Return a function that gives the readings, and then the forecast if it is the aim."""
    if not task.has_forecast:
        return readings
    return lambda m: np.concatenate([readings(m), forecast(m)], axis=-1)


def _with_unit_noise(task: Task, rng: np.random.Generator, readings: Function, size: int) -> Case:
    """Return a case of standard normal parameters, whose forecast is mildly curved."""
    slope, curve = _directions(rng, size, 1), _directions(rng, size, 1)
    function = _outputs(task, readings, lambda m: m @ slope + 0.15 * (m @ curve) ** 2)
    budget, goal = int(rng.integers(1, 4)), int(rng.integers(1, 3))
    return Case(task, function, (Normal(),) * size, np.ones(CANDIDATES), budget, goal)


def _at_most(values: np.ndarray, limit: np.ndarray | float) -> np.ndarray:
    """Return the minimum in a way that a complex step can differentiate."""
    return np.where(values.real < limit, values, limit)


def _at_least(values: np.ndarray, limit: np.ndarray | float) -> np.ndarray:
    return -_at_most(-values, -limit)


def shaped(shape: str, task: Task, rng: np.random.Generator) -> Case:
    """Return a smooth problem of one of the `SHAPES`, with a budget of two or three."""
    small = seeded(task.seed, shape, task.has_forecast)
    budget, goal = int(rng.integers(2, 4)), int(rng.integers(1, 3))
    return Case(task, small.function, (Normal(),) * small.size, small.noise, budget, goal)


def rare_events(task: Task, rng: np.random.Generator) -> Case:
    """The readings are linear. The forecast bends in 0.5 to 5 % of the prior, for 20 to 98 % of its variance."""
    rows = _directions(rng, 3) * log_uniform(rng, 1, 10, CANDIDATES)
    usual, cause = _directions(rng, 3, 1), _directions(rng, 3, 1)
    threshold, share = stats.norm.isf(log_uniform(rng, 0.005, 0.05)), rng.uniform(0.2, 0.98)
    mean_square = (1 + threshold**2) * stats.norm.sf(threshold) - threshold * stats.norm.pdf(threshold)
    slope = (share / (1 - share) / mean_square) ** 0.5
    function = _outputs(task, lambda m: m @ rows, lambda m: m @ usual + slope * _at_least(m @ cause - threshold, 0.0))
    budget = int(rng.integers(1, 4))
    return Case(task, function, (Normal(),) * 3, np.ones(CANDIDATES), budget, cover=(0.0, 1.4))


def heavy_tails(task: Task, rng: np.random.Generator) -> Case:
    """Two parameters are lognormal, with log stds of 0.4 to 2.3, and a third is normal.

    A sensor reads the logarithm of a product of their powers, or that product itself up to the top of its range.
    """
    log_stds = rng.uniform(0.4, 2.3, 2)
    powers, reads_log = _directions(rng, 3), rng.random(CANDIDATES) < 0.6
    powers[:2] = np.abs(powers[:2])
    gains, ranges = log_uniform(rng, 0.7, 5, CANDIDATES), log_uniform(rng, 30, 300, CANDIDATES)
    aim = np.abs(_directions(rng, 3, 1)) * [[1], [1], [0.3]]

    def logs(parameters: np.ndarray) -> np.ndarray:
        return np.concatenate([np.log(parameters[..., :2]), parameters[..., 2:]], axis=-1)

    def readings(parameters: np.ndarray) -> np.ndarray:
        mixed = logs(parameters) @ powers
        return np.where(reads_log, gains * mixed, _at_most(gains * np.exp(mixed), ranges))

    function = _outputs(task, readings, lambda parameters: np.exp(logs(parameters) @ aim))
    marginals, (budget, goal) = (*map(Lognormal, log_stds), Normal()), rng.integers(1, 3, 2).tolist()
    # A lognormal's variance lies around the score 2 log_std, and its probability around 0.
    centre = np.append(log_stds, 0.0)
    cover = centre, np.sqrt(1.3 + 0.6 * centre**2)
    return Case(task, function, marginals, np.ones(CANDIDATES), budget, goal, cover=cover, effort=8)


def steep_sensors(task: Task, rng: np.random.Generator) -> Case:
    """Half of the sensors are alarms that switch within 0.002 to 0.3 prior stds, and the others are weak gauges."""
    rows, is_alarm = _directions(rng, 3), rng.permutation(CANDIDATES) < CANDIDATES // 2
    width, thresholds = log_uniform(rng, 0.002, 0.3), rng.normal(0, 0.6, CANDIDATES)
    jumps, gains = log_uniform(rng, 2, 10, CANDIDATES), log_uniform(rng, 0.3, 2, CANDIDATES)

    def readings(m: np.ndarray) -> np.ndarray:
        return np.where(is_alarm, jumps * np.tanh((m @ rows - thresholds) / width), gains * (m @ rows))

    return _with_unit_noise(task, rng, readings, 3)


def saturating_sensors(task: Task, rng: np.random.Generator) -> Case:
    """Each sensor has a range of 0.5 to 4 prior stds, at whose ends it is cut off or levels off smoothly."""
    rows, is_cut = _directions(rng, 3), rng.random(CANDIDATES) < 0.5
    middles, halves = rng.normal(0, 0.8, CANDIDATES), log_uniform(rng, 0.25, 2, CANDIDATES)
    gains = log_uniform(rng, 1.5, 12, CANDIDATES)

    def readings(m: np.ndarray) -> np.ndarray:
        level = (m @ rows - middles) / halves
        return gains * halves * np.where(is_cut, _at_least(_at_most(level, 1.0), -1.0), np.tanh(level))

    return _with_unit_noise(task, rng, readings, 3)


def scattering(task: Task, rng: np.random.Generator) -> Case:
    """The simulator adds random numbers of its own to about half of the readings, at 0.2 to 10 times the noise."""
    case = shaped(rng.choice(["mild", "bent"]), task, rng)
    levels = log_uniform(rng, 0.4, 5) * log_uniform(rng, 0.5, 2, CANDIDATES)
    scatters = rng.permutation(CANDIDATES) < rng.integers(3, 7)
    return replace(case, scatter=case.noise * levels * scatters)


def failing(task: Task, rng: np.random.Generator) -> Case:
    """Runs fail at random (2 to 20 %), or else in 3 to 40 % of the prior, on one side of it or on two."""
    case, kind = shaped(rng.choice(["mild", "bent"]), task, rng), rng.choice(["at random", "one side", "two sides"])
    if kind == "at random":
        return replace(case, failure_rate=float(log_uniform(rng, 0.02, 0.2)))
    across, share = _directions(rng, len(case.marginals), 1)[:, 0], log_uniform(rng, 0.03, 0.4)
    if kind == "one side":
        low, high = -np.inf, stats.norm.isf(share)
    else:
        low, high = stats.norm.interval(1 - share)
    return replace(case, fails_in=lambda m: (m @ across < low) | (m @ across > high))


def _with_other_priors(case: Case, rng: np.random.Generator) -> Case:
    """Make the first parameter lognormal, of which the model sees the score, and the next two uniform."""
    log_std = rng.uniform(0.3, 0.8)

    def function(parameters: np.ndarray) -> np.ndarray:
        return case.function(np.concatenate([np.log(parameters[..., :1]) / log_std, parameters[..., 1:]], axis=-1))

    marginals = (Lognormal(log_std), Uniform(), Uniform(), Normal())
    return replace(case, function=function, marginals=marginals, cover=(np.array([log_std, 0, 0, 0]), 1.1))


def next_batches(task: Task, rng: np.random.Generator) -> Case:
    """One or two sensors have measured a truth from the prior, which is Gaussian in half of the problems."""
    case = shaped(rng.choice(SHAPES), task, rng)
    if rng.random() < 0.5:
        case = _with_other_priors(case, rng)
    truth = rng.standard_normal(len(case.marginals))
    values = case.of_scores(truth)[:CANDIDATES] + case.noise * rng.standard_normal(CANDIDATES)
    measured = {int(sensor): float(values[sensor]) for sensor in rng.choice(CANDIDATES, rng.integers(1, 3), False)}
    return replace(case, measured=measured, budget=int(rng.integers(1, 3)), effort=4)


def stages(task: Task, rng: np.random.Generator) -> Case:
    """A budget of three to six is spent in two or three stages, of which the first is judged."""
    splits = [(1, 1, 1), (2, 1), (2, 2), (2, 2, 2), (3, 2)]
    first, *later = splits[rng.integers(len(splits))]
    return replace(shaped(rng.choice(SHAPES), task, rng), budget=first, later_stages=tuple(later))
