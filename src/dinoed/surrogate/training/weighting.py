"""How much each reading counts in the bases, the loss and the ranking of runs.

A reading is measured in its own noise, so its unit and offset do not matter. Information grows only as the logarithm
of signal over noise, so one that is far more precise than most is held back: it would crowd the others out.
"""

from dataclasses import dataclass

import numpy as np

from dinoed.arrays import Array, digest
from dinoed.surrogate.samples.workspace import Workspace
from dinoed.surrogate.training.learning import Signal, learning_of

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


def _forecast_noise(spread: Array, unit: float) -> Array:
    """A forecast has no noise. It counts as a reading with a noise of about a tenth of its spread would."""
    return unit * 2.0 ** np.round(np.log2(np.where(spread > 0, 0.1 * spread / unit, 1.0)))


def weighting_for(noise_std: Array, signal: Signal) -> Weighting:
    """The weighting of readings with this noise and this signal."""
    readings = len(noise_std)
    std = np.concatenate([noise_std, _forecast_noise(signal.forecast_spread, float(np.median(noise_std)))])
    strength = signal.std / std
    ceiling = _MOST_AHEAD * max(1.0, float(np.quantile(strength[:readings], 0.1)))
    held_back = 2.0 ** np.floor(np.log2(np.maximum(strength / ceiling, 1.0)))  # in steps, so that cache keys hold
    total = float(np.linalg.norm(strength / held_back))
    return Weighting(noise_std, pattern(std * held_back), _STRONG / max(total, _STRONG), by_noise=True)


def weigh_readings(space: Workspace, noise_std: Array) -> Weighting:
    """The weighting that shapes the input basis. A model with no derivatives is not run: its noise alone counts."""
    return weighting_for(noise_std, learning_of(space.problem).signal(space))
