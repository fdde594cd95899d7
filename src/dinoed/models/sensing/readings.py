"""Readings: the numbers that a model puts out. A candidate owns one or more, such as the series of a logger."""

from dataclasses import dataclass

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.models.sensing.sensors import Sensors


@dataclass(frozen=True, eq=False)
class Readings:
    """Where, when and what each of d outputs reads. Bases, surrogate and noise see these; the search sees owners."""

    owner: Indices  # (d,): the sensor that each belongs to
    points: Array  # (d, dim)
    times: Array | None = None  # (d,); None where nothing changes with time
    quantities: tuple[str, ...] | None = None  # "head" or "concentration"; None is the model's default
    layers: Indices | None = None  # (d,), in a grid of layers

    def __len__(self) -> int:
        return len(self.owner)

    @classmethod
    def owned_by(cls, sensors: Sensors, owner: Indices, times: Array | None = None) -> "Readings":
        """Readings that take their place, layer and quantity from their owners."""
        quantities = tuple(sensors.quantities[sensor] for sensor in owner) if sensors.quantities else None
        layers = None if sensors.layers is None else sensors.layers[owner]
        return cls(owner, sensors.points[owner], times, quantities, layers)

    @classmethod
    def series(cls, sensors: Sensors, times: Array) -> "Readings":
        """Every sensor at every one of these times: the first sensor's series, then the second's."""
        owner = np.repeat(np.arange(len(sensors)), len(times))
        return cls.owned_by(sensors, owner, np.tile(np.asarray(times, dtype=float), len(sensors)))

    @classmethod
    def of_rows(cls, sensors: Sensors) -> "Readings":
        """One reading per sensor, at its own time if it has one, as the rows of a table of measurements are."""
        return cls.owned_by(sensors, np.arange(len(sensors)), sensors.times)
