"""How many runs of the model a check can afford: thousands of a cheap one, and a few dozen of a costly one."""

from collections.abc import Callable
from contextlib import suppress

from dinoed.placement.simulation.beliefs import Belief
from dinoed.surrogate.samples.tally import LimitReachedError

SECONDS = 4.0  # of CPU time
_OF_THE_STUDY = 0.05  # of what the samples and the search have cost, if that is more
_OF_THE_LIMIT = 0.25  # of the solves that a run has left
_GROWTH = 8  # the steps are wide, so that two machines mostly take the same


def stretched(belief: Belief, most: int, factor: int) -> int:
    """How many truths there may be where `most` leave a verdict open: up to `factor` times that, if they are cheap."""
    is_cheap = belief.seconds_per_draw * most * factor <= 2 * SECONDS
    return most * factor if is_cheap and most * factor <= _OF_THE_LIMIT * belief.space.tally.solves_left else most


def affordable(belief: Belief, take: Callable[[int], object], fewest: int, most: int, runs_each: int = 1) -> int:
    """Call `take` for ever more of the belief's draws, and return the last number."""
    seconds = max(SECONDS, _OF_THE_STUDY * belief.ledger.seconds)
    solves = _OF_THE_LIMIT * belief.space.tally.solves_left
    take(count := min(fewest, most))
    with suppress(LimitReachedError):
        while count < most:
            runs = runs_each * (wanted := min(most, _GROWTH * count))
            if runs > solves or runs * belief.seconds_per_draw > seconds:
                break
            take(wanted)
            count = wanted
    return count
