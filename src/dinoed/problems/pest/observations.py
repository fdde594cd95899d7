"""PEST's observations as sensors: known by name, and perhaps not by place."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from dinoed.arrays import Indices
from dinoed.errors import DinoedError
from dinoed.problems.named import NamedSensors


@dataclass(frozen=True, eq=False)
class Observations(NamedSensors):
    """Names are in lower case, as PEST ignores case."""

    wells: dict[str, list[str]] = field(default_factory=dict)  # a table's name → the observations that it stands for

    def _spelling(self, reference: str, key: str) -> str:
        """A well with one observation is listed under that observation's name, and one with several under its own."""
        name = reference.lower()
        for well, observations in self.wells.items():
            if name == well and len(observations) == 1:
                return observations[0]
            if len(observations) > 1 and name in observations:
                raise DinoedError(
                    f"{key}: {name} is one of the readings of {well}, which are chosen together. "
                    f"Give {name} a row of its own in sensors.candidates, or name the whole well."
                )
        return name

    def resolve(self, references: Iterable[int | str], key: str) -> list[int]:
        return super().resolve(
            [self._spelling(each, key) if isinstance(each, str) else each for each in references], key
        )


@dataclass(frozen=True, eq=False)
class Observed:
    """The installed observations and then the candidates, each in the control file's order."""

    sensors: Observations
    installed: int  # how many
    readings: list[str]
    owner: Indices | None = None  # each reading's sensor, if a sensor has several
