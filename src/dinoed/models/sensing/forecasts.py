"""Forecasts: outputs of the model that nobody measures, and that a design may aim to pin down."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError


@dataclass(frozen=True)
class Forecast:
    """One output of the model. With `exceeds`, the forecast is whether it is above that limit: 1 or 0."""

    name: str
    exceeds: float | None = None

    def of(self, output: Array) -> Array:
        """The forecast, from values of its output."""
        return output if self.exceeds is None else (output > self.exceeds).astype(float)


def as_forecasts(declared: Sequence[str | Forecast]) -> tuple[Forecast, ...]:
    if isinstance(declared, str | Forecast):
        declared = [declared]
    forecasts = tuple(each if isinstance(each, Forecast) else Forecast(each) for each in declared)
    names = [forecast.name for forecast in forecasts]
    if not all(isinstance(name, str) and name for name in names) or len(set(names)) < len(names):
        raise DinoedError(f"The forecasts are {names}. Give each a name of its own.")
    for forecast in forecasts:
        if forecast.exceeds is not None and not np.isfinite(forecast.exceeds):
            raise DinoedError(f"The forecast {forecast.name} has the limit {forecast.exceeds}. Give a finite number.")
    return forecasts
