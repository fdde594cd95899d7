"""Leaving a local optimum, by swapping from other designs.

Where sensors are only useful together, as two that span a plume's edge, no single swap leads from one good
group to another.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from dinoed.placement.search.baselines import random_design
from dinoed.placement.search.constraints import Constraints
from dinoed.placement.search.greedy import SwappingGreedy
from dinoed.placement.search.objectives import Objective

Reached = tuple[list[int], float]  # a design and its value
_CLEARLY = 0.02  # of the gain: designs this far apart are not equally good
_MOST_STARTS = 16
_WORK_AT_MEAN, _WORK_AT_SAMPLES = 500_000, 2_000_000  # sensors² × channels × samples, of all starts together
_ALIKE = 0.002  # of the gain


def linear_optima(objective: Objective, constraints: Constraints) -> list[list[int]]:
    """Where swapping ends from random designs, by fixed Jacobians. A large problem gets fewer, or none."""
    size = len(constraints.installed) + (constraints.count or len(constraints.fill([], constraints.options([]))))
    work = _WORK_AT_MEAN if objective.samples == 1 else _WORK_AT_SAMPLES
    starts = min(_MOST_STARTS, work // (size**2 * objective.channels.table.size * objective.samples))
    search, rng = SwappingGreedy(objective, constraints, loops=8, tolerance=0.0), np.random.default_rng(29)
    return [search.improve(random_design(constraints, rng))[0] for _ in range(starts)]


def _gains(search: SwappingGreedy, values: Iterable[float]) -> list[float]:
    before = search.value([])
    return [value - before for value in values]


def misleads(search: SwappingGreedy, found: Reached, linearised: Iterable[list[int]]) -> bool:
    """Whether a linearised design is clearly behind. If none is, the cheap searches vouch for the one found."""
    best, *others = _gains(search, [found[1], *map(search.value, linearised)])
    return min(others) < (1 - _CLEARLY) * best


def restart(search: SwappingGreedy, found: Reached, pool: Sequence[list[int]], count: int) -> list[Reached]:
    """`found`, and where swapping ends from `count` others: the pool's best, then random ones. Best first."""
    others = {frozenset(design): design for design in pool if set(design) != set(found[0])}
    starts, rng = sorted(others.values(), key=search.value, reverse=True)[:count], np.random.default_rng(31)
    starts += [random_design(search.constraints, rng) for _ in range(count - len(starts))]
    ends = [found if set(end[0]) == set(found[0]) else end for end in map(search.improve, starts)]  # in any order
    return sorted([found, *ends], key=lambda reached: -reached[1])


def lone_lead(search: SwappingGreedy, optima: Sequence[Reached]) -> float | None:
    """The best one's lead over the worst as a share of its gain, if that is clear and no other start did as well."""
    best, second, worst = _gains(search, [optima[0][1], optima[1][1], optima[-1][1]])
    alone, clear = second < (1 - _ALIKE) * best, worst < (1 - _CLEARLY) * best
    return 1 - worst / best if best > 0 and alone and clear else None
