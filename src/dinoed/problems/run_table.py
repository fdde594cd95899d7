"""`problem=runs`: which columns of a table of runs are parameters, forecasts and candidates."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.files.datasets import Runs
from dinoed.files.pest.table import read_observation_table
from dinoed.files.tables.runs import RunTable, read_runs
from dinoed.models.sensing.forecasts import as_forecasts
from dinoed.models.sensing.listing import listed
from dinoed.models.sensing.sensors import Sensors
from dinoed.problems.named import NamedSensors, names_matching
from dinoed.problems.problem import Problem
from dinoed.problems.runs import FEWEST_RUNS, problem_fields, usable_runs, varies
from dinoed.problems.settings import Recipe

_RUN = "run|sample|real|reali[sz]ation|member|sim|simulation|trial|case|scenario|draw|iter|iteration|job|row|batch"
_BOOKKEEPING = re.compile(
    rf"({_RUN})?(id|no|nr|num|number|index|idx|name)?|unnamed\d+|(random|rng)?seed|status|(exit|return)code|failed"
    r"|(run|wall|cpu)time|timestamp"
)


def _counts_the_runs(column: Array) -> bool:
    """Whole numbers that mostly go up by one, or never go down, or are too close together to differ by chance."""
    column = column[np.isfinite(column)]
    if len(column) < FEWEST_RUNS or (column % 1).any():
        return False
    steps, distinct = np.diff(column), len(np.unique(column))
    shuffled = distinct == len(column) and np.ptp(column) < 2 * distinct
    return bool(shuffled or np.mean(steps == 1) > 0.5 or (distinct > 2 and (steps >= 0).all()))


def _other_columns(table: RunTable) -> dict[int, str]:
    """Those that are no input or output of the model, each with the reason."""
    reasons = {}
    for at, name in enumerate(table.columns):
        if at in table.text_columns:
            reasons[at] = "text"
        elif np.isnan(table.values[:, at]).all():
            reasons[at] = "empty"
        elif not name:
            reasons[at] = "no name"
        elif _BOOKKEEPING.fullmatch(re.sub(r"[\W_]", "", name.lower())) or _counts_the_runs(table.values[:, at]):
            reasons[at] = "it seems to number or describe the runs"
    return reasons


def _roles(table: RunTable, recipe: Recipe, wells: Sensors | None) -> tuple[list[list[int]], list[str]]:
    """The columns of the parameters, the candidates and the forecasts, with notes for the user."""
    others, settings = _other_columns(table), recipe.problem
    spelt_out = {*settings.parameters, *settings.forecasts, *(wells.names or () if wells else ())}
    numeric = [at for at, name in enumerate(table.columns) if at not in others or name in spelt_out]
    place = {table.columns[at]: at for at in numeric}
    if twice := [name for name, count in Counter(table.columns[at] for at in numeric).items() if count > 1]:
        raise DinoedError(f"{table.path} has more than one column called {listed(twice)}. Give each its own name.")
    source = f"the columns of numbers of {table.path}"
    parameters = names_matching(settings.parameters, place, "problem.parameters", source)
    forecasts = names_matching(settings.forecasts, place, "problem.forecasts", source)
    taken = {*parameters, *forecasts}
    candidates, notes = [name for name in place if name not in taken], []
    if wells:
        candidates = names_matching(wells.names or (), place, wells.source, source)
        if len(candidates) != len(wells):
            raise DinoedError(f"{wells.source}: each row must name one column of {table.path}, and a different one.")
    elif unused := [
        f"{table.columns[at] or f'column {at + 1}'} ({reason})"
        for at, reason in others.items()
        if table.columns[at] not in taken and (table.columns[at] or reason != "empty")
    ]:
        notes.append(
            f"{table.path}: these columns are not candidates: {listed(unused, 8)}. To choose the candidates yourself, "
            "name them in sensors.candidates."
        )
    if shared := [name for name, count in Counter([*parameters, *candidates, *forecasts]).items() if count > 1]:
        raise DinoedError(
            f"{table.path}: {listed(shared, 4)} can be only one of a parameter, a candidate and a forecast. "
            "Narrow problem.parameters, problem.forecasts or sensors.candidates."
        )
    return [[place[name] for name in names] for names in (parameters, candidates, forecasts)], notes


def table_problem(path: Path, recipe: Recipe) -> Problem:
    table = read_runs(path, recipe.files).without_summaries()
    wells = read_observation_table(recipe.sensors.candidates, recipe.files) if recipe.sensors.candidates else None
    if wells and "z" in wells.unread:
        raise DinoedError(wells.unread["z"])
    roles, notes = _roles(table, recipe, wells)

    def names(columns: list[int]) -> tuple[str, ...]:
        return tuple(table.columns[at] for at in columns)

    def usable(parameters: list[int], candidates: list[int], forecasts: list[int]) -> tuple[Runs, list[str]]:
        runs = Runs(table.results(parameters), table.results(candidates + forecasts), names(parameters))
        return usable_runs(runs, table.origins, names(candidates + forecasts), str(path))

    used = [at for role in roles for at in role]
    constant = {at for at, varying in zip(used, varies(table.results(used)), strict=True) if not varying}
    parameters, candidates, forecasts = ([at for at in role if at not in constant] for role in roles)
    if not candidates and len(table.origins) >= FEWEST_RUNS:
        raise DinoedError(
            f"{path} gives no candidate: a column of numbers that differ between the runs, and that is neither a "
            "parameter nor a forecast."
        )
    if constant:
        notes.append(f"{path}: left out what is the same in every run: {listed(names(sorted(constant)), 8)}.")
    runs, run_notes = usable(parameters, candidates, forecasts)
    sensors = Sensors(np.empty((len(candidates), 0)))
    if wells:
        sensors = wells.take([row for row, at in enumerate(roles[1]) if at not in constant])
    return Problem(
        name=path.stem,
        candidates=NamedSensors(**vars(replace(sensors, names=names(candidates)))),
        forecasts=as_forecasts(names(forecasts)),
        warnings=(*table.notes, *notes, *run_notes),
        **problem_fields(runs),
    )
