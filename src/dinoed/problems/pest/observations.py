"""PEST's observations as sensors: known by name, and perhaps not by place."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from dinoed.arrays import Indices
from dinoed.errors import DinoedError
from dinoed.models.sensing.sensors import Sensors


@dataclass(frozen=True, eq=False)
class Observations(Sensors):
    """Names are in lower case, as PEST ignores case.

    With no table of coordinates, the points have no columns. An installed one that the table omits is at NaN.
    """

    wells: dict[str, list[str]] = field(default_factory=dict)  # a table's name → the observations that it stands for

    @property
    def extent(self) -> float:
        known = self.points[~np.isnan(self.points).any(axis=1)]
        return float(np.ptp(known, axis=0).max(initial=0.0)) or 1.0

    def place(self, index: int) -> str:
        return super().place(index) if self.points.shape[1] else ""

    def _spelling(self, reference: str, key: str) -> str:
        """A well with one observation is listed under that observation's name, and one with several under its own."""
        name = reference.lower()
        for well, observations in self.wells.items():
            if name == well and len(observations) == 1:
                return observations[0]
            if len(observations) > 1 and name in observations:
                raise DinoedError(
                    f"{key}: {name} is one of the readings of {well}, which are bought together. "
                    f"Give {name} a row of its own in sensors.candidates, or name the whole well."
                )
        return name

    def resolve(self, references: Iterable[int | str], key: str) -> list[int]:
        return super().resolve(
            [self._spelling(each, key) if isinstance(each, str) else each for each in references], key
        )

    def match(self, others: Sensors, remedy: str) -> Indices:
        if others.names is None:
            raise DinoedError(f"{others.source}: PEST's observations are matched by name. Add a column of names.")
        return np.array(self.resolve(others.names, others.source), dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Observed:
    """The installed observations and then the candidates, each in the control file's order."""

    sensors: Observations
    installed: int  # how many
    readings: list[str]
    owner: Indices | None = None  # each reading's sensor, if a sensor has several
