"""What staging is worth against spending the budget at once: both are played against the same truths."""

import time

import numpy as np

from dinoed.models.priors.parameters import scalars_of
from dinoed.placement.campaign.play import Losses, Player
from dinoed.placement.comparison import RESOLUTION
from dinoed.placement.design import Followed
from dinoed.placement.results import Staging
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


def simulate_stages(player: Player, first: list[int], sizes: list[int]) -> tuple[Staging, Followed]:
    """With the campaign that ends in the middle of all. More are played while the worth is vague."""
    pools, before, column = player.pools, player.before, player.column
    at_once, plays, designs = _at_once(player), list[list[Losses]](), []
    fixed, is_share = player.losses(at_once), pools.request.criterion.is_variance
    with progress_bar("campaigns", len(player.truths), " campaigns") as bar:
        for truth in range(len(player.truths)):
            sensors, _, losses = zip(*player.play(truth, first, sizes[1:]), strict=True)
            plays.append(list(losses))
            designs.append(sensors[-1])
            bar.update()
            if len(plays) % _ROUND and len(plays) < len(player.truths):
                continue
            stages = [Losses.joined(stage) for stage in zip(*plays, strict=True)]
            gains = [player.gain(before.shown, stage.shown, column, before.shown) for stage in stages]
            worth = player.gain(fixed.shown, stages[-1].shown, column, before.shown)
            is_fine = max(worth.half_width(), gains[-1].half_width()) <= RESOLUTION * (is_share or gains[-1].value)
            is_done = pools.request.settings.stop_early and is_fine and len(plays) >= _FEWEST
            if is_done or time.time() > pools.runs.tally.deadline:
                break
    last = stages[-1]
    staging = Staging(
        sizes=sizes,
        is_share=is_share,
        staged=gains[-1][0],
        at_once=player.gain(before.shown, fixed.shown[: len(plays)], column, before.shown)[0],
        worth=worth[0],
        tie=bool(worth.tied(abs(gains[-1].value[0]))[0]),
        claimed=player.gain(before.claimed, last.claimed, column, before.claimed)[0],
        by_stage=[gain[0] for gain in gains],
        at_once_sensors=at_once,
        campaigns=len(plays),
        draws=len(player.pool),
        draws_by="fem" if player.errors is None else "surrogate",
        effective_draws=float(np.median(last.effective)),
        doubt=player.doubt(last),
    )
    middle = int(np.argsort(last.shown[:, column])[len(plays) // 2])
    return staging, _followed(player, middle, designs[middle], sizes)
