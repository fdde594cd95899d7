"""How much each reading counts in the bases, the loss and the ranking of runs.

A reading is measured in its own noise, so its unit and offset do not matter. Information grows only as the logarithm
of signal over noise, so one that is far more precise than most is held back: it would crowd the others out.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dinoed.arrays import Array, digest
from dinoed.errors import SolveError
from dinoed.surrogate.samples.tasks import Wanted
from dinoed.surrogate.samples.workspace import Samples, Workspace

_DRAWS, _TRIES, _FORECAST_SAMPLES = 32, 4, 16
MOST_SOLVES = _TRIES + _FORECAST_SAMPLES  # that weighing takes, with derivatives
_MOST_AHEAD = 30.0  # a reading's signal over noise counts up to this many times that of the weakest tenth, or of 1
_STRONG = 100.0  # above this total signal over noise, the ranks' tolerance shrinks in proportion


def pattern(std: Array) -> Array | None:
    """Standard deviations relative to their median, to six digits; None if they are all the same."""
    relative = np.array([float(f"{ratio:.5e}") for ratio in std / np.median(std)])
    return None if (relative == 1).all() else relative


def pattern_key(std: Array) -> str:
    """The same for any two noises that differ by one common factor."""
    return digest(pattern(std))


@dataclass(frozen=True, eq=False)
class Weighting:
    noise_std: Array
    scale: Array | None = None  # what each reading is divided by; None where all count alike
    strictness: float = 1.0  # multiplies the ranks' tolerance
    by_noise: bool = False  # false for the paper's recipe, which takes the readings as they are

    @property
    def key(self) -> list[str]:
        """For cache keys; empty where all count alike."""
        return [] if self.scale is None else [digest(self.scale)]

    def divisor(self, outputs: int) -> Array:
        return np.ones(outputs) if self.scale is None else self.scale


def _signal(space: Workspace) -> Array:
    """Each reading's standard deviation under the prior, to first order at the first training sample that solves."""
    problem, (stream, _) = space.problem, space.stream("train", _TRIES)
    for index in range(_TRIES):
        rng = stream.rng(index)
        try:
            slopes = space.solve(stream, index, rng)[1].tangent(problem.prior.fluctuations(rng, _DRAWS))
        except SolveError:
            continue  # sampling counts and reports these
        if np.isfinite(slopes).all():
            return np.sqrt(np.mean(np.square(slopes, dtype=float), axis=1))
    return np.zeros(problem.outputs)


def _forecast_spread(space: Workspace, signal: Array) -> Array:
    problem, (stream, count), values = space.problem, space.stream("train", _FORECAST_SAMPLES), []
    for index in range(count if problem.forecasts else 0):
        with suppress(SolveError):
            values.append(space.solve(stream, index, stream.rng(index))[1].values[len(problem.readings) :])
    return np.std(values, axis=0) if len(values) > 1 else signal


def _forecast_noise(spread: Array, unit: float) -> Array:
    """A forecast has no noise. It counts as a reading with a noise of about a tenth of its spread would."""
    return unit * 2.0 ** np.round(np.log2(np.where(spread > 0, 0.1 * spread / unit, 1.0)))


def weigh_readings(space: Workspace, noise_std: Array, runs: Samples | None = None) -> Weighting:
    """With no derivatives the signal is the spread of `runs`, by default the first `data.basis` training samples."""
    readings = len(noise_std)
    if space.problem.has_derivatives:
        signal = _signal(space)
        spread = _forecast_spread(space, signal[readings:])
    else:
        runs = runs or space.samples("train", min(space.data.basis, space.data.train), Wanted())
        signal = runs.load("values")["values"].std(axis=0)
        spread = signal[readings:]
    std = np.concatenate([noise_std, _forecast_noise(spread, float(np.median(noise_std)))])
    strength = signal / std
    ceiling = _MOST_AHEAD * max(1.0, float(np.quantile(strength[:readings], 0.1)))
    held_back = 2.0 ** np.floor(np.log2(np.maximum(strength / ceiling, 1.0)))  # in steps, so that cache keys hold
    total = float(np.linalg.norm(strength / held_back))
    return Weighting(noise_std, pattern(std * held_back), _STRONG / max(total, _STRONG), by_noise=True)
