"""A user's hIPPYlib model, steady or time-dependent. See docs/fenics.md."""

from pathlib import Path
from typing import Any

import numpy as np

from dinoed.arrays import Array, digest
from dinoed.errors import DinoedError
from dinoed.fenics.model import HippylibProblem
from dinoed.fenics.process import Worker, find_interpreter
from dinoed.physics.protocol import ForwardModel
from dinoed.problems.marks import fingerprint
from dinoed.problems.problem import Problem, as_sensors
from dinoed.problems.settings import Recipe
from dinoed.readers.files import file_digest
from dinoed.sensing.readings import Readings

_WRONG_PRIOR = "Version 0.1.0 gave a periodic model a wrong prior, with a mass matrix stretched across its seam."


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

    numbers = fingerprint(loaded["points"], loaded["entries"], loaded["mean"])
    physics, superseded = digest(file_digest(path), loaded["cells"].astype(np.intp), numbers), {}
    if remote.periodic:
        superseded[physics] = _WRONG_PRIOR
        physics = digest(physics, "periodic")
    if remote.steps is not None and times is not None:
        physics = digest(physics, fingerprint(remote.steps, times))

    def make_model(readings: Readings) -> ForwardModel:
        if times is not None:
            return remote.through_time(readings.points, readings.times)
        return remote.at(readings.points if movable else None)

    return Problem(
        name=path.stem,
        physics=physics,
        prior=remote.prior,
        candidates=as_sensors(loaded["candidates"]),
        make_model=make_model,
        mesh=remote.mesh,
        movable=movable,
        solver="fenics",
        hippylib=(lambda: remote) if movable and times is None else None,
        dof_order=lambda: remote.dofs,
        times=times,
        own_code=True,
        superseded=superseded,
    )
