"""Designs and whole campaigns, played against truths. A pool of other draws stands for their posteriors."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from dinoed.arrays import Array, Indices, even_slices
from dinoed.inference.nested.clouds import THIN
from dinoed.models.priors.parameters import scalars_of
from dinoed.models.sensing.noise import Noise
from dinoed.placement.campaign.objective import ParticleObjective, Predictions
from dinoed.placement.campaign.pool import Pool, Pools
from dinoed.placement.comparison import MARGIN, Means
from dinoed.placement.search.constraints import Constraints, without
from dinoed.placement.search.greedy import SwappingGreedy

VARIANCE, INFORMATION = -2, -1  # the last columns of losses; before them are the named scalars and the forecasts
_PARTICLES = 256  # on which a simulated stage is chosen
_AT_ONCE = 2**19  # weights in a batch


class Losses(NamedTuple):
    """For each truth, of its posterior: variances, and minus the information gained."""

    claimed: Array  # by the posterior itself. Too few draws flatter it
    shown: Array  # squared errors against the truth, and the contrastive bound. Both err on the safe side
    effective: Array  # draws

    @classmethod
    def joined(cls, parts: Sequence["Losses"]) -> "Losses":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def next_batch(search: Callable[[int], list[int]], left: Constraints, size: int) -> list[int]:
    """The best batch, if it leaves room for the rest and their share of the money; else the start of a whole plan."""
    batch, count = search(size), left.capacity
    is_thrifty = left.cost is None or left.max_cost is None or left.cost[batch].sum() <= left.max_cost * size / count
    return batch if size == count or (is_thrifty and left.complete(batch, seconds=1.0)) else search(count)[:size]


class Player:
    """The `errors` (M, readings) of a surrogate that made the pool count as more noise."""

    def __init__(self, pools: Pools, pool: Pool, truths: Pool, errors: Array | None = None) -> None:
        self.pools, self.pool, self.truths, self.errors, self._rng = pools, pool, truths, errors, pools.rng.spawn(1)[0]
        self._request = request = pools.request
        measured, owner = request.measured.readings, request.choices.owner
        self._noise = request.noise if request.repeat_std is None else Noise(request.repeat_std)
        self._unread = without(request.constraints.installed, pools.campaign.predictions.told)
        self._known = measured[:0] if self._noise.independent else measured  # they tell of the noise to come
        is_open = request.settings.repeats | ~np.isin(np.arange(len(owner)), measured)
        self._own = [np.flatnonzero(is_open & (owner == sensor)) for sensor in range(owner.max() + 1)]
        self._data, self._weights = cache(self._noisy), pool.copies / pool.copies.sum()
        self._signals, self._centre = np.ascontiguousarray(pool.readings.T), self._weights @ pool.values
        self._values = pool.values - self._centre
        scalars, aim = len(scalars_of(pools.space.problem.prior)), request.watched.aim
        self._named = scalars + len(request.watched.forecasts)
        self._aim = slice(self._named, None) if aim is None else slice(scalars + aim, scalars + aim + 1)
        self._moments = np.column_stack([self._values, self._summed(self._values**2)])
        self.column = VARIANCE if request.criterion.is_variance else INFORMATION
        self.before = self.losses([])

    def _noisy(self, use: int) -> Array:
        """What every truth reads. A candidate that is read again has new noise."""
        readings, known = self.truths.readings, self._known
        noise = self._noise.draw(self._rng, len(readings))
        if len(known):
            noise = self._noise.condition(noise, known, self._request.measured.values - readings[:, known])
        return readings + noise

    def _summed(self, squares: Array) -> Array:
        return np.column_stack([squares[:, : self._named], squares[:, self._aim].sum(axis=1)])

    def _read(self, sensors: list[int]) -> list[tuple[Indices, int]]:
        """Readings, each with how often it was read before. Installed sensors that have no value yet are among them."""
        read = [*self._unread, *sensors]
        return [(self._known, 0), *((self._own[sensor], read[:at].count(sensor)) for at, sensor in enumerate(read))]

    def posteriors(self, sensors: list[int], rows: slice) -> Iterator[tuple[Array, Losses]]:
        """For a batch of truths at a time: the weights (truths, N) of the pool, and the losses."""
        truths, parts = self.truths[rows], self._read(sensors)
        readings = np.concatenate([own for own, _ in parts])
        every, own = np.arange(len(readings)), truths.readings if self.errors is None else truths.predicted
        covariance = self._noise.restricted(readings, "Check the noise.").block(every, every)
        if self.errors is not None:
            covariance = covariance + self.errors[:, readings].T @ self.errors[:, readings] / len(self.errors)
        whitener = linalg.inv(np.linalg.cholesky(covariance))[len(self._known) :]
        origin = self._signals[readings, 0]
        data = (np.hstack([self._data(use)[rows, some] for some, use in parts]) - origin) @ whitener.T
        signals, own = whitener @ (self._signals[readings] - origin[:, None]), (own[:, readings] - origin) @ whitener.T
        priors = np.log(self._weights)
        offsets, own_fits = priors - np.sum(signals**2, axis=0) / 2, np.sum(own * (data - own / 2), axis=1)
        for some in even_slices(len(truths), 1 + _AT_ONCE // len(priors)):
            fits = data[some] @ signals + offsets
            fits -= (peaks := fits.max(axis=1))[:, None]
            weights = np.exp(fits.clip(-60, 0, out=fits))
            weights /= (totals := weights.sum(axis=1))[:, None]
            means, squares = np.split(weights @ self._moments, [self._values.shape[1]], axis=1)
            divergence = np.einsum("tn,tn->t", weights, fits) - weights @ priors - np.log(totals)
            others = peaks + np.log(totals * len(priors))
            bound = own_fits[some] - np.logaddexp(own_fits[some], others) + np.log(len(priors) + 1)
            claimed = np.column_stack([squares - self._summed(means**2), -divergence])
            shown = np.column_stack([self._summed((truths.values[some] - self._centre - means) ** 2), -bound])
            if self._request.watched.aim is None:
                claimed[:, VARIANCE] += truths.beyond[some]
                shown[:, VARIANCE] += truths.beyond[some]
            yield weights, Losses(claimed, shown, 1 / np.einsum("tn,tn->t", weights, weights))

    def losses(self, sensors: list[int]) -> Losses:
        return Losses.joined([losses for _, losses in self.posteriors(sensors, slice(None))])

    def gain(self, start: Array, end: Array, column: int, unit: Array | None = None) -> Means:
        """The mean drop between the losses of the first truths: as a share of `unit`, or as it is."""
        copies = self.truths.copies[: len(end)]
        drops = copies * (start[: len(end), column] - end[:, column])
        sizes = copies if unit is None or column == INFORMATION else copies * unit[: len(end), column]
        with np.errstate(invalid="ignore", divide="ignore"):
            ratio = drops.sum() / sizes.sum()
            return Means.of((ratio + (drops - ratio * sizes) / sizes.mean())[None])

    def doubt(self, end: Losses) -> str | None:
        """About the posteriors. A truth is a draw of its own, so a pool that cannot stand for that is found out."""
        before, reasons = self.before.claimed, []
        gap = self.gain(end.shown, end.claimed, self.column, before)
        scale = 1.0 if self.column == VARIANCE else self.gain(before, end.claimed, self.column).value[0]
        if abs(gap.value[0]) - gap.half_width()[0] > MARGIN * scale:
            reasons.append("the posteriors miss the truth by more or less than they say")
        if (effective := np.median(end.effective)) < THIN:
            reasons.append(f"a posterior has only {effective:.1f} effective samples")
        return " and ".join(reasons) or None

    def _objective(self, weights: Array, sensors: list[int], count: int) -> ParticleObjective:
        """As `Campaign.ask` has it after these sensors, on so many particles."""
        request, channels = self._request, self.pools.campaign.channels
        chosen, copies = np.unique(self._rng.choice(len(weights), count, p=weights), return_counts=True)
        weights, goal = copies / count, self._values[chosen, self._aim]
        signals = channels.project(self.pool.readings[chosen])
        installed = request.constraints.installed
        told = [*installed, *sensors] if sensors else without(installed, self._unread)
        known = np.concatenate([own for own, _ in self._read(sensors)]) if sensors else self._known
        aim = goal - weights @ goal if request.criterion.is_variance else None
        given = Predictions(weights, np.ascontiguousarray((signals - weights @ signals).T), aim, told, known)
        return ParticleObjective(request.criterion, channels, given, self._rng)

    def swaps(self, design: list[int], position: int, constraints: Constraints, most: int) -> list[list[int]]:
        """Of those that change this one sensor, the designs that look best."""
        rest = design[:position] + design[position + 1 :]
        if not len(options := np.setdiff1d(constraints.options(rest), design[position])):
            return []
        values = self._objective(self._weights, [], 4 * _PARTICLES).evaluate([*constraints.installed, *rest], options)
        return [[*rest[:position], best, *rest[position:]] for best in options[np.argsort(-values)[:most]].tolist()]

    def _batch(self, weights: Array, sensors: list[int], size: int) -> list[int]:
        given, settings = self._request.constraints, self._request.settings
        left = replace(given, count=given.capacity - len(sensors), installed=(*given.installed, *sensors))
        if left.max_cost is not None and left.cost is not None:
            left = replace(left, max_cost=max(0.0, left.max_cost * (1 + 1e-12) - left.cost[sensors].sum()))
        objective = self._objective(weights, sensors, _PARTICLES)

        def search(count: int) -> list[int]:
            loops = settings.swap_loops if count > 1 else 0
            return SwappingGreedy(objective, replace(left, count=count), settings.shortlist, loops).best()[0]

        return next_batch(search, left, size)

    def play(self, truth: int, first: list[int], later: Sequence[int]) -> Iterator[tuple[list[int], Losses]]:
        """After each stage: the sensors so far, and the losses. `later` are the stages' sizes."""
        sensors = first
        for size in [*later, 0]:
            (((weights,), losses),) = self.posteriors(sensors, slice(truth, truth + 1))
            yield sensors, losses
            sensors = [*sensors, *(self._batch(weights, sensors, size) if size else ())]
