"""A design problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dinoed.arrays import Array, Indices, digest
from dinoed.errors import DinoedError
from dinoed.fenics.model import HippylibProblem
from dinoed.geometry.mesh import Mesh
from dinoed.physics.protocol import ForwardModel
from dinoed.physics.user_code import CheckedModel
from dinoed.priors.protocol import Prior
from dinoed.readers.datasets import Dataset, array_dataset
from dinoed.sensing.readings import Readings
from dinoed.sensing.sensors import Sensors


def fingerprint(*arrays: Array) -> str:
    """A digest of computed numbers that ignores their last digits, which differ between machines."""
    rng, marks = np.random.default_rng(0), []
    for array in map(np.ravel, arrays):
        marks.append([array.size, f"{np.linalg.norm(array):.5e}", f"{rng.random(array.size) @ np.abs(array):.5e}"])
        marks.append([f"{rng.random(array.size) @ (array + np.abs(array).max()):.5e}"])
    return digest(marks)


def as_sensors(candidates: Sensors | Array | Sequence[Any]) -> Sensors:
    if isinstance(candidates, Sensors):
        return candidates
    points = np.asarray(candidates, dtype=float)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not len(points) or not 1 <= points.shape[1] <= 3 or not np.isfinite(points).all():
        raise DinoedError(f"The candidates have shape {points.shape}; give finite coordinates as (count, 1 to 3).")
    return Sensors(points)


def _prior_mark(prior: Prior) -> str:
    return fingerprint(prior.mean, prior.covariance(np.random.default_rng(0).standard_normal((len(prior.mean), 1))))


@dataclass(eq=False)
class Problem:
    """Make one with `Problem.from_model` or `Problem.from_arrays`; the fields are internal."""

    name: str
    physics: str  # a digest of the model and the prior, whichever back end solves them
    prior: Prior
    candidates: Sensors
    make_model: Callable[[Readings], ForwardModel] | None  # None if there are only arrays
    mesh: Mesh | None = None
    movable: bool = False  # whether `make_model` honours readings other than the candidates'
    budget: int = 5
    noise_std: float = 0.1
    solver: str = "own"
    dataset: Dataset | None = None
    hippylib: Callable[[], HippylibProblem] | None = None  # the same problem in hIPPYlib, where there is one
    dof_order: Callable[[], Indices] | None = None  # each parameter's position in hIPPYflow's files
    recipe: Any = None  # lets another process build the same problem
    times: Array | None = None  # at which every candidate reads; with `groups`, the time of each reading
    groups: Indices | None = None  # the candidate that owns each reading, where the model fixes them
    crs: str | None = None  # the map projection of the coordinates, as WKT or an authority's code
    warnings: tuple[str, ...] = ()  # from the checks of its files and settings; every result repeats them
    superseded: dict[str, str] = field(default_factory=dict)  # an earlier release's identity → why it does not fit

    @classmethod
    def from_model(
        cls,
        model: ForwardModel,
        prior: Prior,
        candidates: Sensors | Array,
        mesh: Mesh | None = None,
        name: str = "model",
    ) -> "Problem":
        """Your own physics. `model.solve(m).values` has one entry per candidate."""
        sensors, mesh = as_sensors(candidates), mesh or getattr(prior, "mesh", None)
        if mesh is not None and len(mesh.points) != len(prior.mean):
            raise DinoedError(f"The mesh has {len(mesh.points)} points but the prior {len(prior.mean)} parameters.")
        checked = CheckedModel(model, len(sensors))
        probe = checked.solve(prior.mean + 0.1 * prior.fluctuations(np.random.default_rng(0), 1)[:, 0]).values
        return cls(name, digest(_prior_mark(prior), fingerprint(probe)), prior, sensors, lambda _: checked, mesh)

    @classmethod
    def from_arrays(
        cls,
        parameters: Array,
        outputs: Array,
        jacobians: Array,
        prior: Prior,
        candidates: Sensors | Array | None = None,
        mesh: Mesh | None = None,
        name: str = "arrays",
    ) -> "Problem":
        """Samples from any simulator: m (count, n) drawn from the prior, F (count, d) and J (count, d, n)."""
        dataset, count = array_dataset(parameters, outputs, jacobians), np.shape(outputs)[1]
        sensors = as_sensors(np.arange(count) if candidates is None else candidates)
        if (len(sensors), len(prior.mean)) != np.shape(jacobians)[1:]:
            raise DinoedError(
                f"There are {len(sensors)} candidates and the prior has {len(prior.mean)} parameters, "
                f"but the Jacobians have shape {np.shape(jacobians)[1:]}."
            )
        mesh = mesh or getattr(prior, "mesh", None)
        return cls(name, digest(_prior_mark(prior), dataset.key), prior, sensors, None, mesh, dataset=dataset)

    @cached_property
    def readings(self) -> Readings:
        """What the model puts out for the candidates."""
        if self.groups is not None:
            return Readings.owned_by(self.candidates, self.groups, self.times)
        if self.times is not None:
            return Readings.series(self.candidates, self.times)
        return Readings.owned_by(self.candidates, np.arange(len(self.candidates)))

    @cached_property
    def identity(self) -> str:
        """What a checkpoint must match. Names, costs and noise are not part of it."""
        points = self.candidates.points
        return digest(self.physics, np.round(points, 7 - int(np.floor(np.log10(self.candidates.extent)))) + 0.0)

    @property
    def description(self) -> str:
        return f"{self.name} ({len(self.prior.mean):,} parameters, {len(self.candidates):,} candidates)"

    @cached_property
    def model(self) -> ForwardModel:
        if self.make_model is None:
            raise DinoedError(f"{self.name} is given as arrays, so there is no PDE to solve. Use the surrogate.")
        return self.make_model(self.readings)
