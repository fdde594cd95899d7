"""The figures of a design. Other designs are given by their paired difference from it, so the two always agree."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.placement.comparison import Means
from dinoed.placement.judge.contest import Contest
from dinoed.placement.judge.promise import Shares
from dinoed.placement.results import Alternative, Baseline, Estimate, Step
from dinoed.placement.scoring.estimator import Estimator, Stage
from dinoed.placement.scoring.linear import LinearScorer
from dinoed.placement.scoring.scorer import FEWEST, Design
from dinoed.placement.scoring.setup import FIRST_DRAWS, Setup
from dinoed.placement.search.baselines import random_design
from dinoed.placement.search.constraints import Constraints, canonical, without
from dinoed.surrogate.samples.tally import LimitReachedError

_PER_SENSOR = 3  # alternatives


def by_worth(setup: Setup, design: Design) -> Design:
    """Its sensors, each the one that to first order adds most to those before it. Swaps leave them in no such order."""
    linear = setup.simulation.linearised[setup.simulation.best_linear]
    installed, ordered = setup.simulation.request.constraints.installed, list[int]()
    while len(rest := np.unique(without(design, ordered))):
        values = linear.evaluate([*installed, *ordered], rest) if len(rest) > 1 else np.zeros(1)
        ordered.append(int(rest[np.nan_to_num(values, nan=-np.inf).argmax()]))
    return ordered


@dataclass(frozen=True, eq=False)
class Figures:
    setup: Setup
    estimator: Estimator
    shares: Shares
    design: Design  # in the order of its curve
    value: Estimate
    gain: Estimate
    removed: float

    def criteria(self) -> dict[str, Estimate]:
        """Those that were not sampled are given by Laplace's approximation, if that has a meaning."""
        simulation, found = self.setup.simulation, {}
        (scored,) = self.estimator.main.scorer.tables([self.design], self.estimator.main.count(0, [self.design]))
        for each in simulation.criteria:
            if not (each.sampled_as or simulation.problem.has_derivatives):
                continue
            estimator = self.estimator if each.name in scored else self.setup.laplace.quick
            try:
                found[each.name] = estimator.level(self.design, each.name)
            except LimitReachedError:
                found[each.name] = Estimate(np.nan, np.nan)
        return found

    def curve(self) -> list[Step]:
        """Its shape is the surrogate's, or else that of fixed Jacobians, scaled to end at the design's figures.

        A sampled posterior loses nothing by a further sensor, so a dip there is noise and is levelled.
        """
        simulation, stage = self.setup.simulation, self.estimator.quick.surrogate
        stage = stage or Stage(LinearScorer(simulation, simulation.best_linear), 1, 1)
        starts = [self.design[:count] for count in range(len(self.design) + 1)]

        def shape(quantity: str) -> Array:
            values = np.nanmean(stage.scorer.values(starts, stage.first, quantity), axis=1)
            whole = values[-1] - values[0]
            parts = (values - values[0]) / whole if whole else np.linspace(0, 1, len(starts))
            return np.minimum(np.maximum.accumulate(parts), 1.0) if self.estimator.kind == "sampling" else parts

        steps = [
            Step(
                count, self.value.value - (1 - part) * self.gain.value, self.value.standard_error, share * self.removed
            )
            for count, (part, share) in enumerate(
                zip(shape(simulation.criterion.name), shape(simulation.variance.name), strict=True)
            )
        ]
        return steps if simulation.request.constraints.installed else steps[1:]

    def _baseline(self, leads: Means, share_lead: float) -> Baseline:
        """From one row: their lead over the design."""
        lead, removed = leads[0], float(np.clip(self.removed + share_lead * self.shares.scale, 0, 1))
        own = Estimate(self.value.value + lead.value, self.value.standard_error)
        tie = bool(leads.tied(abs(self.gain.value))[0])
        return Baseline(own.value, own.standard_error, 0.0 - lead.value, lead.standard_error, removed, tie)

    def baseline(self, other: Design) -> Baseline:
        share_lead = self.shares.estimator.leads([other], self.design, self.shares.quantity).value[0]
        return replace(self._baseline(self.estimator.leads([other], self.design), share_lead), sensors=other)

    def _random(self, constraints: Constraints) -> Baseline | None:
        """Most are so far behind that a few samples show it."""
        request, quick = self.setup.simulation.request, self.estimator.quick
        settings, (scorer, first, most) = request.settings, quick.main
        count = min(settings.random_designs, settings.pde_random_designs)
        if quick.kind == "laplace" and settings.stop_early:
            first = min(first, 4 * FEWEST if quick.surrogate else FEWEST)
        if quick.kind == "laplace" and quick.surrogate:
            count = settings.random_designs
        rng = np.random.default_rng([request.seed, 19])
        if not (designs := [random_design(constraints, rng) for _ in range(count)]):
            return None
        few = Estimator(
            quick.kind, Stage(scorer, first, max(first, min(most, FIRST_DRAWS)) if quick.surrogate else first)
        )

        def at_look(rows: Indices, look: int) -> Means:
            return few.leads([designs[row] for row in rows], self.design, look=look)

        each = few.until(at_look, count, lambda leads: leads.upper > 0)

        def mean_lead(stage: Stage, quantity: str) -> Means:
            values = stage.scorer.values([self.design, *designs], stage.first, quantity)
            return Means.of(values[1:].mean(axis=0, keepdims=True) - values[0])

        by_shares = few if self.shares.estimator.kind == few.kind else self.shares.estimator.quick
        row = self._baseline(
            mean_lead(few.main, few.criterion), mean_lead(by_shares.main, self.shares.quantity).value[0]
        )
        values = self.value.value + each.value
        return replace(
            row, count=count, best=float(values.max()), beaten=int((each.value < 0).sum()), values=values.tolist()
        )

    def baselines(self, others: dict[str, Design], constraints: Constraints) -> dict[str, Baseline]:
        request, own = self.setup.simulation.request, self.setup.simulation.method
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
                name = self.setup.simulation.request.constraints.name(pairs[row][1])
                loss, tie = 0.0 - leads.value[at] / gain, bool(leads.tied(gain)[at])
                own.append(Alternative(sensor, pairs[row][1], name, loss, tie))
            found += sorted(own, key=lambda each: each.loss)
        return found
