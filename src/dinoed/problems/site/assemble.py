"""From a site file to a problem."""

from pathlib import Path

import numpy as np

from dinoed.errors import DinoedError, about
from dinoed.geometry.projections import LOCAL
from dinoed.physics.diffusion import Diffusion
from dinoed.physics.pde import Forcing
from dinoed.physics.protocol import ForwardModel
from dinoed.physics.reaction import Reaction
from dinoed.priors.matern import MaternPrior
from dinoed.problems.problem import Problem
from dinoed.problems.settings import Recipe
from dinoed.problems.site.checks import setting_warnings
from dinoed.problems.site.forcing import integrated, site_forcing
from dinoed.problems.site.identity import physics_digests
from dinoed.problems.site.layout import Layout, read_layout
from dinoed.problems.site.sensitivity import sensitivity_warnings
from dinoed.readers.sensor_files import read_sensors
from dinoed.sensing.readings import Readings


def _model(layout: Layout, forcing: Forcing, readings: Readings) -> ForwardModel:
    mesh = layout.mesh
    if layout.site.equation == "diffusion":
        return Diffusion(mesh, forcing, readings.points, layout.coefficient)
    share = np.broadcast_to(mesh.volumes[:, None, None] / (mesh.dim + 1), mesh.gradients.shape)
    return Reaction(mesh, forcing, readings.points, layout.coefficient, share * (layout.site.velocity or 0.0))


def _prior(layout: Layout) -> MaternPrior:
    mesh = layout.mesh
    mean = integrated(mesh, layout.prior_mean) / integrated(mesh, np.ones(1))
    return MaternPrior.from_statistics(mesh, mean=mean, **layout.site.prior.model_dump(exclude={"mean"}))


def site_problem(path: Path, recipe: Recipe) -> Problem:
    layout = read_layout(path, recipe.limits)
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
    prior = _prior(layout)
    physics, superseded = physics_digests(layout, prior)
    return Problem(
        name=path.stem,
        physics=physics,
        prior=prior,
        candidates=candidates,
        make_model=lambda readings: _model(layout, forcing, readings),
        mesh=layout.mesh,
        movable=True,
        budget=site.budget,
        noise_std=site.noise_std,
        crs=crs,
        warnings=warnings,
        superseded=superseded,
    )
