"""PEST's observations as sensors: known by name, and perhaps not by place."""

from collections.abc import Iterable

import numpy as np

from dinoed.arrays import Indices
from dinoed.errors import DinoedError
from dinoed.models.sensing.sensors import Sensors


class Observations(Sensors):
    """Names are in lower case, as PEST ignores case.

    With no table of coordinates, the points have no columns. An installed one that the table omits is at NaN.
    """

    @property
    def extent(self) -> float:
        known = self.points[~np.isnan(self.points).any(axis=1)]
        return float(np.ptp(known, axis=0).max(initial=0.0)) or 1.0

    def place(self, index: int) -> str:
        return super().place(index) if self.points.shape[1] else ""

    def resolve(self, references: Iterable[int | str], key: str) -> list[int]:
        return super().resolve([each.lower() if isinstance(each, str) else each for each in references], key)

    def match(self, others: Sensors, remedy: str) -> Indices:
        if others.names is None:
            raise DinoedError(f"{others.source}: PEST's observations are matched by name. Add a column of names.")
        return np.array(self.resolve(others.names, others.source), dtype=np.intp)
