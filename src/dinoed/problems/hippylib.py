"""A user's hIPPYlib model, steady or time-dependent. See docs/guides/fenics.md."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from dinoed.arrays import Array, digest
from dinoed.errors import DinoedError, about
from dinoed.files.opening import file_digest
from dinoed.models.fenics.model import HippylibProblem
from dinoed.models.fenics.process import Worker, find_interpreter
from dinoed.models.physics.protocol import ForwardModel
from dinoed.models.sensing.forecasts import Forecast, as_forecasts
from dinoed.models.sensing.readings import Readings
from dinoed.models.sensing.sensors import Sensors
from dinoed.problems.marks import fingerprint
from dinoed.problems.problem import Problem, as_sensors
from dinoed.problems.settings import Recipe
from dinoed.schema import Schema

_WRONG_PRIOR = "Version 0.1.0 gave a periodic model a wrong prior, with a mass matrix stretched across its seam."


class _Declared(Schema):
    """The state `at` a point; or, for an observable, one of its last rows."""

    at: list[float] | None = None
    time: float | None = None
    exceeds: float | None = None


class _Forecasts(Schema):
    forecasts: dict[str, _Declared]


def _require_readable(key: str, forecast: _Declared, remote: HippylibProblem, movable: bool) -> None:
    if (forecast.at is None) == movable:
        raise DinoedError(f"{key} needs `at`, a point." if movable else f"{key} is a row of B, so leave out `at`.")
    if forecast.at is not None:
        Sensors(np.array([forecast.at]), origins=(key,)).require_inside(remote.mesh)
    if remote.steps is None:
        if forecast.time is not None:
            raise DinoedError(f"{key}.time has no effect, since the PDE is steady. Leave it out.")
    elif forecast.time is None:
        raise DinoedError(f"{key} changes with time. Give it a time.")
    else:
        remote.require_simulated(np.array([forecast.time]))


def _declared(loaded: dict[str, Any], remote: HippylibProblem) -> dict[str, _Declared]:
    declared = _Forecasts.parse({"forecasts": json.loads(loaded["forecasts"])}).forecasts
    for name, forecast in declared.items():
        _require_readable(f"forecasts.{name}", forecast, remote, loaded["movable"])
    if not loaded["movable"] and len(declared) >= len(loaded["candidates"]):
        raise DinoedError("the forecasts take all rows of the observable. Its first rows must be the candidates.")
    return declared


def _reading_times(path: Path, loaded: dict[str, Any], remote: HippylibProblem) -> Array | None:
    """The times that build() returned, or else the end of every step."""
    if remote.steps is None:
        return None
    times = loaded.get("times")
    if times is None:
        return np.array([float(f"{time:.12g}") for time in remote.steps[1:]])  # 0.3, not 0.30000000000000004
    if times.ndim != 1 or not len(times):
        raise DinoedError(f"{path}: the times that build() returns must be a list of one or more numbers.")
    if (np.diff(times) <= 0).any():
        raise DinoedError(f"{path}: the times that build() returns are out of order. Give rising times, each once.")
    try:
        remote.require_simulated(times)
    except DinoedError as error:
        raise DinoedError(f"{path}: {error}") from error
    return times


def hippylib_problem(path: Path, recipe: Recipe) -> Problem:
    backend = recipe.backend
    worker = Worker(find_interpreter(backend.python, recipe.root), backend.timeout)
    loaded = worker.call("model.load_file", file=str(path), hippyflow=backend.hippyflow and str(backend.hippyflow))
    remote, movable = HippylibProblem(worker, loaded), loaded["movable"]
    times = _reading_times(path, loaded, remote)

    with about(path):
        declared = _declared(loaded, remote)
        forecasts = as_forecasts([Forecast(name, forecast.exceeds) for name, forecast in declared.items()])
    places = [forecast.at for forecast in declared.values() if forecast.at]
    moments = [forecast.time for forecast in declared.values() if forecast.time is not None]
    candidates = loaded["candidates"] if movable else loaded["candidates"][: -len(declared) or None]

    numbers = fingerprint(loaded["points"], loaded["entries"], loaded["mean"])
    physics, superseded = digest(file_digest(path), loaded["cells"].astype(np.intp), numbers), {}
    if remote.periodic:
        superseded[physics] = _WRONG_PRIOR
        physics = digest(physics, "periodic")
    if remote.steps is not None and times is not None:
        physics = digest(physics, fingerprint(remote.steps, times))
    if declared:
        physics = digest(physics, len(declared), places, moments)

    def make_model(readings: Readings) -> ForwardModel:
        if not movable:
            return remote.at(None)
        points = np.vstack([readings.points, *places])
        if times is None:
            return remote.at(points)
        return remote.through_time(points, None if readings.times is None else np.append(readings.times, moments))

    return Problem(
        name=path.stem,
        physics=physics,
        prior=remote.prior,
        candidates=as_sensors(candidates),
        make_model=make_model,
        mesh=remote.mesh,
        movable=movable,
        solver="fenics",
        hippylib=(lambda: remote) if movable and times is None else None,
        dof_order=lambda: remote.dofs,
        times=times,
        forecasts=forecasts,
        own_code=True,
        superseded=superseded,
    )
