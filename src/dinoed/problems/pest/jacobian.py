"""PEST's Jacobian, matched by name to the control file as it is now."""

from dataclasses import dataclass

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.files.pest.control import Control
from dinoed.files.pest.matrices import Matrix
from dinoed.models.physics.protocol import DenseSolution
from dinoed.models.sensing.listing import listed

_AGAIN = "Compute the Jacobian again with this control file."


@dataclass(frozen=True, eq=False)
class LinearModel:
    """F(m) = values + J (m − origin)."""

    values: Array
    jacobian: Array
    origin: Array

    def solve(self, parameter: Array) -> DenseSolution:
        return DenseSolution(self.values + self.jacobian @ (parameter - self.origin), self.jacobian)


def _require_names(matrix: Matrix, control: Control, outputs: list[str]) -> None:
    if matrix.values.ndim != 2:
        raise DinoedError(f"{matrix.path} is a diagonal matrix, not a Jacobian. {_AGAIN}")
    rows, columns = set(matrix.rows), set(matrix.columns)
    if missing := [each.name for each in control.adjustable if each.name not in columns]:
        raise DinoedError(f"{matrix.path} has no column for {listed(missing)}. {_AGAIN}")
    if missing := [name for name in outputs if name not in rows]:
        raise DinoedError(f"{matrix.path} has no row for {listed(missing)}. {_AGAIN}")


def matched_jacobian(matrix: Matrix, control: Control, outputs: list[str]) -> tuple[Array, list[str]]:
    """The rows of these observations and the columns of the adjustable parameters, with notes for the user.

    A parent's column includes the parameters that were tied to it when PEST ran. One that was tied since has a column
    of its own, which the chain rule adds to its parent's.
    """
    _require_names(matrix, control, outputs)
    row_of = {name: at for at, name in enumerate(matrix.rows)}
    column_of = {name: at for at, name in enumerate(matrix.columns)}
    position = {parameter.name: at for at, parameter in enumerate(control.adjustable)}
    rows = [row_of[name] for name in outputs]
    jacobian = matrix.values[np.ix_(rows, [column_of[name] for name in position])]

    notes = []
    tied_since = [each for each in control.parameters.values() if each.parent and each.name in column_of]
    for child in tied_since:
        parent = control.parameters[str(child.parent)]
        if parent.value == 0:
            raise DinoedError(f"{parent.where}: {child.name} is tied to {parent.name}, so its value cannot be 0.")
        slope = 1.0 if parent.transform == "log" else child.value / parent.value
        jacobian[:, position[parent.name]] += slope * matrix.values[rows, column_of[child.name]]
    if tied_since:
        notes.append(
            f"{matrix.path.name} has columns for the tied {listed([each.name for each in tied_since], 4)}. Each was "
            "added to its parent's, on the assumption that it was transformed as its parent is."
        )
    if strangers := [name for name in matrix.columns if name not in control.parameters]:
        notes.append(
            f"{matrix.path.name} has columns for {listed(strangers, 4)}, which {control.path.name} does not list. "
            "They count as fixed."
        )
    if not np.isfinite(jacobian).all():
        row, column = np.argwhere(~np.isfinite(jacobian))[0]
        raise DinoedError(
            f"{matrix.path}: the derivative of {outputs[row]} by {list(position)[column]} is not finite. {_AGAIN}"
        )
    return jacobian, notes
