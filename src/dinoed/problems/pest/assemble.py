"""A problem from a PEST control file, and either the Jacobian beside it and a prior, or an ensemble."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dinoed.arrays import digest
from dinoed.errors import DinoedError
from dinoed.files.pest.control import read_control
from dinoed.files.pest.matrices import find_jacobian, read_matrix
from dinoed.files.pest.table import read_observation_table
from dinoed.models.sensing.forecasts import as_forecasts
from dinoed.problems.named import names_matching
from dinoed.problems.pest.ensemble import ensemble_problem
from dinoed.problems.pest.jacobian import LinearModel, matched_jacobian
from dinoed.problems.pest.prior import pest_prior
from dinoed.problems.pest.sensors import pest_sensors
from dinoed.problems.problem import Problem
from dinoed.problems.settings import Recipe


def pest_problem(path: Path, recipe: Recipe) -> Problem:
    control = read_control(path, recipe.files)
    added = names_matching(recipe.problem.forecasts, control.observations, "problem.forecasts", str(path))
    control = replace(control, forecasts=list(dict.fromkeys([*control.forecasts, *added])))
    table = read_observation_table(recipe.sensors.candidates, recipe.files) if recipe.sensors.candidates else None
    if recipe.problem.ensemble and recipe.problem.prior:
        raise DinoedError("With problem.ensemble, its realisations are the prior. Leave out problem.prior.")
    if recipe.problem.ensemble:
        return ensemble_problem(control, recipe.problem.ensemble, table, recipe.files)
    prior, prior_notes = pest_prior(control, recipe.problem.prior, recipe.files.encoding)
    file, file_notes = find_jacobian(path, control.options.get("base_jacobian"))
    matrix = read_matrix(file, control.observations, control.parameters, recipe.files.encoding)
    observed = pest_sensors(control, table, set(matrix.rows), "with no row in the Jacobian")

    outputs = [*observed.readings, *control.forecasts]
    jacobian, jacobian_notes = matched_jacobian(matrix, control, outputs)
    values = np.array([control.observations[name].value for name in outputs])
    model = LinearModel(values, jacobian, prior.mean)
    factors = [part for group in prior.groups for part in (group.members, group.factor)]
    return Problem(
        name=path.stem,
        physics=digest(outputs, values, jacobian, prior.mean, prior.std, *factors),
        prior=prior,
        candidates=observed.sensors,
        make_model=lambda _: model,
        forecasts=as_forecasts(control.forecasts),
        groups=observed.owner,
        installed=tuple(range(observed.installed)),
        first_order=True,
        warnings=(*control.notes, *prior_notes, *file_notes, *jacobian_notes),
    )
