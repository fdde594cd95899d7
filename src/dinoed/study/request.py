"""A design request, checked in full before any solve: noise, constraints, goal, and measurements already taken."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.geometry.assembly import mass_matrix
from dinoed.placement.constraints import Constraints
from dinoed.problems.noise import NoiseSettings, build_noise
from dinoed.problems.problem import Problem
from dinoed.readers.sensor_files import read_sensors
from dinoed.readers.tables import FileSettings
from dinoed.sensing.noise import Noise
from dinoed.sensing.sensors import Sensors
from dinoed.study.settings import DesignSettings

_ADD_IT = "Add it to the candidates and train again."


@dataclass(frozen=True, eq=False)
class Request:
    settings: DesignSettings
    noise: Noise
    constraints: Constraints
    weight: sparse.csr_array  # the mass matrix of the domain, or of the goal region
    measured: Array | None  # the values at the first installed sensors
    own: list[int] | None
    seed: int

    @property
    def criterion(self) -> str:
        """The goal-oriented criterion is `A_trace` with the region's mass matrix."""
        return "A_trace" if self.settings.goal else self.settings.criterion


def _weight(problem: Problem, settings: DesignSettings) -> sparse.csr_array:
    if settings.goal is None:
        return problem.prior.mass
    if (mesh := problem.mesh) is None:
        raise DinoedError("design.goal is a region of the mesh, and this problem has none.")
    if not (inside := settings.goal.contains(mesh.centres, mesh)).any():
        raise DinoedError("design.goal holds the centre of no cell. Check its coordinates, or enlarge it.")
    return mass_matrix(mesh, mesh.cells[inside])


def _own_design(problem: Problem, own: list[int | str] | Path, files: FileSettings) -> list[int]:
    if isinstance(own, Path):
        table = read_sensors(own, files)
        table.require_distinct()
        return problem.candidates.match(table, _ADD_IT).tolist()
    return problem.candidates.resolve(own, "design.own")


def build_request(
    problem: Problem,
    settings: DesignSettings,
    noise: NoiseSettings,
    files: FileSettings,
    measurements: Sensors | None,
    seed: int,
) -> Request:
    candidates, measured = problem.candidates, None
    installed = candidates.resolve(settings.installed, "design.installed")
    if measurements is not None:
        measured = candidates.match(measurements, _ADD_IT), measurements
        for later in np.setdiff1d(np.arange(len(measurements)), np.unique(measured[0], return_index=True)[1]):
            raise DinoedError(
                f"{measurements.origin(later)}: this sensor is measured twice. Give its mean, with its noise."
            )
        installed = list(dict.fromkeys([*measured[0].tolist(), *installed]))
    forbidden = set(candidates.resolve(settings.forbidden, "design.forbidden"))
    for region in settings.forbidden_regions:
        forbidden.update(np.flatnonzero(region.contains(candidates.points, problem.mesh)).tolist())
    if settings.max_cost and candidates.cost is None:
        raise DinoedError("design.max_cost needs a cost column in the candidates' table (sensors.candidates).")
    open_count = settings.target or (settings.max_cost and not settings.budget)
    constraints = Constraints(
        points=candidates.points,
        count=None if open_count else settings.budget or problem.budget,
        installed=tuple(installed),
        forbidden=tuple(sorted(forbidden)),
        min_spacing=settings.min_spacing,
        cost=candidates.cost,
        max_cost=settings.max_cost,
    )
    _ = constraints.witness
    own = None
    if settings.own is not None:
        own = [sensor for sensor in _own_design(problem, settings.own, files) if sensor not in installed]
        if not own:
            raise DinoedError("design.own has no sensor that is not installed already.")
    values = None if measurements is None else np.asarray(measurements.values, dtype=float)
    noise_model = build_noise(candidates, noise, files, problem.noise_std, measured)
    return Request(settings, noise_model, constraints, _weight(problem, settings), values, own, seed)
