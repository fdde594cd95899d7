"""Whole campaigns, played against truths. A pool of other draws stands for their posteriors."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.inference.nested.draws import Draws
from dinoed.inference.nested.posteriors import Posteriors, Weighed
from dinoed.inference.nested.weighing import THIN
from dinoed.models.sensing.channels import Measured
from dinoed.placement.campaign.utility import ParticleUtility, Predictions
from dinoed.placement.comparison import MARGIN, Means
from dinoed.placement.search.constraints import Constraints, SensorSet
from dinoed.placement.search.greedy import SwappingGreedy
from dinoed.placement.simulation.simulation import Simulation

_PARTICLES = 256  # on which a simulated stage is chosen


class Losses(NamedTuple):
    """For each truth, of its posterior: the variance that is left, or minus the information gained."""

    claimed: Array  # by the posterior itself
    shown: Array  # the squared error against the truth, or the contrastive bound. Both err on the safe side
    effective: Array  # draws

    @classmethod
    def joined(cls, parts: Sequence["Losses"]) -> "Losses":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def next_batch(search: Callable[[int], SensorSet], left: Constraints, size: int) -> SensorSet:
    """The best batch, if it leaves room for the rest and their share of the money; else the start of a whole plan."""
    batch, count = search(size), left.capacity
    is_thrifty = left.cost is None or left.max_cost is None or left.cost[batch].sum() <= left.max_cost * size / count
    return batch if size == count or (is_thrifty and left.complete(batch, seconds=1.0)) else search(count)[:size]


@dataclass(eq=False)
class Player:
    """`posteriors` follow the criterion's goal alone. Each truth leaves out its range of the pool in `left_out`."""

    simulation: Simulation
    posteriors: Posteriors
    truths: Draws
    left_out: Indices | None
    beyond: float  # the variance that the goal's columns leave out, which is never removed
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self.is_share, self._constraints = self.simulation.criterion.is_variance, self.simulation.request.constraints
        self.before = self.losses([])

    def _weighed(self, sensors: SensorSet, rows: slice) -> Weighed:
        left_out = None if self.left_out is None else self.left_out[rows]
        return self.posteriors.from_pool(self.truths[rows], self.simulation.channels_of(sensors), left_out)

    def _losses(self, weighed: Weighed, sensors: SensorSet, rows: slice) -> Losses:
        found = self.posteriors.estimates_by(weighed, self.truths[rows], self.simulation.channels_of(sensors))
        if self.is_share:
            return Losses(self.beyond + found.claimed[:, 0], self.beyond + found.realised[:, 0], found.effective[:, 0])
        return Losses(-found.information[:, 0], -found.lower[:, 0], found.effective[:, 0])

    def losses(self, sensors: SensorSet) -> Losses:
        return self._losses(self._weighed(sensors, slice(None)), sensors, slice(None))

    def posterior(self, truth: int, sensors: SensorSet, count: int) -> Indices:
        """So many of the pool's draws, given what these sensors read of one truth."""
        return self._weighed(sensors, slice(truth, truth + 1)).clouds.draws(0, count, self.rng)

    def gain(self, start: Array, end: Array) -> Means:
        """The mean drop between the losses of the first truths: in nats, or as a share of the variance."""
        drops = start[: len(end)] - end
        sizes = self.before.shown[: len(end)] if self.is_share else np.ones(len(end))
        with np.errstate(invalid="ignore", divide="ignore"):
            ratio = drops.sum() / sizes.sum()
            return Means.of((ratio + (drops - ratio * sizes) / sizes.mean())[None])

    def doubt(self, end: Losses) -> str | None:
        """About the posteriors. A truth is a draw of its own, so a pool that cannot stand for that is found out."""
        gap, reasons = self.gain(end.shown, end.claimed), []
        scale = 1.0 if self.is_share else self.gain(self.before.claimed, end.claimed).value[0]
        if abs(gap.value[0]) - gap.half_width()[0] > MARGIN * scale:
            reasons.append("the posteriors miss the truth by more or less than they say")
        if (effective := np.median(end.effective)) < THIN:
            reasons.append(f"a posterior has only {effective:.1f} effective samples")
        return " and ".join(reasons) or None

    def _utility(self, drawn: Indices, sensors: SensorSet) -> ParticleUtility:
        """As `Campaign.ask` has it after these sensors, with these draws of the pool as its particles."""
        chosen, copies = np.unique(drawn, return_counts=True)
        pool, channels = self.posteriors.pool, self.simulation.channels
        weights, signals = copies / len(drawn), pool.signals[chosen] * channels.noise.std
        goal = self.posteriors.goals.columns(pool.points[chosen], pool.watched[chosen])[0]
        given = Predictions(
            weights=weights,
            signals=np.ascontiguousarray((signals - weights @ signals).T),
            goal=goal - weights @ goal if self.is_share else None,
            told=[*self._constraints.installed, *sensors],
            known=self.simulation.channels_of(sensors),
        )
        return ParticleUtility(self.simulation.criterion, replace(channels, measured=Measured()), given, self.rng)

    def _batch(self, weighed: Weighed, sensors: SensorSet, size: int) -> SensorSet:
        given, settings = self._constraints, self.simulation.request.settings
        left = replace(given, count=given.capacity - len(sensors), installed=(*given.installed, *sensors))
        if left.max_cost is not None and left.cost is not None:
            left = replace(left, max_cost=max(0.0, left.max_cost * (1 + 1e-12) - left.cost[sensors].sum()))
        utility = self._utility(weighed.clouds.draws(0, _PARTICLES, self.rng), sensors)

        def search(count: int) -> SensorSet:
            loops = settings.swap_loops if count > 1 else 0
            return SwappingGreedy(utility, replace(left, count=count), settings.shortlist, loops).best()[0]

        return next_batch(search, left, size)

    def play(self, truth: int, first: SensorSet, later: Sequence[int]) -> Iterator[tuple[SensorSet, Losses]]:
        """After each of the later stages, whose sizes are given: the sensors so far, and the losses."""
        sensors, rows = first, slice(truth, truth + 1)
        weighed = self._weighed(sensors, rows)
        for size in later:
            sensors = [*sensors, *self._batch(weighed, sensors, size)]
            weighed = self._weighed(sensors, rows)
            yield sensors, self._losses(weighed, sensors, rows)
