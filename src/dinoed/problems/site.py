"""A site described in YAML: a mesh file, an equation, boundary conditions, sources and a prior. See docs/site.md."""

from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import model_validator
from scipy import sparse

from dinoed.arrays import Array, Indices, digest
from dinoed.errors import DinoedError
from dinoed.geometry.assembly import mass_matrix
from dinoed.geometry.mesh import Mesh
from dinoed.physics.diffusion import Diffusion
from dinoed.physics.pde import Forcing
from dinoed.physics.protocol import ForwardModel
from dinoed.physics.reaction import Reaction
from dinoed.priors.matern import MaternPrior
from dinoed.problems.limits import require_mesh
from dinoed.problems.problem import Problem
from dinoed.problems.settings import Recipe
from dinoed.readers.files import read_yaml
from dinoed.readers.mesh_files import read_mesh
from dinoed.readers.sensor_files import read_sensors
from dinoed.schema import Count, Positive, Schema, suggest
from dinoed.sensing.readings import Readings
from dinoed.sensing.sensors import Sensors


class Boundary(Schema):
    """u = value; or an inflow `flux` per unit of boundary; or, with `exchange` α, an inflow α (value − u)."""

    value: float | None = None
    flux: float | None = None
    exchange: Positive | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.value is None) == (self.flux is None) or (self.exchange and self.value is None):
            raise ValueError("give value, or flux, or value with exchange")
        return self


class PointSource(Schema):
    at: list[float]
    rate: float


class SitePrior(Schema):
    mean: float | dict[str, float] = 0.0
    std: Positive
    correlation_length: Positive | list[Positive]
    angle: float = 0.0
    robin: bool = True


class Site(Schema):
    mesh: Path
    facets: Path | None = None
    tags: str | None = None
    equation: Literal["diffusion", "reaction"] = "diffusion"
    coefficient: Positive | dict[str, Positive] = 1.0
    velocity: list[float] | None = None
    source: float | dict[str, float] = 0.0
    point_sources: list[PointSource] = []
    boundaries: dict[str, Boundary] = {}
    prior: SitePrior
    candidates: Path | None = None
    noise_std: Positive = 0.1
    budget: Count = 5


def _group(groups: dict[str, Indices], name: str, what: str) -> Indices:
    if name not in groups or not len(groups[name]):
        raise DinoedError(
            f"the mesh has no {what} {name!r}; it has: {', '.join(groups) or 'none'}.{suggest(name, groups)}"
        )
    return groups[name]


def _per_cell(mesh: Mesh, values: float | dict[str, float], key: str, default: float = np.nan) -> Array:
    if not isinstance(values, dict):
        return np.full(len(mesh.cells), values)
    cells = np.full(len(mesh.cells), values.get("default", default))
    for zone, value in values.items():
        if zone != "default":
            cells[_group(mesh.zones, zone, "zone")] = value
    if np.isnan(cells).any():
        raise DinoedError(f"{key} leaves {np.isnan(cells).sum()} cells without a value. Add their zones, or a default.")
    return cells


def _integrated(mesh: Mesh, per_cell: Array) -> Array:
    """∫ f φᵢ for a piecewise constant f."""
    return np.bincount(mesh.cells.ravel(), np.repeat(per_cell * mesh.volumes / (mesh.dim + 1), mesh.dim + 1))


def _forcing(site: Site, mesh: Mesh) -> Forcing:
    size = len(mesh.points)
    load, fixed = _integrated(mesh, _per_cell(mesh, site.source, "source", 0.0)), np.full(size, np.nan)
    exchange = sparse.csr_array((size, size))
    for number, source in enumerate(site.point_sources):
        place = Sensors(np.array([source.at]), origins=(f"point_sources.{number}",))
        place.require_inside(mesh)
        load += source.rate * mesh.interpolation(place.points).toarray()[0]
    for name, condition in site.boundaries.items():
        facets = _group(mesh.boundaries, name, "boundary group")
        mass = mass_matrix(mesh, facets)
        if condition.value is None:
            load += condition.flux * mass.sum(axis=1)
        elif condition.exchange:
            exchange += condition.exchange * mass
            load += condition.exchange * condition.value * mass.sum(axis=1)
        else:
            fixed[facets] = condition.value
    nodes = np.flatnonzero(~np.isnan(fixed))
    if site.equation == "diffusion" and not len(nodes) and not exchange.nnz:
        raise DinoedError("no boundary has a value, so the solution is not unique. Give one under boundaries.")
    if len(nodes) == size:
        raise DinoedError("every point of the mesh has a fixed value. Refine the mesh.")
    return Forcing(nodes, fixed[nodes], load, exchange)


def site_problem(path: Path, recipe: Recipe) -> Problem:
    site = Site.parse(read_yaml(path, "site file"), str(path))
    mesh = read_mesh(path.parent / site.mesh, path.parent / site.facets if site.facets else None, site.tags)
    require_mesh(len(mesh.points), mesh.dim, recipe.limits)
    try:
        for key, vector in {
            "velocity": site.velocity,
            "prior.correlation_length": site.prior.correlation_length,
        }.items():
            if isinstance(vector, list) and len(vector) != mesh.dim:
                raise DinoedError(f"{key} has {len(vector)} entries but the mesh has {mesh.dim} dimensions.")
        if site.velocity and site.equation == "diffusion":
            raise DinoedError("velocity is used only with `equation: reaction`.")
        forcing, coefficient = _forcing(site, mesh), _per_cell(mesh, site.coefficient, "coefficient")
        mean = _integrated(mesh, _per_cell(mesh, site.prior.mean, "prior.mean")) / _integrated(mesh, np.ones(1))
        table = recipe.sensors.candidates or (path.parent / site.candidates if site.candidates else None)
        if table is None:
            raise DinoedError("there are no candidates. Name their table under candidates, or set sensors.candidates.")
    except DinoedError as error:
        raise DinoedError(f"{path}: {error}") from error

    def make_model(readings: Readings) -> ForwardModel:
        points = readings.points
        if site.equation == "diffusion":
            return Diffusion(mesh, forcing, points, coefficient)
        share = np.broadcast_to(mesh.volumes[:, None, None] / (mesh.dim + 1), mesh.gradients.shape)
        return Reaction(mesh, forcing, points, coefficient, share * (site.velocity or 0.0))

    definition = site.model_dump(exclude={"mesh", "facets", "tags", "candidates", "noise_std", "budget"})
    groups = [part for kind in (mesh.boundaries, mesh.zones) for name in sorted(kind) for part in (name, kind[name])]
    return Problem(
        name=path.stem,
        physics=digest(definition, list(site.boundaries), mesh.points, mesh.cells, *groups),
        prior=MaternPrior.from_statistics(mesh, mean=mean, **site.prior.model_dump(exclude={"mean"})),
        candidates=read_sensors(table, recipe.files),
        make_model=make_model,
        mesh=mesh,
        movable=True,
        budget=site.budget,
        noise_std=site.noise_std,
    )
