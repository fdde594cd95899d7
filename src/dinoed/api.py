"""dinoed from Python, with no Hydra and no MLflow. Options are the config keys of the same names."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import threadpoolctl
import torch

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.physics.check import JacobianCheck, check_jacobian
from dinoed.posterior import fit as posterior
from dinoed.posterior.fit import Inference
from dinoed.problems.build import build_problem
from dinoed.problems.noise import NoiseSettings
from dinoed.problems.problem import Problem, as_sensors
from dinoed.problems.settings import Recipe
from dinoed.readers.sensor_files import read_sensors
from dinoed.readers.tables import FileSettings
from dinoed.report.pages import write_design, write_inference
from dinoed.samples.settings import DataSettings
from dinoed.samples.workspace import Workspace
from dinoed.sensing.noise import Noise
from dinoed.sensing.sensors import Sensors
from dinoed.study.design import Design, find_design
from dinoed.study.request import build_request
from dinoed.study.settings import DesignSettings
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.training.accuracy import add_test_errors
from dinoed.training.settings import AccuracySettings, TrainSettings
from dinoed.training.stages import prepare, require_room, resumable, train_surrogate

Folder = str | Path | None
NoiseLike = float | Mapping[str, Any] | None
Measurements = str | Path | Sensors | tuple[Array, Array]


@contextmanager
def _workspace(problem: Problem, root: Folder, data: Mapping[str, Any] | None = None) -> Iterator[Workspace]:
    """A cache in `root`, or one that lasts for the call. The caller's thread settings are put back afterwards."""
    threads = torch.get_num_threads()
    with tempfile.TemporaryDirectory() as scratch, threadpoolctl.threadpool_limits(None):
        try:
            yield Workspace(problem, Path(root or scratch).absolute(), DataSettings.parse(data or {}, "data"))
        finally:
            torch.set_num_threads(threads)


def _noise(noise: NoiseLike) -> NoiseSettings:
    return NoiseSettings.parse(noise if isinstance(noise, Mapping) else {"std": noise}, "noise")


def _measurements(source: Measurements) -> Sensors:
    if isinstance(source, str | Path):
        return read_sensors(Path(source), FileSettings(), measured=True)
    sensors = (
        source if isinstance(source, Sensors) else replace(as_sensors(source[0]), values=np.asarray(source[1], float))
    )
    values = np.asarray(sensors.values, dtype=float)
    if values.shape != (len(sensors),) or not np.isfinite(values).all():
        raise DinoedError("Every measurement needs one finite value.")
    return sensors


def load_problem(
    name: str, file: Folder = None, *, cells: int | None = None, candidates: Folder = None, root: Folder = None
) -> Problem:
    """A problem as the command line names it: "diffusion", "cdr2d", "cdr3d", or a kind of file such as "site"."""
    parts = {"problem": {"name": name, "file": file}, "mesh": {"cells": cells}, "sensors": {"candidates": candidates}}
    return build_problem(Recipe.parse(parts | {"root": root or "."}))


def check(problem: Problem, seed: int = 0) -> JacobianCheck:
    """Test the model's Jacobian by finite differences, and its adjoint against its tangent."""
    return check_jacobian(problem.model, problem.prior, seed)


def train(
    problem: Problem, samples: int = 1024, *, root: Folder = None, data: Mapping[str, Any] | None = None, **options: Any
) -> Surrogate:
    """Train a surrogate. `options` are `seed`, and dictionaries for `reducer`, `network`, `loss` and `trainer`."""
    settings = TrainSettings.parse(options)
    with _workspace(problem, root, {"train": samples, "test": 128, **(data or {})}) as space:
        require_room(space, settings)
        prepared = prepare(space, settings.reducer)
        with resumable(space, prepared, settings) as progress:
            surrogate = train_surrogate(space, prepared, settings, progress)
            noise = Noise(np.full(len(problem.candidates), problem.noise_std))
            add_test_errors(space, prepared, surrogate, noise, AccuracySettings(cases=0))
    return surrogate


def design(
    problem: Problem,
    surrogate: Surrogate | None = None,
    *,
    noise: NoiseLike = None,
    measurements: Measurements | None = None,
    seed: int = 0,
    root: Folder = None,
    out: Folder = None,
    **options: Any,
) -> Design:
    """Choose sensors; by the PDE if there is no surrogate. `options` are the `design.*` keys.

    `noise` is a standard deviation or the `noise.*` keys. With `measurements` (a file, or points and values), the
    next sensors are chosen. With `out`, the results and the report are written there.
    """
    taken = None if measurements is None else _measurements(measurements)
    request = build_request(problem, DesignSettings.parse(options), _noise(noise), FileSettings(), taken, seed)
    with _workspace(problem, root) as space:
        result = find_design(space, request, surrogate)
    if out:
        write_design(Path(out), result)
    return result


def infer(
    problem: Problem,
    measurements: Measurements,
    surrogate: Surrogate | None = None,
    *,
    noise: NoiseLike = None,
    samples: int = 4,
    seed: int = 0,
    root: Folder = None,
    out: Folder = None,
) -> Inference:
    """The Laplace posterior given measurements (a file, or points and values); by the PDE if there is no surrogate."""
    with _workspace(problem, root) as space:
        result = posterior.infer(
            space, _measurements(measurements), surrogate, _noise(noise), FileSettings(), samples, seed
        )
    if out:
        write_inference(Path(out), result, problem)
    return result
