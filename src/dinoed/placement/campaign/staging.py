"""What staging is worth against spending the budget at once: both are played against the same truths."""

import time

import numpy as np

from dinoed.models.priors.parameters import scalars_of
from dinoed.placement.campaign.play import VARIANCE, Losses, Player
from dinoed.placement.comparison import RESOLUTION
from dinoed.placement.design import Followed
from dinoed.placement.results import Estimate, Staging
from dinoed.surrogate.samples.workspace import progress_bar

_ROUND = 64  # campaigns, after which their precision is looked at
_FEWEST = 256  # before which it is not trusted, since rare truths decide a squared error
_TRIALS, _TRIAL_POOL, _SWAPS = 1024, 8192, 6  # of the swaps that improve the design for the whole budget
_PICTURED = 2048  # draws of a posterior


def _at_once(player: Player) -> list[int]:
    """The campaign's own batch of the whole budget, improved by swaps on draws that are none of the truths."""
    pools, count = player.pools, min(_TRIALS, len(player.pool) // 3)
    trial = Player(pools, player.pool[count:][:_TRIAL_POOL], player.pool[:count])
    constraints = pools.request.constraints

    def loss(design: list[int]) -> float:
        claimed, shown, _ = trial.losses(design)  # too few draws bias the two in opposite ways
        return float(trial.truths.copies @ (claimed + shown)[:, trial.column])

    design = pools.campaign.ask(constraints.capacity)
    for position in list(range(len(design))) * pools.request.settings.swap_loops:
        design = min([design, *trial.swaps(design, position, constraints, _SWAPS)], key=loss)
    return design


def _followed(player: Player, truth: int, sensors: list[int], sizes: list[int]) -> Followed:
    names, rng = [scalar.name for scalar in scalars_of(player.pools.space.problem.prior)], player.pools.rng
    ends, draws = np.cumsum(sizes), []
    for end in ends:
        (((weights,), _),) = player.posteriors(sensors[:end], slice(truth, truth + 1))
        values = player.pool.values[rng.choice(len(weights), _PICTURED, p=weights)]
        draws.append(dict(zip(names, values.T, strict=False)))
    stages = [sensors[end - size : end] for end, size in zip(ends, sizes, strict=True)]
    return Followed(dict(zip(names, player.truths.values[truth].tolist(), strict=False)), stages, draws)


def simulate_stages(player: Player, first: list[int], opening: Estimate, sizes: list[int]) -> tuple[Staging, Followed]:
    """`opening` is the first stage's gain. With the campaign that ends in the middle of all."""
    pools, before, column, is_share = player.pools, player.before, player.column, player.column == VARIANCE
    at_once, plays, designs = _at_once(player), list[tuple[Losses, ...]](), []
    fixed = player.losses(at_once).shown
    with progress_bar("campaigns", len(player.truths), " campaigns") as bar:
        for truth in range(len(player.truths)):
            sensors, losses = zip(*player.play(truth, first, sizes[1:]), strict=True)
            plays.append(losses[1:])
            designs.append(sensors[-1])
            bar.update()
            if len(plays) % _ROUND and len(plays) < len(player.truths):
                continue
            stages = [Losses.joined(stage) for stage in zip(*plays, strict=True)]
            gains = [player.gain(before.shown, stage.shown, column, before.shown)[0] for stage in stages]
            worth = player.gain(fixed, stages[-1].shown, column, before.shown)
            is_fine = worth.half_width() <= RESOLUTION * (1 if is_share else gains[-1].value) and len(plays) >= _FEWEST
            if (is_fine and pools.request.settings.stop_early) or time.time() > pools.runs.tally.deadline:
                break
    last = stages[-1]
    staging = Staging(
        sizes=sizes,
        is_share=is_share,
        staged=gains[-1],
        at_once=player.gain(before.shown, fixed[: len(plays)], column, before.shown)[0],
        worth=worth[0],
        tie=bool(worth.tied(abs(gains[-1].value))[0]),
        claimed=player.gain(before.claimed, last.claimed, column, before.claimed)[0],
        by_stage=[opening, *gains],
        at_once_sensors=at_once,
        campaigns=len(plays),
        draws=len(player.pool),
        draws_by="fem" if player.errors is None else "surrogate",
        effective_draws=float(np.median(last.effective)),
        doubt=player.doubt(last),
    )
    middle = int(np.argsort(last.claimed[:, column])[len(plays) // 2])
    return staging, _followed(player, middle, designs[middle], sizes)


def staging_warnings(staging: Staging) -> list[str]:
    more = "design.pde_draws" if staging.draws_by == "fem" else "design.inner, or train the surrogate further"
    warnings = [f"What staging is worth may be misjudged: {staging.doubt}. Raise {more}."] if staging.doubt else []
    if staging.campaigns < _FEWEST:
        warnings.append(
            f"Only {staging.campaigns} campaigns were simulated, so their standard errors may be too small. Raise the "
            "run's limits, or design.pde_draws and design.verify_draws."
        )
    return warnings
