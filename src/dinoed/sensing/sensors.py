"""Named sensor locations: candidates, or measurements with their values."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.geometry.mesh import Mesh

SAME_PLACE = 1e-7  # of the sensors' extent
_NEAR = 1e-4  # of the extent: coordinates that were rounded when saved still find their candidate


@dataclass(frozen=True, eq=False)
class Sensors:
    """Locations (count, dim), with optional names, costs, noise standard deviations and measured values."""

    points: Array
    names: tuple[str, ...] | None = None
    cost: Array | None = None
    noise: Array | None = None
    values: Array | None = None
    origins: tuple[str, ...] | None = None  # where each came from, for messages: "wells.csv, row 3"
    times: Array | None = None  # of measurements
    quantities: tuple[str, ...] | None = None  # what each reads: "head" or "concentration"
    warnings: tuple[str, ...] = ()  # about the table that they came from

    def __len__(self) -> int:
        return len(self.points)

    @property
    def extent(self) -> float:
        return float(np.ptp(self.points, axis=0).max()) or 1.0

    def name(self, index: int) -> str:
        return self.names[index] if self.names else str(index)

    def origin(self, index: int) -> str:
        return self.origins[index] if self.origins else f"sensor {self.name(index)}"

    def place(self, index: int) -> str:
        return "(" + ", ".join(f"{value:.10g}" for value in self.points[index]) + ")"

    def require_distinct(self) -> None:
        pairs = KDTree(self.points).query_pairs(SAME_PLACE * self.extent)
        if pairs:
            first, second = min(pairs)
            raise DinoedError(
                f"{self.origin(second)}: duplicate candidate; {self.place(second)} is also at {self.origin(first)}. "
                "Remove one of them."
            )
        seen: dict[str, int] = {}
        for index, name in enumerate(self.names or ()):
            if seen.setdefault(name, index) != index:
                raise DinoedError(
                    f"{self.origin(index)}: duplicate name {name!r}, also at {self.origin(seen[name])}. Rename one."
                )

    def require_dimension(self, dim: int) -> None:
        if self.points.shape[1] != dim:
            raise DinoedError(
                f"{self.origin(0)}: the point has {self.points.shape[1]} coordinates but the domain has {dim}. "
                f"Give the columns {', '.join('xyz'[:dim])}."
            )

    def require_inside(self, mesh: Mesh) -> None:
        self.require_dimension(mesh.dim)
        outside = np.flatnonzero(mesh.locate(self.points)[0] < 0)
        if len(outside):
            low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
            spans = ", ".join(f"{axis} {a:.10g} to {b:.10g}" for axis, a, b in zip("xyz", low, high, strict=False))
            others = f" So are {len(outside) - 1} more points." if len(outside) > 1 else ""
            raise DinoedError(
                f"{self.origin(outside[0])}: the point {self.place(outside[0])} is outside the mesh ({spans}) "
                f"or in a hole of it.{others} Move or remove it."
            )

    def resolve(self, references: Iterable[int | str], key: str) -> list[int]:
        """The sensors that a setting names, by name or by 0-based number. A name takes precedence."""
        numbers = {name: index for index, name in enumerate(self.names or ())}
        found = []
        for reference in references:
            if str(reference) in numbers:
                found.append(numbers[str(reference)])
            elif isinstance(reference, int | np.integer) and 0 <= reference < len(self):
                found.append(int(reference))
            else:
                raise DinoedError(
                    f"{key}: there is no candidate {reference!r}. Use a name, or a number from 0 to {len(self) - 1}."
                )
        if len(set(found)) < len(found):
            raise DinoedError(f"{key} lists a sensor twice.")
        return found

    def match(self, others: "Sensors", remedy: str) -> Indices:
        """For each of `others`, the candidate at the same place."""
        others.require_dimension(self.points.shape[1])
        distance, nearest = KDTree(self.points).query(others.points)
        for index in np.flatnonzero(distance > _NEAR * self.extent).tolist():
            raise DinoedError(
                f"{others.origin(index)}: {others.place(index)} is not a candidate location; the nearest is "
                f"{self.place(nearest[index])}. {remedy}"
            )
        return nearest
