"""A design with all its figures, as `design` and `run` return it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from dinoed.arrays import Array
from dinoed.placement.request import Request
from dinoed.placement.results import DesignResult
from dinoed.problems.problem import Problem
from dinoed.surrogate.checkpoint import Surrogate


class Followed(NamedTuple):
    """One simulated campaign, by the named scalars."""

    truth: dict[str, float]
    sensors: list[list[int]]  # of each stage
    draws: list[dict[str, Array]]  # after each stage


@dataclass(frozen=True, eq=False)
class Design:
    """`fields` holds prior_std and the expected posterior_std."""

    result: DesignResult
    fields: dict[str, Array]
    problem: Problem
    request: Request
    surrogate: Surrogate | None
    mean: Array  # of the field, given the measurements so far
    readings: Array  # what all candidates would read in some draws of the field, (count, d)
    example: dict[str, Array]  # draws of the named scalars from the posterior of one simulated truth
    present: dict[str, Array] = field(default_factory=dict)  # of a campaign: such draws given the measurements so far
    followed: Followed | None = None
    is_settled: bool = False  # whether a better surrogate could change neither it nor its verdict

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of design.json."""
        return self.result.as_json()

    @property
    def sensors(self) -> list[int]:
        """The new sensors, as 0-based numbers of candidates; with `each_time`, of readings."""
        return self.result.sensors

    @property
    def value(self) -> float:
        return self.result.assessment.value

    @property
    def noise_std(self) -> Array:
        """Of each reading."""
        return self.request.noise.std
