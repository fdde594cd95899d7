"""What staging is worth against spending the budget at once: both are played against the same truths."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.inference.nested.draws import Draws, Pool
from dinoed.inference.nested.posteriors import Posteriors
from dinoed.models.sensing.noise import Noise
from dinoed.placement.campaign.belief import ParticleBelief, as_draws
from dinoed.placement.campaign.play import Losses, Player
from dinoed.placement.comparison import RESOLUTION
from dinoed.placement.design import Followed
from dinoed.placement.results import Estimate, Staging
from dinoed.placement.scoring.evidence import Evidence
from dinoed.placement.scoring.sampled import aims_of
from dinoed.placement.search.constraints import SensorSet
from dinoed.placement.search.greedy import SwappingGreedy
from dinoed.placement.simulation.simulation import Simulation
from dinoed.placement.simulation.truths import in_blocks, read_in
from dinoed.placement.utilities.sampled import Aims, PoolSampled
from dinoed.progress import progress_bar
from dinoed.surrogate.samples.tally import LimitReachedError

_ROUND = 64  # campaigns, after which their precision is looked at
_TRIAL_POOL = 2048  # draws, on which the design for the whole budget is improved
# A surrogate's errors are mostly small and now and then large. Of them, the share that estimates best counts as noise.
_OF_THE_ERRORS = (1.0, 0.5, 0.25)
_PICTURED = 2048  # draws of a posterior


@dataclass(frozen=True, eq=False, kw_only=True)
class _WithErrors(Noise):
    """Noise together with a surrogate's errors (M, channels), which count as more of it."""

    noise: Noise
    errors: Array

    @property
    def independent(self) -> bool:
        return False

    def block(self, rows: Indices, columns: Indices) -> Array:
        left, right = self.errors.T[rows], self.errors.T[columns]
        return self.noise.block(rows, columns) + left @ right.mT / len(self.errors)


def _solved_draws(evidence: Evidence, belief: ParticleBelief) -> Draws:
    """As many of the model's as a run's limits allow; or with none, the campaign's own particles, in two families."""
    simulation, model = evidence.simulation, evidence.model
    assert simulation.basis is not None
    if model is None:
        halves = np.arange(len(belief.particles)) * 2 // len(belief.particles)
        own = as_draws(belief.particles, simulation.basis, halves)
        return read_in(simulation.channels, own, "fresh", simulation.request.seed)
    with suppress(LimitReachedError):
        model.truths.first(model.most)
    draws = model.truths.first(model.truths.count)
    return draws[draws.solved]


def _by_surrogate(evidence: Evidence, belief: ParticleBelief, truths: Draws) -> tuple[Draws, Draws, _WithErrors] | None:
    """The guide's many draws, the truths with its values, and the noise with its errors."""
    simulation, model, channels, pool = evidence.simulation, evidence.model, evidence.simulation.channels, None
    with suppress(LimitReachedError):
        pool = model and belief.by_surrogate(model.truths.basis)
    if not (pool and model and belief.guide):
        return None
    mean, numbers = belief.space.problem.prior.mean, np.arange(len(truths))
    parts = [
        belief.guide.outputs(mean + model.truths.shifts(numbers[some])) for some in in_blocks(len(truths), len(mean))
    ]
    values = channels.project(np.vstack(parts))
    noise = _WithErrors(channels.noise.std, noise=channels.noise, errors=truths.values - values)
    values[:, channels.watched] = truths.values[:, channels.watched]
    return read_in(channels, pool, "design", simulation.request.seed), replace(truths, values=values), noise


def _at_once(belief: ParticleBelief, simulation: Simulation, aims: Aims, others: Draws) -> SensorSet:
    """The campaign's own batch of the whole budget, improved by swaps on draws that are none of the truths."""
    constraints, settings = simulation.request.constraints, simulation.request.settings
    design, some = belief.campaign.ask(constraints.capacity), others[:: -(-len(others) // _TRIAL_POOL)]
    if len(np.unique(some.family)) < 2:
        return design
    utility = PoolSampled(aims, simulation.channels, lambda _: some, len(some))
    return SwappingGreedy(utility, constraints, loops=settings.swap_loops).improve(design)[0]


def _followed(player: Player, truth: int, sensors: SensorSet, sizes: list[int]) -> Followed:
    scalars, ends = player.simulation.request.scalars, np.cumsum(sizes)

    def named(points: Array) -> dict[str, Array]:
        return {scalar.name: scalar.value(points[..., number]) for number, scalar in enumerate(scalars)}

    draws = [named(player.posteriors.pool.points[player.posterior(truth, sensors[:end], _PICTURED)]) for end in ends]
    stages = [sensors[end - size : end] for end, size in zip(ends, sizes, strict=True)]
    return Followed({name: float(value) for name, value in named(player.truths.points[truth]).items()}, stages, draws)


def _campaigns(
    player: Player, first: SensorSet, later: list[int], fixed: Array
) -> tuple[list[Losses], list[SensorSet]]:
    """Until the worth of staging is known well enough: the losses after each later stage, and all the sensors."""
    simulation, plays, designs = player.simulation, list[tuple[Losses, ...]](), []
    with progress_bar("campaigns", len(player.truths), " campaigns") as bar:
        for truth in range(len(player.truths)):
            sensors, losses = zip(*player.play(truth, first, later), strict=True)
            plays.append(losses)
            designs.append(sensors[-1])
            bar.update()
            if len(plays) % _ROUND:
                continue
            ends = np.concatenate([each[-1].shown for each in plays])
            scale = 1.0 if player.is_share else player.gain(player.before.shown, ends).value[0]
            is_fine = len(plays) >= Staging.ENOUGH and player.gain(fixed, ends).half_width()[0] <= RESOLUTION * scale
            if (is_fine and simulation.request.settings.stop_early) or simulation.belief.space.tally.seconds_left < 0:
                break
    return [Losses.joined(stage) for stage in zip(*plays, strict=True)], designs


def simulate_stages(
    evidence: Evidence, belief: ParticleBelief, first: SensorSet, opening: Estimate, sizes: list[int]
) -> tuple[Staging, Followed]:
    """`opening` is the first stage's gain. With the campaign that ends in the middle of all."""
    simulation, settings, name = evidence.simulation, belief.request.settings, evidence.simulation.criterion.name
    aims = aims_of(simulation, simulation.basis if simulation.criterion.sampled_as == "field" else None, {name: 0.0})
    aims, draws = replace(aims, goals=aims.goals.only(name)), _solved_draws(evidence, belief)
    count = min(len(draws) // 2, settings.verify_draws)
    truths, channels = draws[:count], simulation.channels
    beyond = simulation.total_variance - aims.totals[name] if simulation.criterion.sampled_as == "field" else 0.0

    def player_of(pool: Draws, truths: Draws, noise: Noise, left_out: Indices | None) -> Player:
        posteriors = Posteriors(Pool.of_draws(replace(channels, noise=noise), pool), aims.goals)
        return Player(simulation, posteriors, truths, left_out, max(beyond, 0.0), belief.rng)

    at_once = _at_once(belief, simulation, aims, draws[count:])
    if by_surrogate := _by_surrogate(evidence, belief, truths):
        pool, predicted, noise = by_surrogate
        noises = (replace(noise, errors=share * noise.errors) for share in _OF_THE_ERRORS)
        players = (player_of(pool, predicted, each, None) for each in noises)
        player = min(players, key=lambda each: each.losses(at_once).shown.mean())
    else:
        player = player_of(draws, truths, channels.noise, draws.relatives_of(truths))
    before = player.before
    fixed = player.losses(at_once).shown
    stages, designs = _campaigns(player, first, sizes[1:], fixed)
    gains, last = [player.gain(before.shown, stage.shown)[0] for stage in stages], stages[-1]
    worth = player.gain(fixed, last.shown)
    staging = Staging(
        sizes=sizes,
        is_share=player.is_share,
        staged=gains[-1],
        at_once=player.gain(before.shown, fixed[: len(designs)])[0],
        worth=worth[0],
        tie=bool(worth.tied(abs(gains[-1].value))[0]),
        claimed=player.gain(before.shown, last.claimed)[0],
        by_stage=[opening, *gains],
        at_once_sensors=at_once,
        campaigns=len(designs),
        draws=len(player.posteriors.pool),
        draws_by="surrogate" if by_surrogate else "fem",
        effective_draws=float(np.median(last.effective)),
        doubt=player.doubt(last),
    )
    middle = int(np.argsort(last.claimed)[len(designs) // 2])
    return staging, _followed(player, middle, designs[middle], sizes)
