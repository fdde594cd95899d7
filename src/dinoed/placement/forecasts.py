"""The forecasts that a study follows: the problem's, and a candidate's reading if that is the aim."""

from dataclasses import dataclass

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.inference.criteria.cases import Cases, Update
from dinoed.inference.criteria.forecast import ForecastVariance
from dinoed.models.sensing.forecasts import Forecast
from dinoed.models.sensing.stabiliser import Stabiliser
from dinoed.numerics.linalg.batched import as_array
from dinoed.placement.choices import Choices
from dinoed.problems.problem import Problem
from dinoed.schema import suggest


@dataclass(frozen=True)
class _ReadingVariance(ForecastVariance):
    """Of a reading in its own unit, where the channel holds it as the stabiliser of `noise.relative` leaves it."""

    stabiliser: Stabiliser | None = None

    @property
    def is_of_output(self) -> bool:
        return False

    def value(self, cases: Cases | Update) -> Array:
        assert self.stabiliser is not None
        mean, before, after = map(as_array, cases.output(self.channel))
        return self.prior_variance - self.stabiliser.noise_growth(mean, np.array([0])) ** 2 * np.clip(after, 0, before)

    def updated(self, update: Update) -> Array:
        return self.value(update)


@dataclass(frozen=True, eq=False)
class Watched:
    forecasts: tuple[Forecast, ...]
    outputs: Indices  # of the model, for each
    aim: int | None = None  # which of them the criterion is of
    stabiliser: Stabiliser | None = None  # of the aim alone, if that is a reading under noise.relative

    def value(self, number: int, output: Array) -> Array:
        """A forecast in its own unit, from values of its output."""
        if self.stabiliser and number == self.aim:
            return self.stabiliser.back(output)
        return self.forecasts[number].of(output)

    def criterion(self, number: int, channel: int, total: float = 0.0) -> ForecastVariance:
        """The drop from `total` in a forecast's variance, to first order."""
        if self.stabiliser and number == self.aim:
            return _ReadingVariance(channel, None, total, self.stabiliser)
        return ForecastVariance(channel, self.forecasts[number].exceeds, total)


def _reading(problem: Problem, reference: int | str) -> tuple[str, int]:
    """The name and the number of a candidate's reading. One of a series is named as W1@600."""
    names = [forecast.name for forecast in problem.forecasts]
    choices = Choices.of_sensors(problem) if problem.times is None else Choices.of_readings(problem)
    try:
        found = choices.resolve([reference], "design.forecast")
    except DinoedError as error:
        known = f" The problem's forecasts are: {', '.join(names)}.{suggest(str(reference), names)}" if names else ""
        raise DinoedError(f"{error}{known}") from error
    readings = np.flatnonzero(np.isin(choices.owner, found))
    if len(readings) > 1:
        remedy = f"Name one, such as {choices.sensors.name(found[-1])}." if len(found) > 1 else "Declare a forecast."
        raise DinoedError(f"design.forecast: the candidate {reference!r} has {len(readings)} readings. {remedy}")
    return choices.sensors.name(found[0]), int(readings[0])


def watched(problem: Problem, reference: int | str | None) -> Watched:
    forecasts, outputs = problem.forecasts, np.arange(len(problem.readings), problem.outputs)
    names = [forecast.name for forecast in forecasts]
    if reference is None:
        return Watched(forecasts, outputs)
    for spelling in str(reference), str(reference).lower():
        if spelling in names:
            return Watched(forecasts, outputs, names.index(spelling))
    name, reading = _reading(problem, reference)
    stabiliser = problem.stabiliser and Stabiliser(problem.stabiliser.knees[[reading]])
    return Watched((*forecasts, Forecast(name)), np.append(outputs, reading), len(forecasts), stabiliser)
