"""The weight of each unknown in the variance that a design removes."""

import numpy as np
from scipy import sparse

from dinoed.errors import DinoedError
from dinoed.models.priors.parameters import Parameters
from dinoed.numerics.geometry.assembly import mass_matrix
from dinoed.placement.ensemble import table_unknowns
from dinoed.placement.settings import Goal
from dinoed.problems.problem import Problem
from dinoed.schema import suggest


def named_places(problem: Problem) -> dict[str, int | slice]:
    """Where each named parameter stands among the unknowns."""
    if (runs := problem.runs) is not None:
        first = runs.parameters.shape[1] - len(runs.names)
        return {name: first + number for number, name in enumerate(runs.names)}
    if not isinstance(prior := problem.prior, Parameters):
        return {}
    return {**prior.places, **{scalar.name: scalar.place for scalar in prior.scalars}}


def _of_parameters(problem: Problem, whole: sparse.csr_array, names: list[str]) -> sparse.csr_array:
    places, counts = named_places(problem), np.zeros(whole.shape[0])
    for name in names:
        if name not in places:
            hint = suggest(name, list(places)) if places else " This problem's parameters have no names."
            raise DinoedError(f"design.goal.parameters: there is no parameter {name!r}.{hint}")
        counts[places[name]] = 1.0
    return sparse.csr_array(sparse.diags_array(counts) @ whole)


def goal_weight(problem: Problem, goal: Goal | None) -> sparse.csr_array:
    """The mass matrix of all unknowns, or of the goal."""
    whole = problem.prior.mass if problem.runs is None else table_unknowns(problem).weight
    if goal is None:
        return whole
    if goal.parameters:
        return _of_parameters(problem, whole, goal.parameters)
    if (mesh := problem.mesh) is None:
        raise DinoedError("design.goal is a region of the mesh, and this problem has none.")
    if not (inside := goal.contains(mesh.centres, mesh)).any():
        raise DinoedError("design.goal holds the centre of no cell. Check its coordinates, or enlarge it.")
    weight = mass_matrix(mesh, mesh.cells[inside])
    weight.resize(whole.shape)
    return weight
