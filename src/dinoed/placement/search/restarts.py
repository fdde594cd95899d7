"""Leaving a local optimum, by swapping from other designs.

Where sensors are only useful together, as two that span a plume's edge, no single swap leads from one good
group to another.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from dinoed.placement.comparison import RESOLUTION
from dinoed.placement.search.baselines import random_design
from dinoed.placement.search.constraints import Constraints, canonical
from dinoed.placement.search.greedy import SwappingGreedy
from dinoed.placement.search.objectives import Objective

Reached = tuple[list[int], float]  # a design and its value
_MOST_STARTS = 16
_WORK_AT_MEAN, _WORK_AT_SAMPLES = 500_000, 2_000_000  # sensors² × channels × samples, of all starts together


def linear_optima(objective: Objective, constraints: Constraints) -> list[list[int]]:
    """Where swapping ends from random designs, by fixed Jacobians. A large problem gets fewer, or none."""
    size = len(constraints.installed) + (constraints.count or len(constraints.fill([], constraints.options([]))))
    work = _WORK_AT_MEAN if objective.samples == 1 else _WORK_AT_SAMPLES
    starts = min(_MOST_STARTS, work // (size**2 * objective.channels.table.size * objective.samples))
    search, rng = SwappingGreedy(objective, constraints, loops=8, tolerance=0.0), np.random.default_rng(29)
    return [search.improve(random_design(constraints, rng))[0] for _ in range(starts)]


def misleads(search: SwappingGreedy, found: Reached, linearised: Iterable[list[int]]) -> bool:
    """Whether a linearised design is behind by more than a tie. If none is, the cheap searches vouch for `found`."""
    before = search.value([])
    return min(map(search.value, linearised)) - before < (1 - RESOLUTION) * (found[1] - before)


def restart(search: SwappingGreedy, found: Reached, pool: Sequence[list[int]], count: int) -> list[Reached]:
    """`found`, and where swapping ends from `count` others: the pool's best, then random ones. Best first."""
    others = {canonical(design): design for design in pool if canonical(design) != canonical(found[0])}
    starts, rng = sorted(others.values(), key=search.value, reverse=True)[:count], np.random.default_rng(31)
    starts += [random_design(search.constraints, rng) for _ in range(count - len(starts))]
    return sorted([found, *map(search.improve, starts)], key=lambda reached: -reached[1])
