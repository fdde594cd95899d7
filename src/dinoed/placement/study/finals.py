"""The last part of a search: its design against its neighbours and its other starts, on samples it has not seen."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from dinoed.clock import Stopwatch
from dinoed.placement.search.race import Lap, lap_sizes, race
from dinoed.placement.study.scorers import Scorer
from dinoed.placement.study.search import Choice
from dinoed.surrogate.samples.workspace import progress_bar

_ROUNDS, _NEIGHBOURS = 3, 16
_STEPS_PER_SAMPLE = 100  # of Gauss–Newton, in all races together; only slow MAP solves come near it


def _neighbours(design: list[int], scorer: Scorer) -> list[list[int]]:
    """The single swaps that lose least."""
    swaps = []
    for position, sensor in enumerate(design):
        rest = design[:position] + design[position + 1 :]
        options = np.union1d(scorer.request.constraints.options(rest), [sensor])
        values = scorer.screen(rest, options)
        for option, loss in zip(options.tolist(), values[options == sensor] - values, strict=True):
            if option != sensor:
                swaps.append((loss, [*rest[:position], option, *rest[position:]]))
    return [swap for _, swap in sorted(swaps, key=lambda pair: pair[0])[:_NEIGHBOURS]]


def finals(choice: Choice, scorer: Scorer) -> Choice:
    """While a race is won by another design, that one's neighbours get a race too."""
    settings = scorer.request.settings
    if settings.method != "search" or settings.target or settings.race_samples < 2 or not scorer.can_draw:
        return choice
    design, numbers, watch = choice.sensors, count(1), Stopwatch()
    effort, evaluations, most = choice.effort, 0, 0
    last_step = effort.steps + _STEPS_PER_SAMPLE * settings.race_samples

    def laps() -> Iterator[tuple[int, Lap]]:
        for size in lap_sizes(settings.race_samples):
            yield size, scorer.lap(next(numbers), size, effort)
            if effort.steps > last_step:
                return

    with progress_bar("finals", _ROUNDS, " races") as bar:
        for _ in range(_ROUNDS):
            seeded = {frozenset(each): each for each in (design, *choice.linearised.values(), *choice.optima)}
            swaps = _neighbours(design, scorer) if scorer.request.races_swaps else []
            field = seeded | {frozenset(each): each for each in swaps}
            raced = race(list(field.values()), len(seeded), laps())
            evaluations += raced.evaluations
            most = max(most, raced.samples)
            bar.update()
            if set(raced.winner) == set(design):
                break
            design = raced.winner
            if effort.steps > last_step or not swaps:
                break
    scorer.ledger.charge("search", {"cpu_seconds": watch.cpu})
    installed = scorer.request.constraints.installed
    return replace(
        choice,
        sensors=design,
        value=choice.value if design is choice.sensors else scorer.objective().value([*installed, *design]),
        evaluations=choice.evaluations + evaluations,
        seconds=choice.seconds + watch.wall,
        race_samples=most,
    )
