"""The noise model that the settings and the tables describe."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dinoed.arrays import Indices
from dinoed.errors import DinoedError
from dinoed.problems.settings import FullPath
from dinoed.readers.sensor_files import read_covariance
from dinoed.readers.tables import FileSettings
from dinoed.schema import Positive, Schema
from dinoed.sensing.noise import Noise
from dinoed.sensing.sensors import Sensors


class NoiseSettings(Schema):
    std: Positive | None = None
    kernel: Literal["exponential", "matern32", "gaussian"] | None = None
    length: Positive | None = None
    nugget: Annotated[float, Field(ge=0, le=1)] = 0.0
    covariance: FullPath | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.kernel is None) != (self.length is None):
            raise ValueError("noise.kernel and noise.length go together")
        if self.covariance and (self.kernel or self.std):
            raise ValueError("noise.covariance is the whole noise model; leave out noise.std and noise.kernel")
        return self


MAX_CORRELATED = 10_000  # sensors; correlated noise is a dense matrix


def build_noise(
    sensors: Sensors,
    settings: NoiseSettings,
    files: FileSettings,
    default: float,
    measured: tuple[Indices, Sensors] | None = None,
) -> Noise:
    """`noise.std` if set; else the noise column of the measurements, then of the candidates; else the default."""
    if (settings.covariance or settings.kernel) and len(sensors) > MAX_CORRELATED:
        raise DinoedError(f"Correlated noise is limited to {MAX_CORRELATED:,} sensors; there are {len(sensors):,}.")
    if settings.covariance:
        return Noise.from_matrix(read_covariance(settings.covariance, files, len(sensors)))
    std = np.full(len(sensors), settings.std or default)
    if settings.std is None:
        if sensors.noise is not None:
            std[:] = sensors.noise
        if measured and measured[1].noise is not None:
            std[measured[0]] = measured[1].noise
    if not (std > 0).all():
        raise DinoedError("Every sensor's noise must be above 0.")
    if settings.kernel and settings.length:
        return Noise.from_kernel(std, sensors.points, settings.kernel, settings.length, settings.nugget)
    return Noise(std)
