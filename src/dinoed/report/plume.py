"""Maps of the concentration in one field, at chosen times."""

import numpy as np
from matplotlib.figure import Figure

from dinoed.arrays import Array
from dinoed.errors import SolveError
from dinoed.models.sensing.readings import Readings
from dinoed.models.sensing.sensors import Sensors
from dinoed.problems.problem import Problem
from dinoed.report.maps import Markers, field_figure

_SHARES = np.array([1 / 8, 1 / 4, 1 / 2, 1])  # of the problem's times, by which a map is due


def _map_times(problem: Problem) -> Array | None:
    """`report.times`, or else four of the problem's own."""
    if problem.times is None:
        return None
    if problem.recipe and problem.recipe.report.times:
        return np.unique(problem.recipe.report.times)
    return np.unique(problem.times[np.ceil(_SHARES * len(problem.times)).astype(int) - 1])


def plume_figure(problem: Problem, parameter: Array, markers: Markers, field: str) -> Figure | None:
    """`field` says in words what the parameter is. None if there is no solute, or no solution."""
    mesh = problem.mesh
    if mesh is None or problem.stabiliser or "concentration" not in problem.quantities:
        return None
    nodes = Sensors(mesh.points, quantities=("concentration",) * len(mesh.points))
    times = _map_times(problem)
    readings = Readings.of_rows(nodes) if times is None else Readings.series(nodes, times)
    try:
        values = problem.require_model()(readings).solve(parameter).values[: len(readings)]
    except SolveError:
        return None
    titles = ["Steady state"] if times is None else [f"Time {time:.10g}" for time in times]
    maps = dict(zip(titles, values.reshape(len(nodes), -1).T, strict=True))
    figure = field_figure(mesh, maps, markers, "YlGnBu")
    figure.suptitle(f"The concentration in {field}")
    return figure
