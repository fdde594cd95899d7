"""A campaign's next batch before the judge: its figures and its rivals, on truths from the present posterior."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dinoed.inference.criteria.registry import reported_with
from dinoed.models.priors.parameters import scalars_of
from dinoed.placement.campaign.play import INFORMATION, VARIANCE, Losses, Player
from dinoed.placement.comparison import ERROR_RATE, MARGIN, Means
from dinoed.placement.results import (
    Alternative,
    Assessment,
    Baseline,
    Estimate,
    ForecastSpread,
    Promise,
    Rival,
    Step,
    Verification,
)
from dinoed.placement.search.baselines import spread_design
from dinoed.placement.search.constraints import Constraints, without

_PER_SENSOR = 3  # swaps that are scored in full


@dataclass(frozen=True, eq=False)
class Batch:
    """What it gains is what the errors against the truths show. Designs are compared by the posteriors' own claims,
    which are less noisy, and which `Player.doubt` tests.
    """

    player: Player
    sensors: list[int]
    constraints: Constraints

    @cached_property
    def losses(self) -> Losses:
        return self.player.losses(self.sensors)

    def _shown(self, column: int, is_share: bool = False) -> Means:
        before = self.player.before.shown
        return self.player.gain(before, self.losses.shown, column, before if is_share else None)

    @cached_property
    def gain(self) -> Estimate:
        return self._shown(self.player.column)[0]

    @cached_property
    def promise(self) -> Promise:
        share = self._shown(VARIANCE, is_share=True)
        removed = replace(share[0], value=float(np.clip(share.value[0], 0, 1)))
        return Promise(removed, float(share.half_width()[0]), "mean")

    @cached_property
    def _rivals(self) -> list[tuple[str, list[int], Losses]]:
        player, positions = self.player, {sensor: position for position, sensor in enumerate(self.sensors)}
        swaps = [player.swaps(self.sensors, at, self.constraints, _PER_SENSOR) for at in positions.values()]
        designs = [("swap", other) for some in swaps for other in some]
        if self.constraints.points.size and np.isfinite(self.constraints.points[self.constraints.options([])]).all():
            designs.append(("spread", spread_design(self.constraints)))
        return [(kind, other, player.losses(other)) for kind, other in designs]

    @cached_property
    def _leads(self) -> Means:
        """Of the rivals, in the criterion."""
        rows = [self.player.gain(self.losses.claimed, each.claimed, self.player.column) for *_, each in self._rivals]
        return replace(Means.stack(rows), picked_from=len(rows))

    def _claimed(self, losses: Losses, column: int) -> float:
        """As a share of what the batch claims."""
        before = self.player.before.claimed
        own, whole = (self.player.gain(before, each.claimed, column).value[0] for each in (losses, self.losses))
        return float(own / whole) if whole > 0 else 0.0

    def _baseline(self, sensors: list[int], losses: Losses) -> Baseline:
        player, before = self.player, self.player.before.shown
        gain = player.gain(before, losses.shown, player.column)[0]
        behind = player.gain(losses.shown, self.losses.shown, player.column)
        removed = float(np.clip(player.gain(before, losses.shown, VARIANCE, before).value[0], 0, 1))
        tie = bool(behind.tied(abs(self.gain.value))[0])
        return Baseline(
            gain.value, gain.standard_error, behind[0].value, behind[0].standard_error, removed, tie, sensors
        )

    def assessment(self, scored_by: str) -> Assessment:
        player, gain, removed, request = self.player, self.gain, self.promise.removed.value, self.player.pools.request
        starts = [player.losses(self.sensors[:count]) for count in range(1, len(self.sensors))]
        parts = [[self._claimed(losses, column) for column in (player.column, VARIANCE)] for losses in starts]
        shape = np.maximum.accumulate(np.clip([*parts, [1.0, 1.0]], 0, 1)).tolist()
        baselines, alternatives, ties = {}, [], self._leads.tied(abs(gain.value)).tolist()
        for row, (kind, other, losses) in enumerate(self._rivals):
            if kind == "spread":
                baselines[kind] = self._baseline(other, losses)
            else:
                (old,), (new,) = without(self.sensors, other), without(other, self.sensors)
                loss = -self._leads.value[row] / gain.value if gain.value > 0 else np.nan
                alternatives.append(Alternative(old, new, self.constraints.name(new), float(loss), ties[row]))
        sampled = [each for each in reported_with(request.criterion) if each.sampled_as]
        known = [each for each in sampled if each is request.criterion or not request.criterion.needs_forecast]
        return Assessment(
            value=gain.value,
            standard_error=gain.standard_error,
            scored_by=scored_by,
            scored_samples=len(player.truths),
            criteria={each.name: self._shown(VARIANCE if each.is_variance else INFORMATION)[0] for each in known},
            gain=gain if self.constraints.installed else None,
            curve=[Step(at + 1, a * gain.value, gain.standard_error, b * removed) for at, (a, b) in enumerate(shape)],
            baselines=baselines,
            alternatives=sorted(alternatives, key=lambda each: each.loss),
            eig_bounds=None,
        )

    def spreads(self) -> tuple[dict[str, ForecastSpread], dict[str, ForecastSpread]]:
        """Of the named scalars and of the forecasts. No draw of the prior is at hand for a forecast's."""
        player, pools, doubt = self.player, self.player.pools, self.player.doubt(self.losses)
        scalars, forecasts = scalars_of(pools.space.problem.prior), pools.request.watched.forecasts

        def spread(column: int, prior: float, exceeds: float | None = None) -> ForecastSpread:
            before = float(np.average(player.before.claimed[:, column], weights=player.truths.copies)) ** 0.5
            removed = self._shown(column, is_share=True)[0]
            left, prior = float(np.clip(1 - removed.value, 0, 1)), prior if self.constraints.installed else before
            after = before * float(np.nan_to_num(left)) ** 0.5
            return ForecastSpread(
                prior, before, after, left, removed.standard_error, np.nan, "sampling", exceeds, doubt
            )

        return (
            {one.name: spread(at, one.variance**0.5) for at, one in enumerate(scalars) if np.isfinite(one.variance)},
            {one.name: spread(at, np.nan, one.exceeds) for at, one in enumerate(forecasts, len(scalars))},
        )

    def verification(self, doubts: list[str]) -> Verification:
        """The batch stays the campaign's, so a better rival is named and does not take its place."""
        leads, gain, more = self._leads, max(self.gain.value, 1e-300), "design.pde_draws and design.verify_draws"
        lead_at_most, doubts = float(leads.upper.max(initial=0) / gain), list(doubts)
        better = np.flatnonzero((leads.lower > 0) & (leads.value > MARGIN * gain))
        if len(better):
            best = better[leads.lower[better].argmax()]
            names = ", ".join(map(self.constraints.name, self._rivals[best][1]))
            doubts.append(f"By the model, another choice is {leads.value[best] / gain:.1%} better: {names}.")
        elif lead_at_most > MARGIN:
            doubts.append(f"The samples are too few to rule out a design {lead_at_most:.1%} better. Raise {more}.")
        if self.player.column == VARIANCE and not self.promise.within <= MARGIN:
            doubts.append(f"The share of the variance is known only to ± {self.promise.within:.1%}. Raise {more}.")
        ties = leads.tied(gain).tolist()
        rivals = [
            Rival(kind, other, replace(self.gain, value=self.gain.value + leads[row].value), leads[row], ties[row])
            for row, (kind, other, _) in enumerate(self._rivals)
        ]
        swaps = sum(len(self.constraints.options(without(self.sensors, [one]))) - 1 for one in set(self.sensors))
        return Verification(
            len(self.player.truths), self.gain, None, None, None, self.gain, 0, None, rivals, swaps, lead_at_most,
            MARGIN, ERROR_RATE, None, doubts,
        )  # fmt: skip
