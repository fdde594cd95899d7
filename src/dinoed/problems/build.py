"""From a recipe to a checked problem."""

from dataclasses import replace
from pathlib import Path

from dinoed.arrays import digest
from dinoed.errors import DinoedError
from dinoed.files.opening import file_digest, require_file
from dinoed.files.tables.sensor_files import read_sensors
from dinoed.models.physics.benchmarks import BENCHMARKS
from dinoed.models.physics.user_code import CheckedModel, run_build
from dinoed.problems.array_file import array_problem
from dinoed.problems.builtin import benchmark_problem
from dinoed.problems.field import field_problem
from dinoed.problems.helmholtz import helmholtz_problem
from dinoed.problems.hippylib import hippylib_problem
from dinoed.problems.limits import require_candidates
from dinoed.problems.measured_places import with_measured_places
from dinoed.problems.measurements import load_measurements
from dinoed.problems.modflow.assemble import modflow_problem
from dinoed.problems.pest.assemble import pest_problem
from dinoed.problems.placing import candidates_in, describing_outputs, in_layers
from dinoed.problems.problem import Problem
from dinoed.problems.quantities import require_readable, with_default_quantity
from dinoed.problems.run_table import table_problem
from dinoed.problems.settings import FieldRecipe, MeasuredRecipe, Recipe
from dinoed.problems.site import BUILT_IN_SITES, site_problem
from dinoed.problems.stabilising import stabilised


def _python_problem(path: Path, recipe: Recipe) -> Problem:
    problem = run_build(path)
    if not isinstance(problem, Problem):
        raise DinoedError(f"{path}: build() must return a dinoed.Problem, not {type(problem).__name__}.")
    if problem.make_model and isinstance(problem.whole_model, CheckedModel):
        problem.whole_model.path = path
    name = path.stem if problem.name == "model" else problem.name
    content = file_digest(path)
    superseded = {digest(physics, content): reason for physics, reason in problem.superseded.items()}
    return replace(problem, name=name, physics=digest(problem.physics, content), superseded=superseded)


_FROM_FILE = {
    "site": site_problem,
    "python": _python_problem,
    "arrays": array_problem,
    "hippylib": hippylib_problem,
    "pest": pest_problem,
    "runs": table_problem,
    "modflow": modflow_problem,
}
_READ_THEIR_TABLE = ("site", "pest", "runs", "modflow")
_ONLY_FOR = {
    "prior": ["pest"],
    "ensemble": ["pest"],
    "parameters": ["runs", "arrays"],
    "forecasts": ["runs", "pest"],
    "outputs": ["arrays"],
    "library": ["modflow"],
}


def build_problem(recipe: Recipe) -> Problem:
    name, path = recipe.problem.name, recipe.problem.file
    for key, kinds in _ONLY_FOR.items():
        if getattr(recipe.problem, key) and name not in kinds:
            raise DinoedError(f"problem.{key} is only for problem={' or '.join(kinds)}, not problem={name}.")
    if path and name not in _FROM_FILE:
        raise DinoedError(f"problem={name} takes no file. Add problem={'|'.join(_FROM_FILE)} to say what it is.")
    path = BUILT_IN_SITES.get(name, path)
    kind = "site" if name in BUILT_IN_SITES else name
    table = (
        read_sensors(recipe.sensors.candidates, recipe.files)
        if recipe.sensors.candidates and kind not in _READ_THEIR_TABLE
        else None
    )
    if name in BENCHMARKS:
        problem = benchmark_problem(recipe)
    elif path is None and name != "helmholtz":
        raise DinoedError(f"problem={name} needs problem.file=FILE.")
    elif recipe.backend.name == "fenics" and name != "hippylib":
        raise DinoedError(f"backend=fenics runs diffusion, cdr2d, cdr3d and problem=hippylib, not problem={name}.")
    elif path is None:
        problem = helmholtz_problem(recipe)
    else:
        problem = _FROM_FILE[kind](require_file(path, "problem file"), recipe)
    if table and not problem.movable and len(table) != len(problem.candidates):
        raise DinoedError(
            f"{recipe.sensors.candidates} has {len(table)} rows but the model has {len(problem.candidates)} outputs. "
            "For this kind of problem the table describes the outputs, one row each and in their order."
        )
    candidates = in_layers(table or problem.candidates, problem.grid)
    require_candidates(len(candidates))
    if problem.movable and (domain := problem.state.mesh if problem.state else problem.domain):
        candidates = candidates_in(domain, candidates, recipe.sensors.outside)
    elif table:
        candidates = describing_outputs(candidates)
    if recipe.report.times and (problem.times is None or "concentration" not in problem.quantities):
        raise DinoedError(f"report.times is for maps of a moving plume, and {problem.name} has none. Leave it out.")
    require_readable(candidates, problem)
    candidates = with_default_quantity(candidates, problem)
    problem = replace(problem, candidates=candidates, recipe=recipe, warnings=(*problem.warnings, *candidates.warnings))
    problem = stabilised(problem, recipe.noise)
    if isinstance(recipe, MeasuredRecipe):
        taken = load_measurements(recipe.measured, problem, recipe.files, recipe.sensors.outside)
        return with_measured_places(problem, taken)
    return field_problem(problem) if isinstance(recipe, FieldRecipe) else problem
