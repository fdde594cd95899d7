"""Values that are given zone by zone."""

import itertools
from dataclasses import dataclass

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.problems.site.schema import PerZone


@dataclass(frozen=True)
class CellValues:
    values: Array  # (cells,)
    warnings: tuple[str, ...] = ()
    differs_from_last_wins: bool = False  # version 0.1.0 let the zone that was written last win


def per_cell(mesh: Mesh, given: PerZone, key: str, default: float = np.nan) -> CellValues:
    """A zone inside another keeps its own value, in whichever order they are written. Other clashes are refused."""
    if not isinstance(given, dict):
        return CellValues(np.full(len(mesh.cells), given))
    zones = {name: mesh.zone(name) for name in given if name != "default"}

    def painted(order: list[str]) -> Array:
        values = np.full(len(mesh.cells), given.get("default", default))
        for name in order:
            values[zones[name]] = given[name]
        return values

    largest_first = sorted(zones, key=lambda name: (-len(zones[name]), name))
    values = painted(largest_first)
    if np.isnan(values).any():
        raise DinoedError(
            f"{key} leaves {np.isnan(values).sum()} cells without a value. Add their zones, or a default."
        )

    cover = np.zeros(len(mesh.cells), int)
    for cells in zones.values():
        cover[cells] += 1
    overlapping = [name for name in largest_first if cover[zones[name]].max() > 1]
    warnings = []
    for outer, inner in itertools.combinations(overlapping, 2):
        shared = np.intersect1d(zones[outer], zones[inner])
        if given[outer] == given[inner] or not len(shared):
            continue
        if len(shared) == len(zones[inner]) < len(zones[outer]):
            warnings.append(
                f"{key}: the zones {inner!r} and {outer!r} overlap. {inner!r} lies inside, so its value counts there."
            )
        elif not any(_settles(zones[name], shared, zones[inner]) for name in overlapping):
            raise DinoedError(
                f"{key}: the zones {outer!r} and {inner!r} overlap in {len(shared)} cells with different values, and "
                "neither lies inside the other. Separate them, or give the overlap a zone of its own."
            )
    return CellValues(values, tuple(warnings), not np.array_equal(values, painted(list(zones))))


def _settles(zone: Array, shared: Array, smaller: Array) -> bool:
    """Whether this zone is painted over all that two larger ones share."""
    return len(zone) < len(smaller) and bool(np.isin(shared, zone).all())
