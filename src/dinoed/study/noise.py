"""The noise model that the settings and the tables describe."""

import numpy as np

from dinoed.arrays import Indices
from dinoed.errors import DinoedError
from dinoed.models.noise import Noise
from dinoed.models.sensors import Sensors
from dinoed.storage.sensor_files import read_covariance
from dinoed.storage.tables import FileSettings
from dinoed.study.settings import NoiseSettings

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
