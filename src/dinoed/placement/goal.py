"""The weight of each unknown in the variance that a design removes."""

import numpy as np
from scipy import sparse

from dinoed.errors import DinoedError
from dinoed.numerics.geometry.assembly import mass_matrix
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.placement.settings import Goal
from dinoed.problems.unknowns import WeightedUnknowns
from dinoed.schema import suggest


def _of_parameters(unknowns: WeightedUnknowns, names: list[str]) -> sparse.csr_array:
    places, counts = unknowns.places, np.zeros(unknowns.weight.shape[0])
    for name in names:
        if name not in places:
            hint = suggest(name, list(places)) if places else " This problem's parameters have no names."
            raise DinoedError(f"design.goal.parameters: there is no parameter {name!r}.{hint}")
        counts[places[name]] = 1.0
    return sparse.csr_array(sparse.diags_array(counts) @ unknowns.weight)


def goal_weight(unknowns: WeightedUnknowns, mesh: Mesh | None, goal: Goal | None) -> sparse.csr_array:
    """The mass matrix of all unknowns, or of the goal."""
    if goal is None:
        return unknowns.weight
    if goal.parameters:
        return _of_parameters(unknowns, goal.parameters)
    if mesh is None:
        raise DinoedError("design.goal is a region of the mesh, and this problem has none.")
    if not (inside := goal.contains(mesh.centres, mesh)).any():
        raise DinoedError("design.goal holds the centre of no cell. Check its coordinates, or enlarge it.")
    weight = mass_matrix(mesh, mesh.cells[inside])
    weight.resize(unknowns.weight.shape)
    return weight
