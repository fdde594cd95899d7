"""The noise model that the settings and the tables describe."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial.distance import cdist

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.files.tables.cells import FileSettings
from dinoed.files.tables.sensor_files import read_covariance
from dinoed.models.sensing.noise import KERNELS, Noise, SeriesNoise, require_definite
from dinoed.models.sensing.readings import Readings
from dinoed.models.sensing.sensors import Sensors
from dinoed.problems.problem import Problem
from dinoed.problems.settings import NoiseSettings

MAX_CORRELATED = 10_000  # readings; noise that is correlated between sensors is a dense matrix


def sensor_std(sensors: Sensors, settings: NoiseSettings, default: float | Mapping[str, float]) -> Array:
    """`noise.std` if set; else the table's noise column; else the problem's default, which may go by quantity."""
    if settings.std:
        return np.full(len(sensors), settings.std)
    if sensors.noise is not None:
        return np.broadcast_to(np.asarray(sensors.noise, dtype=float), len(sensors)).copy()
    if not isinstance(default, Mapping):
        return np.full(len(sensors), default)
    quantities = sensors.quantities or [next(iter(default))] * len(sensors)
    if lacking := set(quantities) - set(default):
        raise DinoedError(f"noise_std has no entry for {', '.join(sorted(lacking))}. Add it, or give a noise column.")
    return np.array([default[quantity] for quantity in quantities], dtype=float)


def require_dense(count: int) -> None:
    if count > MAX_CORRELATED:
        raise DinoedError(f"Correlated noise is limited to {MAX_CORRELATED:,} readings; there are {count:,}.")


def _correlation(readings: Readings, kernel: str, length: float, settings: NoiseSettings) -> Array:
    """The kernel in space, within one quantity and layer; times the decay in time, or else only at equal times."""
    correlation = (1.0 - settings.nugget) * KERNELS[kernel](cdist(readings.points, readings.points) / length)
    for kinds in (readings.quantities, readings.layers):
        if kinds is not None:
            correlation *= np.array(kinds)[:, None] == np.array(kinds)
    if readings.times is not None:
        lag = np.abs(readings.times[:, None] - readings.times)
        correlation *= np.exp(-lag / settings.time_length) if settings.time_length else lag == 0
    np.fill_diagonal(correlation, 1.0)
    return correlation


def build_noise(readings: Readings, std: Array, settings: NoiseSettings, files: FileSettings) -> Noise:
    """`std` has one entry per reading."""
    if settings.covariance:
        require_dense(len(readings))
        return Noise.from_matrix(read_covariance(settings.covariance, files, len(readings)))
    if not (std > 0).all():
        raise DinoedError("Every sensor's noise must be above 0.")
    if settings.time_length and readings.times is None:
        raise DinoedError("noise.time_length needs readings with times, and this problem has none.")
    if settings.kernel and settings.length:
        require_dense(len(readings))
        correlation = _correlation(readings, settings.kernel, settings.length, settings)
        return Noise.from_matrix(std[:, None] * correlation * std, "Raise noise.nugget, or shorten noise.length.")
    if settings.time_length and readings.times is not None:
        noise = SeriesNoise(
            std, owner=readings.owner, times=readings.times, memory=settings.time_length, nugget=settings.nugget
        )
        for series in noise.series:
            require_definite(noise.block(series, series), "Raise noise.nugget, or shorten noise.time_length.")
        return noise
    return Noise(std)


def reading_std(problem: Problem, settings: NoiseSettings) -> Array:
    """Each reading has the standard deviation of its candidate. Those that the problem installs keep their own."""
    candidates, installed = problem.candidates, list(problem.installed)
    if settings.kernel:
        candidates.require_placed("noise.kernel")
    std = sensor_std(candidates, settings, problem.noise_std)
    if installed and candidates.noise is not None:
        std[installed] = candidates.noise[installed]
    return std[problem.readings.owner]


def candidate_noise(problem: Problem, settings: NoiseSettings, files: FileSettings) -> Noise:
    """A whole state is no set of sensors. Its noise only weighs the quantities, so it has no correlations."""
    if problem.field_of:
        return Noise(reading_std(problem, settings))
    return build_noise(problem.readings, reading_std(problem, settings), settings, files)
