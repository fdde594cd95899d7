"""The figures of a design. Other designs are given by their paired difference from it, so the two always agree."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.placement.comparison import Means
from dinoed.placement.judge.contest import Contest
from dinoed.placement.judge.estimator import Estimator, Stage
from dinoed.placement.judge.promise import Shares
from dinoed.placement.judge.scorer import FEWEST
from dinoed.placement.results import Alternative, Baseline, Estimate, FirstSensors
from dinoed.placement.scoring.evidence import FIRST_DRAWS
from dinoed.placement.scoring.scoring import Scoring
from dinoed.placement.search.baselines import random_design
from dinoed.placement.search.constraints import Constraints, SensorSet, canonical, without
from dinoed.placement.simulation.simulation import Simulation
from dinoed.surrogate.samples.tally import LimitReachedError

_PER_SENSOR = 3  # alternatives
_FOR_ALTERNATIVES = 64  # draws, each of which takes a MAP solve


def by_worth(simulation: Simulation, design: SensorSet) -> SensorSet:
    """Its sensors, each the one that to first order adds most to those before it. Swaps leave them in no such order."""
    linear, installed = simulation.linearised[simulation.closest], simulation.request.constraints.installed
    ordered: SensorSet = []
    while len(rest := np.unique(without(design, ordered))):
        values = linear.evaluate([*installed, *ordered], rest) if len(rest) > 1 else np.zeros(1)
        ordered.append(int(rest[np.nan_to_num(values, nan=-np.inf).argmax()]))
    return ordered


@dataclass(frozen=True, eq=False)
class Figures:
    scoring: Scoring
    shares: Shares
    design: SensorSet  # in the order of its curve
    removed: float
    stakes: float  # beside which a difference is negligible
    counts_installed: bool  # whether a value includes what the installed sensors give

    @property
    def estimator(self) -> Estimator:
        return self.scoring.estimator

    @property
    def simulation(self) -> Simulation:
        return self.scoring.simulation

    @cached_property
    def gain(self) -> Estimate:
        return self.scoring.gain(self.design, self.simulation.criterion.name)

    @cached_property
    def value(self) -> Estimate:
        return self._value(self.simulation.criterion.name)

    def _value(self, quantity: str) -> Estimate:
        if self.counts_installed and self.simulation.request.constraints.installed:
            return self.estimator.level(self.design, quantity)
        return self.scoring.gain(self.design, quantity)

    def criteria(self, laplace: Callable[[], Scoring] | None) -> dict[str, Estimate]:
        """Those that were not sampled are given by Laplace's approximation, if there can be one."""
        stage, found = self.estimator.main, {}
        (scored,) = stage.scorer.tables([self.design], stage.count(0, [self.design]))
        for name in (criterion.name for criterion in self.simulation.criteria):
            if name in scored:
                found[name] = self._value(name)
            elif laplace:
                found[name] = Estimate(np.nan, np.nan)
                with suppress(LimitReachedError):
                    found[name] = laplace().estimator.quick.level(self.design, name)
        return found

    def curve(self) -> list[FirstSensors]:
        """Its shape is the surrogate's, or else that of fixed Jacobians, scaled to end at the design's figures.

        A sampled posterior loses nothing by a further sensor, so a dip there is noise and is levelled.
        """
        simulation, value = self.simulation, self.value
        stage = self.estimator.surrogate or Stage(self.scoring.scorer(simulation.linearised[simulation.closest]), 1, 1)
        starts = [self.design[:count] for count in range(len(self.design) + 1)]

        def shape(quantity: str) -> Array:
            values = np.nanmean(stage.scorer.values(starts, stage.first, quantity), axis=1)
            whole = values[-1] - values[0]
            parts = (values - values[0]) / whole if whole else np.linspace(0, 1, len(starts))
            return np.minimum(np.maximum.accumulate(parts), 1.0) if self.scoring.kind != "laplace" else parts

        shapes = zip(shape(simulation.criterion.name), shape(simulation.variance.name), strict=True)
        steps = [
            FirstSensors(count, value.value - (1 - part) * self.gain.value, value.standard_error, share * self.removed)
            for count, (part, share) in enumerate(shapes)
        ]
        return steps if self.counts_installed and simulation.request.constraints.installed else steps[1:]

    def _baseline(self, leads: Means, share_lead: float) -> Baseline:
        """From one row: their lead over the design."""
        lead, removed = leads[0], float(np.clip(self.removed + share_lead * self.shares.scale, 0, 1))
        own = Estimate(self.value.value + lead.value, self.value.standard_error)
        tie = bool(leads.tied(self.stakes)[0])
        return Baseline(own.value, own.standard_error, 0.0 - lead.value, lead.standard_error, removed, tie)

    def baseline(self, other: SensorSet) -> Baseline:
        share_lead = self.shares.estimator.leads([other], self.design, self.shares.quantity).value[0]
        return replace(self._baseline(self.estimator.leads([other], self.design), share_lead), sensors=other)

    def _random(self, constraints: Constraints) -> Baseline | None:
        """Most are so far behind that a few samples show it."""
        request, quick = self.simulation.request, self.estimator.quick
        settings, (scorer, first, most) = request.settings, quick.main
        count, is_laplace = min(settings.random_designs, settings.pde_random_designs), self.scoring.kind == "laplace"
        if is_laplace and settings.stop_early:
            first = min(first, 2 * FEWEST if quick.surrogate else FEWEST)
        if is_laplace and quick.surrogate:
            count = settings.random_designs
        rng = np.random.default_rng([request.seed, 19])
        if not (designs := [random_design(constraints, rng) for _ in range(count)]):
            return None
        few = Estimator(Stage(scorer, first, max(first, min(most, FIRST_DRAWS)) if quick.surrogate else first))

        def at_look(rows: Indices, look: int) -> Means:
            return few.leads([designs[row] for row in rows], self.design, look=look)

        each = few.until(at_look, count, lambda leads: leads.upper > 0)

        def mean_lead(stage: Stage, quantity: str) -> Means:
            values = stage.scorer.values([self.design, *designs], stage.first, quantity)
            return Means.of(values[1:].mean(axis=0, keepdims=True) - values[0])

        by_shares = few if self.shares.kind == self.scoring.kind else self.shares.estimator.quick
        row = self._baseline(
            mean_lead(few.main, few.criterion), mean_lead(by_shares.main, self.shares.quantity).value[0]
        )
        values = self.value.value + each.value
        return replace(
            row, count=count, best=float(values.max()), beaten=int((each.value < 0).sum()), values=values.tolist()
        )

    def baselines(self, others: dict[str, SensorSet], constraints: Constraints, own: str) -> dict[str, Baseline]:
        """Of all but the design's `own` method."""
        request = self.simulation.request
        table = {name: self.baseline(other) for name, other in others.items() if name != own}
        if request.own:
            table["own"] = replace(table["own"], violations=request.constraints.violations(request.own))
        with suppress(LimitReachedError):
            if random := self._random(constraints):
                table["random"] = random
        return table

    def alternatives(self, contest: Contest, surrogate_is_good: bool) -> list[Alternative]:
        """For each sensor, the few allowed candidates that would best take its place, by the best estimate made."""
        if (screen := contest.screen) is None:
            return []
        pairs, gain, quick = contest.swaps.pairs, contest.gain or np.nan, self.estimator.quick
        if quick.surrogate and self.scoring.kind == "laplace" and self.simulation.request.settings.stop_early:
            quick = quick.by_surrogate(_FOR_ALTERNATIVES, quick.main.most)
        scored = {canonical(other): row for row, (_, other) in enumerate(contest.rivals)}
        order, found = np.argsort(-np.nan_to_num(screen.value, nan=-np.inf), kind="stable"), []
        for sensor in dict.fromkeys(self.design):
            own = []
            for row in [row for row in order if pairs[row][0] == sensor][:_PER_SENSOR]:
                other, leads, at = contest.swaps.swapped(*pairs[row]), screen, row
                if canonical(other) in scored:
                    leads, at = contest.leads, scored[canonical(other)]
                elif surrogate_is_good and quick.surrogate:
                    leads, at = replace(quick.leads([other], self.design), picked_from=len(pairs)), 0
                name = self.simulation.request.constraints.name(pairs[row][1])
                loss, tie = 0.0 - leads.value[at] / gain, bool(leads.tied(contest.stakes)[at])
                own.append(Alternative(sensor, pairs[row][1], name, loss, tie))
            found += sorted(own, key=lambda each: each.loss)
        return found
