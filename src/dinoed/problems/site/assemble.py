"""From a site file to a problem."""

from functools import partial
from pathlib import Path

import numpy as np

from dinoed.errors import DinoedError, about
from dinoed.geometry.assembly import lumped_mass
from dinoed.geometry.projections import LOCAL
from dinoed.physics.diffusion import Diffusion
from dinoed.physics.groundwater.discharge import WithDischarges
from dinoed.physics.pde import Forcing
from dinoed.physics.protocol import ForwardModel
from dinoed.physics.reaction import Reaction
from dinoed.priors.matern import MaternPrior
from dinoed.problems.problem import Problem
from dinoed.problems.settings import Recipe
from dinoed.problems.site.checks import setting_warnings
from dinoed.problems.site.consistency import idle_warnings
from dinoed.problems.site.forcing import site_forcing
from dinoed.problems.site.forecasts import forecast_outputs
from dinoed.problems.site.groundwater import site_groundwater
from dinoed.problems.site.identity import physics_digests
from dinoed.problems.site.layout import Layout, read_layout
from dinoed.problems.site.schema import Site
from dinoed.problems.site.sensitivity import sensitivity_warnings
from dinoed.readers.sensor_files import read_sensors
from dinoed.sensing.forecasts import Forecast, as_forecasts
from dinoed.sensing.readings import Readings

BUILT_IN_SITES = {name: Path(__file__).parents[1] / "sites" / f"{name}.yaml" for name in ("plume", "plume_transient")}


def _steady_model(layout: Layout, forcing: Forcing, readings: Readings) -> ForwardModel:
    mesh = layout.mesh
    if layout.site.equation == "diffusion":
        return Diffusion(mesh, forcing, readings.points, layout.coefficient)
    share = np.broadcast_to(mesh.volumes[:, None, None] / (mesh.dim + 1), mesh.gradients.shape)
    return Reaction(mesh, forcing, readings.points, layout.coefficient, share * (layout.site.velocity or 0.0))


def _prior(layout: Layout) -> MaternPrior:
    mesh = layout.mesh
    mean = lumped_mass(mesh, layout.prior_mean) / lumped_mass(mesh)
    return MaternPrior.from_statistics(mesh, mean=mean, **layout.site.prior.model_dump(exclude={"mean"}))


def _noise_std(site: Site) -> float | dict[str, float]:
    """The default quantity comes first."""
    if not isinstance(site.noise_std, dict):
        return site.noise_std
    return {quantity: site.noise_std[quantity] for quantity in site.quantities if quantity in site.noise_std}


def _layout(path: Path, recipe: Recipe) -> Layout:
    cells = recipe.mesh.cells if recipe.problem.name in BUILT_IN_SITES else None
    return read_layout(path, recipe.limits, 1 / cells if cells else None)


def site_layout(recipe: Recipe) -> Layout | None:
    """Of a user's site or a built-in one; None for other problems."""
    path = recipe.problem.file if recipe.problem.name == "site" else BUILT_IN_SITES.get(recipe.problem.name)
    return _layout(path, recipe) if path else None


def site_problem(path: Path, recipe: Recipe) -> Problem:
    layout = _layout(path, recipe)
    site = layout.site
    with about(path):
        forcing = site_forcing(layout)
        table = recipe.sensors.candidates or (path.parent / site.candidates if site.candidates else None)
        if table is None:
            raise DinoedError("there are no candidates. Name their table under candidates, or set sensors.candidates.")
    crs = None if layout.crs == LOCAL else layout.crs
    candidates = read_sensors(table, recipe.files)
    with about(path):
        warnings = (*layout.warnings, *setting_warnings(layout), *sensitivity_warnings(layout, forcing, candidates))
        forecasts = as_forecasts([Forecast(name, each.exceeds) for name, each in site.forecasts.items()])
        outputs = forecast_outputs(layout)
    prior = _prior(layout)
    with about(path):
        groundwater = site_groundwater(layout, prior.mean)
        warnings += (*idle_warnings(site), *(groundwater.warnings if groundwater else ()))
    read = groundwater.model if groundwater else partial(_steady_model, layout, forcing)

    def make_model(readings: Readings) -> ForwardModel:
        return WithDischarges(read, [readings, *outputs]) if outputs else read(readings)

    physics, superseded = physics_digests(layout, prior)
    return Problem(
        name=path.stem,
        physics=physics,
        prior=prior,
        candidates=candidates,
        make_model=make_model,
        mesh=layout.mesh,
        movable=True,
        budget=site.budget,
        noise_std=_noise_std(site),
        times=None if site.times is None else np.array(site.times),
        quantities=site.quantities,
        forecasts=forecasts,
        crs=crs,
        warnings=warnings,
        superseded=superseded,
    )
