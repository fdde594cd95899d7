"""Named sensor locations: candidates, or measurements with their values."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.models.sensing.listing import listed
from dinoed.models.sensing.lookup import matched, numbered
from dinoed.numerics.geometry.domain import Domain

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
    value_quantity: str | None = None  # what the header calls the values, if "head", "concentration" or "drawdown"
    coordinate_unit: str | None = None  # as the table states it: "m", "ft", "degrees", …
    unread: dict[str, str] = field(default_factory=dict)  # z, layer, time or quantity → the error, should it be needed
    skipped: tuple[str, ...] = ()  # the names of the table's rows that were left out
    layers: Indices | None = None  # in a grid of layers, counted from 1. The points are then places on the map

    def __len__(self) -> int:
        return len(self.points)

    @property
    def extent(self) -> float:
        return float(np.ptp(self.points, axis=0).max(initial=0.0)) or 1.0

    @property
    def placed(self) -> np.ndarray:
        """Whether each has coordinates. A problem that knows its sensors by name need not give any."""
        return np.isfinite(self.points).all(axis=1) & (self.points.shape[1] > 0)

    def require_placed(self, key: str, but: Sequence[int] = ()) -> None:
        if lacking := np.setdiff1d(np.flatnonzero(~self.placed), but).tolist():
            names = listed([self.name(int(index)) for index in lacking], 4)
            raise DinoedError(f"{key} needs the coordinates of {names}. Give them in sensors.candidates.")

    @cached_property
    def _shared_names(self) -> set[str]:
        kinds = set(zip(self.names or (), self.quantities or (), strict=False))
        return {name for name, count in Counter(name for name, _ in kinds).items() if count > 1}

    def name(self, index: int) -> str:
        """A name that serves two quantities is told apart as P1:head and P1:concentration."""
        if not self.names:
            return str(index)
        name = self.names[index]
        return f"{name}:{self.quantity(index)}" if name in self._shared_names else name

    def quantity(self, index: int) -> str:
        return self.quantities[index] if self.quantities else "head"

    def origin(self, index: int) -> str:
        return self.origins[index] if self.origins else f"sensor {self.name(index)}"

    def row(self, index: int) -> str:
        """The origin without its file."""
        return self.origin(index).rpartition(", ")[2]

    def label(self, index: int) -> str:
        """For lists in messages: "row 3 (P2)"."""
        named = self.names and self.origins and self.name(index) != self.row(index)
        return f"{self.row(index)} ({self.name(index)})" if named else self.row(index)

    @property
    def source(self) -> str:
        """The file that they came from, for messages."""
        return self.origin(0).rpartition(", ")[0] or "The sensors"

    def place(self, index: int) -> str:
        layer = "" if self.layers is None else f" in layer {self.layers[index]}"
        return "(" + ", ".join(f"{value:.10g}" for value in self.points[index]) + ")" + layer

    def take(self, indices: Indices | Sequence[int]) -> "Sensors":
        """These sensors, in this order."""
        chosen = np.asarray(indices, dtype=np.intp)

        def numbers(column: Array | None) -> Array | None:
            return None if column is None else np.asarray(column)[chosen]

        def texts(column: tuple[str, ...] | None) -> tuple[str, ...] | None:
            return None if column is None else tuple(column[index] for index in chosen)

        return replace(
            self,
            points=self.points[chosen],
            names=texts(self.names),
            cost=numbers(self.cost),
            noise=numbers(self.noise),
            values=numbers(self.values),
            origins=texts(self.origins),
            times=numbers(self.times),
            quantities=texts(self.quantities),
            layers=numbers(self.layers),
        )

    def with_warning(self, warning: str) -> "Sensors":
        return self if warning in self.warnings else replace(self, warnings=(*self.warnings, warning))

    def repeats(self, *also: Sequence[object] | Array | None) -> list[list[int]]:
        """The groups of two or more sensors with one place, layer and quantity, and equal entries in `also`."""
        points = self.points
        if not points.shape[1]:  # with no coordinates, a name stands for the place
            points = np.unique([self.name(index) for index in range(len(self))], return_inverse=True)[1][:, None]
        places, place_of = np.unique(points, axis=0, return_inverse=True)
        near = KDTree(places).query_ball_point(places, SAME_PLACE * self.extent)
        groups: dict[tuple[object, ...], list[int]] = {}
        for index, place in enumerate(place_of.ravel()):
            entries = [column[index] for column in (self.layers, *also) if column is not None]
            groups.setdefault((min(near[place]), self.quantity(index), *entries), []).append(index)
        return [group for group in groups.values() if len(group) > 1]

    def require_distinct(self) -> None:
        """Sensors may share a place if something tells them apart, and a name if their quantities differ."""
        first: dict[str, int] = {}
        twice = [(first.setdefault(self.name(index), index), index) for index in range(len(self))]
        faults = [
            f"{self.row(later)}: duplicate name {self.name(later)!r}, also at {self.row(earlier)}"
            for earlier, later in twice
            if earlier != later
        ]
        remedy = "Rename or remove them."
        if not self.names:
            remedy = "Remove them, or add a name column if they are different sensors."
            faults = [
                f"{self.row(later)}: duplicate candidate, as {self.place(later)} is also at {self.row(earlier)}"
                for earlier, *others in self.repeats(self.cost, self.noise)
                for later in others
            ]
        if faults:
            raise DinoedError(f"{self.source}, {listed(faults, 8, '; ')}. {remedy}")

    def require_dimension(self, dim: int) -> None:
        if dim == 3 and "z" in self.unread:
            raise DinoedError(self.unread["z"])
        if self.points.shape[1] != dim:
            raise DinoedError(
                f"{self.origin(0)}: the point has {self.points.shape[1]} coordinates but the domain has {dim}. "
                f"Give the columns {', '.join('xyz'[:dim])}."
            )

    def require_inside(self, domain: Domain, remedy: str = "Move or remove it.") -> None:
        self.require_dimension(domain.dim)
        if outside := np.flatnonzero(~domain.holds(self.points, self.layers)).tolist():
            first, others = outside[0], self.likewise(outside[1:])
            why = domain.why_outside(self.points[first], 1 if self.layers is None else self.layers[first])
            raise DinoedError(f"{self.origin(first)}: the point {self.place(first)} {why}.{others} {remedy}")

    def likewise(self, others: list[int]) -> str:
        """A sentence, with its leading space, that lists more rows with the same fault."""
        return f" The same holds for {listed([self.label(index) for index in others])}." if others else ""

    def resolve(self, references: Iterable[int | str], key: str) -> list[int]:
        """The sensors that a setting names, by name or by 0-based number. A name takes precedence."""
        numbers = {self.name(index): index for index in range(len(self.names or ()))}
        found = [numbers[str(each)] if str(each) in numbers else numbered(self, each, key) for each in references]
        if len(set(found)) < len(found):
            raise DinoedError(f"{key} lists a sensor twice.")
        return found

    def near(self, others: "Sensors") -> list[list[int]]:
        """For each of `others`, the candidates at its place, whatever they read. With no coordinates, by name."""
        if not self.points.shape[1]:
            names = np.array([self.name(index) for index in range(len(self))])
            return [np.flatnonzero(names == others.name(index)).tolist() for index in range(len(others))]
        near = list(KDTree(self.points).query_ball_point(others.points, _NEAR * self.extent, return_sorted=True))
        if self.layers is None or others.layers is None:
            return near
        return [
            [at for at in some if self.layers[at] == layer] for some, layer in zip(near, others.layers, strict=True)
        ]

    def match(self, others: "Sensors", remedy: str) -> Indices:
        """For each of `others`, the candidate at the same place; of several, the one with its quantity and name."""
        dim = self.points.shape[1]
        if dim == 2:
            others = replace(others, points=others.points[:, :2])
        others.require_dimension(dim)
        return matched(self, others, remedy)
