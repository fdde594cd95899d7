"""Which of a problem's readings each measurement is, and what noise it has."""

from dataclasses import replace

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.files.tables.cells import FileSettings
from dinoed.models.sensing.noise import Noise
from dinoed.models.sensing.readings import Readings
from dinoed.models.sensing.sensors import Sensors
from dinoed.problems.noise import build_noise, candidate_noise, sensor_std
from dinoed.problems.problem import Problem
from dinoed.problems.settings import NoiseSettings

_SAME_TIME = 1e-5  # relative: a time that was rounded when saved still finds its reading


def _at_time(own: Indices, times: Array, taken: Sensors, row: int, remedy: str) -> int:
    time, known = float(np.asarray(taken.times)[row]), times[own]
    nearest = np.abs(known - time).argmin()
    gaps = np.diff(np.unique(known))
    if abs(known[nearest] - time) > min(_SAME_TIME * abs(time), 0.1 * gaps.min(initial=np.inf)):
        raise DinoedError(
            f"{taken.origin(row)}: this sensor has no reading at time {time:.10g}; the nearest is at "
            f"{known[nearest]:.10g}. {remedy}"
        )
    if (known == known[nearest]).sum() > 1:
        raise DinoedError(
            f"{taken.origin(row)}: this sensor has several readings at time {time:.10g}, so it is "
            "unclear which is meant. Make them candidates of their own."
        )
    return int(own[nearest])


def match_readings(problem: Problem, taken: Sensors, remedy: str) -> Indices:
    """By place and time. Where a candidate has several readings and no times, its rows are its readings in order."""
    readings, candidates = problem.readings, problem.candidates.match(taken, remedy)
    matched = np.empty(len(taken), dtype=np.intp)
    for candidate in np.unique(candidates):
        rows, own = np.flatnonzero(candidates == candidate), np.flatnonzero(readings.owner == candidate)
        if readings.times is not None:
            matched[rows] = [_at_time(own, readings.times, taken, row, remedy) for row in rows.tolist()]
        elif len(own) in (1, len(rows)):
            matched[rows] = own
        else:
            raise DinoedError(
                f"{taken.origin(rows[0])}: this sensor has {len(own)} readings and there are {len(rows)} rows for it. "
                "Give one row per reading in their order, or give the model's readings times."
            )
    return matched


def with_noise(problem: Problem, taken: Sensors, settings: NoiseSettings) -> Sensors:
    """With each row's noise: `noise.std`; else its own column; else its candidate's; else the problem's default."""
    std, candidates = sensor_std(taken, settings, problem.noise_std), problem.candidates
    if settings.std or settings.covariance or taken.noise is not None or candidates.noise is None:
        return replace(taken, noise=std)
    try:
        matched = candidates.match(taken, "")
    except DinoedError:
        warning = f"Not every measurement is at a candidate, so all get noise {std[0]:g}. Add a noise column."
        return replace(taken, noise=std).with_warning(warning)
    return replace(taken, noise=sensor_std(candidates, settings, problem.noise_std)[matched])


def as_readings(taken: Sensors) -> Readings:
    """One per row. Rows of one place, quantity and name are one sensor's series."""
    owner = np.arange(len(taken))
    for rows in taken.repeats(taken.names):
        owner[rows] = rows[0]
    return replace(Readings.of_rows(taken), owner=owner)


def measurement_noise(
    problem: Problem, taken: Sensors, matched: Indices | None, settings: NoiseSettings, files: FileSettings
) -> Noise:
    """Of the rows, in their order. `matched` is their readings, if all are readings of candidates."""
    if settings.covariance and matched is not None:
        whole = candidate_noise(problem, settings, files)
        return whole.restricted(matched, "With correlated noise, list each reading once.")
    return build_noise(as_readings(taken), np.asarray(taken.noise), settings, files)
