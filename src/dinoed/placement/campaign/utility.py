"""What the next sensors are worth under a posterior that is given by particles.

Particles cannot resolve data that single out one of them. So a value has two parts: the closed form for a Gaussian
with the particles' covariance, and what the particles themselves add to that at a noise level that they do resolve.
The second part vanishes on a linear-Gaussian problem, however sharp the readings are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dinoed.arrays import Array, Indices, even_slices
from dinoed.inference.criteria.base import Criterion
from dinoed.inference.nested.own_units import in_own_units
from dinoed.inference.nested.weighing import Clouds
from dinoed.inference.particles.tempering import Particles
from dinoed.models.priors.parameters import scalars_of
from dinoed.models.sensing.channels import Channels
from dinoed.placement.request import Request
from dinoed.placement.search.constraints import without
from dinoed.placement.utilities.utility import Position, Utility, with_each_option
from dinoed.problems.problem import Problem

_OUTCOMES = 256  # simulated data sets per design
_RESOLVED = 16  # about so many particles stay alive after any of them
_AT_ONCE = 2**21  # numbers in a batch of options


class Predictions(NamedTuple):
    """Of N particles."""

    weights: Array
    signals: Array  # (channels, N), centred and with no noise
    goal: Array | None  # (N, g), centred: the vector whose variance counts. With None, information does
    told: list[int]  # the sensors that the particles have taken in already
    known: Indices  # the channels of those


def _goal(problem: Problem, request: Request, shifts: Array, outputs: Array, weights: Array) -> Array | None:
    if request.criterion.sampled_as == "field":
        counted = np.flatnonzero(request.weight.diagonal())
        points = in_own_units(shifts, scalars_of(problem.prior), in_basis=False)[:, counted]
        left, sizes, right = np.linalg.svd(points - weights @ points, full_matrices=False)
        right *= sizes[:, None]
        variances, axes = np.linalg.eigh(right @ (request.weight[counted][:, counted] @ right.T))
        kept = variances >= 1e-6 * variances[-1]
        return left @ (axes[:, kept] * np.sqrt(variances[kept]))
    if (aim := request.watched.aim) is None:
        return None
    values = request.watched.value(aim, outputs[:, [request.watched.outputs[aim]]])
    return values - weights @ values


def predictions_of(
    problem: Problem, request: Request, channels: Channels, particles: Particles, told: list[int], known: Indices
) -> Predictions:
    """Particles with no weight are left out."""
    shifts, outputs, weights = particles.shifts, particles.outputs, particles.weights
    if not (alive := weights > 0).all():
        shifts, outputs, weights = shifts[alive], outputs[alive], weights[alive]
    signals = channels.project(outputs[:, : len(problem.readings)]).T
    centred = np.subtract(signals, (signals @ weights)[:, None], order="C")
    return Predictions(weights, centred, _goal(problem, request, shifts, outputs, weights), told, known)


class ParticleUtility(Utility):
    """Its values are means over simulated data already, so it has one draw."""

    def __init__(
        self, criterion: Criterion, channels: Channels, predictions: Predictions, rng: np.random.Generator
    ) -> None:
        super().__init__(criterion, channels, 1)
        self._given, self._seed, weights = predictions, rng.integers(2**63), predictions.weights
        places = (rng.random() + np.arange(_OUTCOMES // 2)) / (_OUTCOMES // 2)
        self._truths = np.repeat(np.searchsorted(np.cumsum(weights), places * weights.sum() * (1 - 1e-12), "right"), 2)

    def in_channels(self, base: Sequence[int], options: Indices) -> Position:
        return super().in_channels(without(base, self._given.told), options)

    def value(self, design: Sequence[int]) -> float:
        return super().value(without(design, self._given.told))

    def _whitened(self, base: Indices, options: Indices) -> Array:
        """What each design would read, (O, k, N): in units of the noise that is still unknown."""
        given, noise = self._given, self.channels.noise
        designs = with_each_option(base, options)
        signals = given.signals[designs]
        if noise.independent:
            signals *= 1 / noise.std[designs][..., None]
            return signals
        explain, whiten = noise.conditional(given.known, designs)
        return whiten @ (signals - explain @ given.signals[given.known])

    def _principal(self, signals: Array) -> tuple[Array, Array]:
        """The variances (O, k) along the signals' principal axes (O, k, k)."""
        variances, axes = np.linalg.eigh((signals * self._given.weights) @ signals.mT)
        return np.maximum(variances, 0.0), axes

    def _gaussian(self, signals: Array, variances: Array, axes: Array) -> Array:
        weights, goal = self._given.weights, self._given.goal
        if goal is None:
            return np.log1p(variances).sum(axis=1) / 2
        covariances = axes.mT @ (signals @ (weights[:, None] * goal))
        return np.sum(np.sum(covariances**2, axis=2) / (1 + variances), axis=1)

    def _beyond_gaussian(self, signals: Array, variances: Array, axes: Array) -> Array:
        """The mean, over simulated data, of what the particles learn minus what that Gaussian would."""
        weights, goal, size = self._given.weights, self._given.goal, signals.shape[1]
        seen = np.maximum(1.0, np.sum(variances / (1 + variances), axis=1, keepdims=True))  # directions
        blur = 1 + min(1.0, _RESOLVED * weights @ weights) ** (2 / seen) * variances
        signals, variances = axes.mT @ signals / np.sqrt(blur)[..., None], variances / blur
        signals *= np.where(signals**2 * signals @ weights < 0, -1.0, 1.0)[..., None]  # the axes' signs are arbitrary
        white = np.random.default_rng(self._seed).standard_normal((size, _OUTCOMES // 2, 1)) * [1.0, -1.0]
        data = (signals[..., self._truths] + white.reshape(size, -1)).mT
        carried = np.empty((len(weights), 0)) if goal is None else goal
        clouds, origins = Clouds.of_whole_pool(weights, _OUTCOMES), np.zeros((_OUTCOMES, carried.shape[1]))
        moments = clouds.with_options(signals.transpose(2, 0, 1), data.swapaxes(0, 1), carried, origins)
        pulls = data / (1 + variances[:, None])
        if goal is None:  # the log of the Gaussian's evidence over the particles'
            gaussian = -(np.sum(data * pulls, axis=2) + np.log1p(variances).sum(axis=1, keepdims=True)) / 2
            return np.mean(gaussian - moments.log_evidence.T, axis=1)
        shifts = moments.miss - moments.concentration * moments.variance  # of the mean, less what chance moves it by
        linear = np.sum((pulls @ (signals @ (weights[:, None] * goal))) ** 2, axis=2)
        return np.mean(shifts.T - linear, axis=1)

    def _values(self, base: Indices, options: Indices, exactly: bool) -> Array:
        rows = len(self._given.weights) * (len(base) + options.shape[1])
        per_option = rows + (_OUTCOMES * self._given.goal.shape[1] if exactly and self._given.goal is not None else 0)
        values = []
        for some in even_slices(len(options), _AT_ONCE // per_option):
            signals = self._whitened(base, options[some])
            parts = signals, *self._principal(signals)
            values.append(self._gaussian(*parts) + (self._beyond_gaussian(*parts) if exactly else 0.0))
        return np.concatenate(values)

    def approximated(self, base: Indices, options: Indices) -> Array | None:
        """Only for information, which the Gaussian's bounds. A covariance can miss all that is told of a goal."""
        return self._values(base, options, exactly=False) if self._given.goal is None else None

    def extended(self, base: Indices, options: Indices, draws: slice) -> Array:
        return self._values(base, options, exactly=True)[None]
