"""What a design chooses among: the candidates with all their readings, or each reading on its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dinoed.arrays import Indices
from dinoed.errors import DinoedError
from dinoed.models.sensing.sensors import Sensors
from dinoed.problems.problem import Problem


def timed_name(name: str, time: float) -> str:
    return f"{name}@{time:.10g}"


@dataclass(frozen=True, eq=False)
class Choices:
    candidates: Sensors
    sensors: Sensors  # the choices; with `times` if each is one time of a candidate
    owner: Indices  # each reading's choice
    candidate: Indices  # each choice's candidate

    @classmethod
    def of_sensors(cls, problem: Problem) -> "Choices":
        candidates = problem.candidates
        return cls(candidates, replace(candidates, times=None), problem.readings.owner, np.arange(len(candidates)))

    @classmethod
    def of_readings(cls, problem: Problem) -> "Choices":
        """Named as W1@600. Each costs what its candidate does."""
        candidates, readings = problem.candidates, problem.readings
        if readings.times is None:
            raise DinoedError("design.each_time needs readings with times, and this problem has none.")
        pairs = zip(readings.owner, readings.times, strict=True)
        names = tuple(timed_name(candidates.name(owner), time) for owner, time in pairs)
        sensors = replace(candidates.take(readings.owner), names=names, times=readings.times)
        return cls(candidates, sensors, np.arange(len(readings)), readings.owner)

    def of_candidates(self, candidates: Sequence[int]) -> list[int]:
        return [int(choice) for candidate in candidates for choice in np.flatnonzero(self.candidate == candidate)]

    def resolve(self, references: Sequence[int | str], key: str) -> list[int]:
        """The choices that a setting names. A candidate's name or number stands for all its times."""
        if self.sensors.times is None:
            return self.candidates.resolve(references, key)
        timed = {name: choice for choice, name in enumerate(self.sensors.names or ())}
        whole = self.candidates.resolve([each for each in references if each not in timed], key)
        named = [timed[each] for each in map(str, references) if each in timed]
        return list(dict.fromkeys([*named, *self.of_candidates(whole)]))
