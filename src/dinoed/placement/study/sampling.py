"""A study's nested Monte Carlo: its goals, its draws, and the PDE's outputs at some of those."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import torch

from dinoed.arrays import Array, Indices, digest
from dinoed.clock import Stopwatch
from dinoed.errors import DinoedError
from dinoed.files.archive.shards import concatenate
from dinoed.inference.nested.clouds import Clouds, effective_samples
from dinoed.inference.nested.draws import Outer, Pool, Units
from dinoed.inference.nested.estimates import Estimates, estimate
from dinoed.inference.nested.goals import FieldVariance, ForecastVariance, Goal, Information, InformationBounds
from dinoed.inference.nested.surrogate_draws import SurrogateDraws
from dinoed.placement.study.results import Estimate, Trust
from dinoed.placement.study.simulation import Simulation
from dinoed.placement.study.sources import Source
from dinoed.surrogate.bases.bases import InputBasis
from dinoed.surrogate.samples.tasks import Wanted, solve_lifted

Draws = tuple[Clouds, Outer]
SCORING, SEARCH, RACE = 0, 1, 2  # each has draws of its own
_FEWEST_EFFECTIVE, _FEWEST_OF_MEASURED = 3.0, 100.0
_CONSISTENT = 0.03  # how far the two estimates may differ beyond chance, as a share of the variance
_WIDEST_GAP = 0.5  # nats between the bounds
_DEAR, _FEWER = 0.25, 4  # where that share of the posteriors needs proposals, there are this many times fewer draws


def forecast_key(number: int) -> str:
    return f"forecast {number}"


@dataclass(eq=False)
class Sampler:
    """`draw(purpose, round, count)` gives draws. `solve` gives the same with the PDE's outputs, if they have others."""

    source: Source
    units: Units
    weight: Array  # the mass matrix in the coordinates
    prior_values: Array  # of the channels under the prior, (count, channels)
    draw: Callable[[int, int, int], Draws]
    count: int  # of outer draws for scoring
    solve: Callable[[Outer], tuple[Indices, Outer]] | None = None
    _known: dict[tuple[bool, frozenset[int]], Estimates] = field(default_factory=dict)

    @cached_property
    def goals(self) -> dict[str, Goal]:
        watched, channels = self.source.request.watched, self.units.channels.watched
        goals: dict[str, Goal] = {"information": Information(), "bounds": InformationBounds()}
        if not self.source.request.criterion.needs_forecast:  # it is the dearest
            goals["field"] = FieldVariance.weighted_by(self.weight, self.units)
        for number, (forecast, channel) in enumerate(zip(watched.forecasts, channels, strict=True)):
            goals[forecast_key(number)] = ForecastVariance(forecast, int(channel), self.units)
        return goals

    def prior(self, key: str) -> float:
        """What a goal's estimates are short of its drop from the prior: the prior's variance, or 0."""
        goal = self.goals[key]
        if isinstance(goal, ForecastVariance):
            return float(goal.forecast.of(self.prior_values[:, goal.channel]).var(ddof=1))
        return goal.prior if isinstance(goal, FieldVariance) else 0.0

    def prior_correction(self, key: str) -> float:
        """What the PDE changes of a forecast's prior variance, where the outer draws are from the prior."""
        goal, (solved, truth) = self.goals[key], self._solved
        if not isinstance(goal, ForecastVariance) or self.units.channels.measured:
            return 0.0
        claimed, exact = (
            goal.forecast.of(self.units.unscaled(outputs)[:, goal.channel]).var(ddof=1)
            for outputs in (self._scoring[1].truth[solved], truth.truth)
        )
        return float(exact - claimed)

    def suit(self, channels: Indices) -> None:
        """Lower the number of outer draws if designs like this one need proposals for many of them."""
        clouds, outer = self.draw(SEARCH, 0, min(128, self.count))
        if clouds.evaluator and clouds.collapsed_share(outer, channels) > _DEAR:
            self.count = max(2, self.count // _FEWER)

    @cached_property
    def _scoring(self) -> Draws:
        return self.draw(SCORING, 0, self.count)

    @cached_property
    def _solved(self) -> tuple[Indices, Outer]:
        outer = self._scoring[1]
        return self.solve(outer) if self.solve else (np.arange(len(outer)), outer)

    def _estimates(self, channels: Indices, by_pde: bool) -> Estimates:
        key = by_pde, frozenset(channels.tolist())
        if key not in self._known:
            clouds, outer = self._scoring[0], self._solved[1] if by_pde else self._scoring[1]
            watch = Stopwatch()
            self._known[key] = estimate(clouds, outer, list(self.goals.values()), channels)
            self.source.ledger.charge("verification" if by_pde else "scoring", {"cpu_seconds": watch.cpu})
        return self._known[key]

    def _pair(self, channels: Indices, key: str, by_pde: bool = False) -> Array:
        return self._estimates(channels, by_pde).values[list(self.goals).index(key), :, 0] + self.prior(key)

    def values(self, channels: Indices, key: str) -> Array:
        """Per outer draw: the information gained, or the prior's variance minus the posterior's."""
        return self._pair(channels, key)[:, 0]

    def corrections(self, channels: Indices, key: str) -> Array:
        """For the first outer draws: what changes when the PDE gives the truth and the data. NaN where it failed."""
        if self.solve is None:
            return np.zeros(self.count)
        solved, corrections = self._solved[0], np.full(self.checked, np.nan)
        corrections[solved] = self._pair(channels, key, by_pde=True)[:, 1] - self._pair(channels, key)[solved, 1]
        return corrections

    @property
    def checked(self) -> int:
        return min(self.count, self.source.request.settings.verify_draws)

    def trust(self, channels: Indices, key: str) -> Trust:
        """An outer draw is a sample of its own posterior, so a cloud that misses part of that is found out."""
        effective = float(1 / np.mean(1 / self._estimates(channels, False).effective))
        reasons = []
        if isinstance(self.goals[key], Information):
            if (gap := float(np.mean(self._pair(channels, "bounds") @ [1, -1]))) > _WIDEST_GAP:
                reasons.append(f"its bounds are {gap:.2g} nats apart")
        else:
            gap_of = Estimate.of(self._pair(channels, key) @ [1, -1])
            if abs(gap_of.value) > _CONSISTENT * self.prior(key) + 3 * gap_of.standard_error:
                reasons.append("the posteriors miss the truth by more or less than they say")
            if effective < _FEWEST_EFFECTIVE:
                reasons.append(f"a posterior has only {effective:.1f} effective samples")
        if self.units.channels.measured:
            clouds, measured = self._scoring[0], self.units.channels.measured
            residuals = (
                self.units.scaled(measured.values, measured.readings) - clouds.pool.outputs[:, measured.readings]
            )
            size = float(effective_samples(clouds.pool.log_weights - self.units.misfits(residuals, measured.readings)))
            if size < _FEWEST_OF_MEASURED:
                reasons.append(f"the posterior of the measurements has only {size:.0f} effective samples")
        return Trust(self.count, len(self._scoring[0].pool.points), effective, " and ".join(reasons) or None)


def _lifted(source: Source, basis: InputBasis, units: Units) -> Callable[[Outer], tuple[Indices, Outer]]:
    """The PDE at fields with the outer draws' coordinates, and prior draws in all other directions."""

    def solve(outer: Outer) -> tuple[Indices, Outer]:
        space, count = source.space, min(len(outer), source.request.settings.verify_draws)
        points = outer.points[:count].float().numpy()
        name = f"lifted-{digest(points, basis.vectors)}"
        store, _ = space.fill(name, count, space.shard_size, "checking by the PDE", solve_lifted, points, basis)
        batch = concatenate(list(store.read(count)))
        solved = np.flatnonzero(batch["solved"])
        source.ledger.charge("verification", {"cpu_seconds": batch["seconds"].sum(), "forward_solves": count})
        source.ledger.failed_solves += count - len(solved)
        if len(solved) < 2:
            raise DinoedError("The PDE could not be solved at the surrogate's draws. Check it with `dinoed check`.")
        truth = units.scaled(units.channels.project(batch["values"][solved]))
        return solved, outer.take(torch.tensor(solved)).with_truth(truth, units.channels.measured.readings)

    return solve


def surrogate_sampler(source: Source, draws: SurrogateDraws, basis: InputBasis, verify: bool) -> Sampler:
    request, settings, units = source.request, source.request.settings, draws.units
    pools: dict[int, Clouds] = {}

    def draw(purpose: int, number: int, count: int) -> Draws:
        if purpose not in pools:
            pools[purpose] = draws.clouds(np.random.default_rng([request.seed, 31, purpose]), settings.inner)
        return pools[purpose], draws.outer(np.random.default_rng([request.seed, 37, purpose, number]), count)

    prior = units.unscaled(draws.prior_pool(np.random.default_rng([request.seed, 41]), settings.inner).outputs)
    weight = basis.vectors.T @ (request.weight @ basis.vectors)
    return Sampler(
        source, units, weight, prior, draw, settings.outer, _lifted(source, basis, units) if verify else None
    )


def pde_sampler(source: Source, simulation: Simulation, basis: InputBasis) -> Sampler:
    """With no surrogate, one pool of solved samples serves as the outer draws too, each of which leaves itself out.

    After measurements they are from the Laplace posterior, and are taken as they are.
    """
    request, channels, size = source.request, simulation.channels, source.request.settings.pde_draws
    units, measured = Units.around(simulation.solved["values"], channels), channels.measured

    def solved(stream: str, line: str) -> Draws:
        batch = concatenate(list(source.samples(stream, size, line, Wanted(basis=basis, jacobian=False))()))
        values = channels.project(batch["values"])
        outer = units.outer(torch.tensor(batch["coordinates"]), values, np.random.default_rng([request.seed, 43]))
        misfits = units.misfits((outer.data - outer.truth)[:, measured.readings], measured.readings)
        pool = Pool(outer.points, outer.truth, misfits - np.log(len(values) - 1))
        return Clouds(units, pool), replace(outer, in_pool=True)

    made = {SCORING: solved("fresh", "scoring")}

    def draw(purpose: int, number: int, count: int) -> Draws:
        if purpose not in made:
            made[purpose] = solved("design", "design_samples")
        return made[purpose][0], made[purpose][1].take(slice(count))

    prior = units.unscaled(made[SCORING][1].truth)
    if measured:
        prior = channels.project(source.space.samples("fresh", size, Wanted()).load("values")["values"])
    weight = basis.vectors.T @ (request.weight @ basis.vectors)
    return Sampler(source, units, weight, prior, draw, len(made[SCORING][1]))
