"""The best design under fixed Jacobians.

Where sensors are only useful together, as two that span a plume's edge, no single swap leads from one good group to
another. So swapping also starts from the relaxation, and from random designs unless its bound says that they cannot
help.
"""

from typing import NamedTuple

import numpy as np

from dinoed.placement.comparison import RESOLUTION, stakes
from dinoed.placement.search.baselines import random_design
from dinoed.placement.search.constraints import Constraints, SensorSet, canonical
from dinoed.placement.search.greedy import SwappingGreedy
from dinoed.placement.search.relaxation import relax
from dinoed.placement.utilities.linear import LinearUtility

_LOOPS = 8
_MOST_STARTS = 16
_WORK_AT_MEAN, _WORK_AT_SAMPLES = 500_000, 2_000_000  # sensors² × channels × samples, of all random starts together
_PROVEN = RESOLUTION / 2  # of the stakes: a design this close to the bound needs no further start


class LinearisedDesign(NamedTuple):
    optima: list[SensorSet]  # where swapping ended from each start, best first
    bound: float | None  # on what any design adds to the installed sensors

    @property
    def design(self) -> SensorSet:
        return self.optima[0]


def random_starts(utility: LinearUtility, constraints: Constraints) -> list[SensorSet]:
    """A large problem gets fewer, or none."""
    size = len(constraints.installed) + (constraints.count or len(constraints.fill([], constraints.options([]))))
    work = _WORK_AT_MEAN if utility.samples == 1 else _WORK_AT_SAMPLES
    count = min(_MOST_STARTS, work // (size**2 * utility.channels.table.size * utility.samples))
    rng = np.random.default_rng(29)
    return [random_design(constraints, rng) for _ in range(count)]


def linearised_design(
    utility: LinearUtility, constraints: Constraints, restarts: bool, search: SwappingGreedy | None = None
) -> LinearisedDesign:
    """`search` makes the first design, if it is not to be the plain one."""
    thorough = SwappingGreedy(utility, constraints, loops=_LOOPS)
    relaxed, optima = relax(utility, constraints), [(search or thorough).best()]
    bound, before = relaxed.bound if relaxed else None, utility.value_in_full(constraints.installed)

    def swap_from(start: SensorSet) -> None:
        if all(canonical(start) != canonical(design) for design, _ in optima):
            optima.append(thorough.improve(start))

    def is_proven() -> bool:
        best = max(value for _, value in optima)
        return bound is not None and bound - (best - before) <= _PROVEN * stakes(best - before, utility.ceiling - best)

    if relaxed:
        swap_from(relaxed.rounded())
    if relaxed and not is_proven():
        swap_from(relaxed.pruned())
    if restarts and not is_proven():
        thorough.tolerance = 0.0
        optima += map(thorough.improve, random_starts(utility, constraints))
    return LinearisedDesign([design for design, _ in sorted(optima, key=lambda reached: -reached[1])], bound)
