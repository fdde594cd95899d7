"""Leaving a local optimum of the full search, by swapping from other designs."""

from collections.abc import Iterable, Sequence

import numpy as np

from dinoed.placement.comparison import RESOLUTION
from dinoed.placement.search.baselines import random_design
from dinoed.placement.search.constraints import SensorSet, canonical
from dinoed.placement.search.greedy import SwappingGreedy

Reached = tuple[SensorSet, float]  # a design and its value


def misleads(search: SwappingGreedy, found: Reached, linearised: Iterable[SensorSet]) -> bool:
    """Whether a linearised design is behind by more than a tie. If none is, the cheap searches vouch for `found`."""
    before = search.value([])
    return min(map(search.value, linearised)) - before < (1 - RESOLUTION) * (found[1] - before)


def restart(search: SwappingGreedy, found: Reached, pool: Sequence[SensorSet], count: int) -> list[Reached]:
    """`found`, and where swapping ends from `count` others: the pool's best, then random ones. Best first."""
    others = {canonical(design): design for design in pool if canonical(design) != canonical(found[0])}
    starts, rng = sorted(others.values(), key=search.value, reverse=True)[:count], np.random.default_rng(31)
    starts += [random_design(search.constraints, rng) for _ in range(count - len(starts))]
    return sorted([found, *map(search.improve, starts)], key=lambda reached: -reached[1])
