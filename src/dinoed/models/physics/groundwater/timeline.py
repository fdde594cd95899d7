"""Time steps: how they are chosen, the schemes that take them, and values between them."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from dinoed.arrays import Array
from dinoed.errors import DinoedError

_GAMMA = 1 - math.sqrt(0.5)
_ROUNDING = 1e-9  # relative: times that are closer than this are the same


@dataclass(frozen=True, eq=False)
class Scheme:
    """A stiffly accurate Runge–Kutta scheme in which every stage solves (M/τ + A) u = M/τ · start + f, τ = `share` Δt.

    A stage starts from the latest value, moved on by `lead` times the latest change.
    """

    share: float
    leads: tuple[float, ...]
    weights: tuple[float, ...]  # of the stages, in the mean flux over the step
    dense: Array  # (1 + stages, 3): the weights of the start and the stages at the fraction s of a step, in 1, s, s²

    @property
    def stages(self) -> int:
        return len(self.leads)


def _sdirk2() -> Scheme:
    """L-stable and of second order. With slopes k₁, k₂, the value at s is u + Δt (b₁k₁ + b₂k₂), also to that order."""
    b1 = np.array([0.0, 1.0, -0.5]) / (1 - _GAMMA)
    b2 = np.array([0.0, 1.0, 0.0]) - b1
    values_of_slopes = np.array([[1.0, 0.0, 0.0], [1.0, _GAMMA, 0.0], [1.0, 1 - _GAMMA, _GAMMA]])
    dense = np.linalg.solve(values_of_slopes.T, np.array([[1.0, 0.0, 0.0], b1, b2]))
    return Scheme(_GAMMA, leads=(0.0, math.sqrt(2.0)), weights=(1 - _GAMMA, _GAMMA), dense=dense)


SDIRK2 = _sdirk2()
EULER = Scheme(1.0, leads=(0.0,), weights=(1.0,), dense=np.array([[1.0, -1.0, 0.0], [0.0, 1.0, 0.0]]))


@dataclass(frozen=True, eq=False)
class Timeline:
    """Steps of these `sizes` from time 0. Level 0 is the start, and every stage of every step is one more level."""

    sizes: Array
    scheme: Scheme = SDIRK2

    @cached_property
    def times(self) -> Array:
        """0, and the end of each step."""
        return np.append(0.0, np.cumsum(self.sizes))

    @property
    def middles(self) -> Array:
        return self.times[:-1] + self.sizes / 2

    def interpolation(self, times: Array) -> sparse.csr_array:
        """The weights (times, levels) that give the values at these times."""
        if not len(self.sizes):
            return sparse.csr_array(np.ones((len(times), 1)))
        if (times > self.times[-1] * (1 + 2 * _ROUNDING)).any():
            raise DinoedError(f"The time {times.max():g} is after the last step, which ends at {self.times[-1]:g}.")
        step = np.clip(np.searchsorted(self.times, times) - 1, 0, len(self.sizes) - 1)
        fraction = np.clip((times - self.times[step]) / self.sizes[step], 0.0, 1.0)
        weights = np.vander(fraction, 3, increasing=True) @ self.scheme.dense.T
        stages = self.scheme.stages
        levels = stages * step[:, None] + np.arange(stages + 1)
        rows = np.repeat(np.arange(len(times)), stages + 1)
        return sparse.csr_array((weights.ravel(), (rows, levels.ravel())), (len(times), stages * len(self.sizes) + 1))


STEADY = Timeline(np.empty(0))


def _wait(start: float, times: Array) -> float:
    """From `start` to the next of these times."""
    later = times[times > start * (1 + _ROUNDING)]
    return float(later.min(initial=np.inf)) - start


def graded_steps(changes: Array, planned: Array, times: Array, resolution: int, spread: float = 0.0) -> Array:
    """Step sizes that reach all `times`, end on every one of the `changes`, and start small again after each.

    A step is at most 1/`resolution` of the time since the last change, and 2 × `resolution` steps lead to the first
    reading after it. With `spread`, the `planned` times take at least `spread` × `resolution` steps in all.
    Sizes differ by powers of two, so few are distinct. They depend on the `planned` times alone, unless one of the
    `times` follows a change sooner than any of those.
    """
    end = float(times.max(initial=0.0))
    if end == 0:
        return np.ones(1)  # the start is all that is read, so any step will do
    unit = _wait(0.0, planned) / (2 * resolution)
    horizon = float(planned.max())
    sizes = []
    for start, stop in itertools.pairwise([0.0, *changes, np.inf]):
        wait = _wait(start, np.append(planned, times))
        now = start
        while now * (1 + _ROUNDING) < min(stop, end):
            longest = max(now - start, wait / 2) / resolution
            if spread:
                longest = min(longest, max(horizon, now) / (spread * resolution))
            size = unit * 2.0 ** math.floor(math.log2(longest / unit) + _ROUNDING)
            sizes.append(size if now + size < stop * (1 + _ROUNDING) else stop - now)
            now += sizes[-1]
    return np.array(sizes)
