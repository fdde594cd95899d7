"""dinoed from Python, with no Hydra and no MLflow. Options are the config keys of the same names."""

import logging
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.files.tables.cells import FileSettings
from dinoed.inference.accuracy import add_test_errors
from dinoed.inference.mcmc.settings import InferenceSettings
from dinoed.inference.posterior import infer as posterior
from dinoed.inference.posterior.result import Inference
from dinoed.models.physics.check import JacobianCheck
from dinoed.models.sensing.sensors import Sensors
from dinoed.placement.design import Design
from dinoed.placement.plan import Plan, make_plan
from dinoed.placement.run.rounds import design_untrained, grow_and_design
from dinoed.placement.run.settings import RunSettings, usual_training
from dinoed.placement.settings import DesignSettings
from dinoed.placement.study import find_design
from dinoed.problems.build import build_problem
from dinoed.problems.checking import check_problem
from dinoed.problems.field import field_problem, why_no_field
from dinoed.problems.measured_places import with_measured_places
from dinoed.problems.measurements import load_measurements
from dinoed.problems.noise import candidate_noise
from dinoed.problems.problem import Problem, as_sensors
from dinoed.problems.settings import NoiseSettings, Outside, Recipe
from dinoed.problems.stabilising import stabilised
from dinoed.problems.value_pairs import learnable
from dinoed.progress import progress_bar
from dinoed.report.design_files import write_design
from dinoed.report.posterior_files import write_inference
from dinoed.resources import restoring_threads
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.reuse.further import prepare_from
from dinoed.surrogate.reuse.serving import serving
from dinoed.surrogate.samples.settings import DataSettings
from dinoed.surrogate.samples.workspace import Workspace
from dinoed.surrogate.training.settings import AccuracySettings, TrainSettings
from dinoed.surrogate.training.stages import prepare, require_room, resumable, train_surrogate

Folder = str | Path | None
NoiseLike = float | Mapping[str, Any] | None
Measurements = str | Path | Sensors | tuple[Array, ...]  # points, values and perhaps times
log = logging.getLogger(__name__)


@contextmanager
def _workspace(problem: Problem, root: Folder, data: Mapping[str, Any] | None = None) -> Iterator[Workspace]:
    """A cache in `root`, or one that lasts for the call. The caller's thread settings are put back afterwards."""
    problem = problem.afresh()  # in a notebook the model may have been corrected since
    with tempfile.TemporaryDirectory() as scratch, restoring_threads(), progress_bar("dinoed"):
        try:
            yield Workspace(problem, Path(root or scratch).absolute(), DataSettings.parse(data or {}, "data"))
        finally:
            problem.engine.finish()


def _measurements(source: Measurements, problem: Problem, files: FileSettings) -> Sensors:
    outside: Outside = problem.recipe.sensors.outside if problem.recipe else "refuse"
    if isinstance(source, str | Path):
        return load_measurements(Path(source), problem, files, outside)
    if isinstance(source, Sensors):
        sensors = source
    else:
        places = as_sensors(source[0], with_layers=problem.grid is not None)
        sensors = replace(places, values=source[1], times=source[2] if len(source) > 2 else None)
    columns = {"value": sensors.values} | ({} if sensors.times is None else {"time": sensors.times})
    numbers = {name: np.asarray(column, dtype=float) for name, column in columns.items()}
    for name, column in numbers.items():
        if column.shape != (len(sensors),) or not np.isfinite(column).all():
            raise DinoedError(f"Every measurement needs one finite {name}.")
    return load_measurements(
        replace(sensors, values=numbers["value"], times=numbers.get("time")), problem, files, outside
    )


def _matched(
    problem: Problem, surrogate: Surrogate | None, noise: NoiseLike, measurements: Measurements | None
) -> tuple[Problem, Surrogate | None, Sensors | None]:
    """The problem under this noise, the surrogate as it serves that, and the measurements."""
    problem = stabilised(problem, NoiseSettings.of(noise))
    taken = None if measurements is None else _measurements(measurements, problem, problem.file_settings)
    if taken and surrogate and surrogate.is_field and not why_no_field(problem):
        problem = with_measured_places(problem, taken)
    return problem, surrogate and serving(surrogate, problem.afresh()), taken


def _plan(problem: Problem, settings: DesignSettings, noise: NoiseLike, taken: Sensors | None, seed: int) -> Plan:
    return make_plan(problem, settings, NoiseSettings.of(noise), problem.file_settings, taken, seed)


def load_problem(
    name: str,
    file: Folder = None,
    *,
    cells: int | None = None,
    candidates: Folder = None,
    root: Folder = None,
    files: Mapping[str, Any] | None = None,
    outside: str = "refuse",
    prior: Folder = None,
    ensemble: Folder = None,
    parameters: Sequence[str] = (),
    forecasts: Sequence[str] = (),
    outputs: str | None = None,
    library: Folder = None,
) -> Problem:
    """A problem as the command line names it: a benchmark such as "diffusion", or a kind of file such as "site".

    `files` are the `files.*` keys and `outside` is `sensors.outside`. Both hold for its measurements too.
    `prior`, `ensemble`, `parameters`, `forecasts`, `outputs` and `library` are the `problem.*` keys of kinds of files.
    """
    sensors = {"candidates": candidates, "outside": outside}
    own = {"prior": prior, "ensemble": ensemble, "parameters": parameters, "forecasts": forecasts, "outputs": outputs}
    parts = {"problem": {"name": name, "file": file, "library": library, **own}, "mesh": {"cells": cells}}
    return build_problem(Recipe.parse(parts | {"sensors": sensors, "root": root or ".", "files": files or {}}))


def check(problem: Problem, seed: int = 0) -> JacobianCheck:
    """Test that the prior is Gaussian, and the model's Jacobian and adjoint; of a black box, that it runs."""
    return check_problem(problem, seed)


def train(
    problem: Problem,
    samples: int = 1024,
    *,
    root: Folder = None,
    data: Mapping[str, Any] | None = None,
    noise: NoiseLike = None,
    start_from: Surrogate | None = None,
    **options: Any,
) -> Surrogate:
    """Train a surrogate. `options` are `seed`, and dictionaries for `reducer`, `network`, `loss` and `trainer`.

    `noise` is as in `design`, and decides how much each reading counts. With `data={"outputs": "field"}` it learns the
    whole state. With `start_from`, it goes on in that surrogate's bases and from its weights.
    """
    if start_from:
        options.setdefault("network", start_from.network.settings)
    problem = learnable(stabilised(problem, NoiseSettings.of(noise)))
    if DataSettings.parse(data or {}, "data").outputs == "field":
        problem = field_problem(problem)
    settings, noise_model = (
        TrainSettings.parse(options),
        candidate_noise(problem, NoiseSettings.of(noise), problem.file_settings),
    )
    for warning in problem.warnings:
        log.warning("%s", warning)
    with _workspace(problem, root, {"train": samples, "test": 128, **(data or {})}) as space:
        require_room(space, settings)
        prepared = (partial(prepare_from, start_from) if start_from else prepare)(space, settings, noise_model.std)
        with resumable(space, prepared, settings) as progress:
            surrogate = train_surrogate(space, prepared, settings, progress)
            add_test_errors(space, prepared, surrogate, noise_model, AccuracySettings(cases=0))
    return surrogate


def adopt(
    problem: Problem,
    module: Any,
    samples: int = 64,
    *,
    root: Folder = None,
    data: Mapping[str, Any] | None = None,
    noise: NoiseLike = None,
    reducer: Mapping[str, Any] | None = None,
) -> Surrogate:
    """Make a surrogate of a torch module that was trained elsewhere, and measure its errors. It is not trained further.

    It must map parameters (batch, n) to the problem's outputs (batch, d). `samples` serve for the bases, and the
    other arguments are as in `train`.
    """
    reducer = {"output": {"kind": "none"}, **(reducer or {})}
    network = {"family": "pretrained", "_target_": module}
    return train(problem, samples, root=root, data=data, noise=noise, reducer=reducer, network=network)


def design(
    problem: Problem,
    surrogate: Surrogate | None = None,
    *,
    noise: NoiseLike = None,
    measurements: Measurements | None = None,
    seed: int = 0,
    root: Folder = None,
    out: Folder = None,
    data: Mapping[str, Any] | None = None,
    **options: Any,
) -> Design:
    """Choose sensors; by the PDE if there is no surrogate. `options` are the `design.*` keys.

    `noise` is a standard deviation or the `noise.*` keys. With `measurements` (a file, or points and values), the
    next sensors are chosen. With `out`, the results and the report are written there. `seed` is of the simulated
    noise, and `data` holds the `data.*` keys, whose seed is of the model's draws.
    """
    problem, surrogate, taken = _matched(problem, surrogate, noise, measurements)
    plan = _plan(problem, DesignSettings.parse(options), noise, taken, seed)
    with _workspace(problem, root, data) as space:
        result = find_design(space, plan, surrogate)
    if out:
        write_design(Path(out), result)
    return result


def run(
    problem: Problem,
    surrogate: Surrogate | None = None,
    *,
    noise: NoiseLike = None,
    measurements: Measurements | None = None,
    seed: int = 0,
    root: Folder = None,
    out: Folder = None,
    data: Mapping[str, Any] | None = None,
    training: Mapping[str, Any] | None = None,
    **options: Any,
) -> Design:
    """Design, and train while that could change the design. `options` are the `run.*` and `design.*` keys.

    `surrogate` is tried first. `training` holds the options of `train`; the other arguments are as in `design`. The
    result has the last `surrogate`, and `summary["run"]` says why it stopped. With a `root`, the same call goes on
    where an earlier one ended.
    """
    own = RunSettings.parse({key: options.pop(key) for key in RunSettings.model_fields if key in options}, "run")
    settings = DesignSettings.parse(options)
    DataSettings.parse(data or {}, "data").require_readings()
    problem, surrogate, taken = _matched(problem, surrogate, noise, measurements)
    plan = _plan(problem, settings, noise, taken, seed)
    recipe = usual_training({"seed": seed, **(training or {})})
    own = own.model_copy(update={"direct": own.direct and surrogate is None})
    with _workspace(problem, root, data) as space:
        if plan.trains(surrogate is not None):
            result = grow_and_design(space, plan, recipe, own, earlier=surrogate)
        else:
            result = design_untrained(space, plan, own)
    if out:
        write_design(Path(out), result)
        if result.surrogate:
            result.surrogate.save(Path(out) / "checkpoint.npz")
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
    **options: Any,
) -> Inference:
    """The posterior given measurements (a file, or points and values). `options` are the `inference.*` keys.

    By default it is Laplace's approximation, by the PDE if there is no surrogate. With `method="mcmc"` it is exact,
    and a surrogate only saves time; with a `root`, the same call goes on where an earlier one ended.
    """
    problem, surrogate, taken = _matched(problem, surrogate, noise, measurements)
    if taken is None:
        raise DinoedError("infer needs measurements: a file, or points and values.")
    request = posterior.InferenceRequest(
        InferenceSettings.parse(options), NoiseSettings.of(noise), problem.file_settings, samples, seed
    )
    with _workspace(problem, root) as space:
        result = posterior.infer(space, taken, surrogate, request)
    if out:
        write_inference(Path(out), result)
    return result
