"""Fitting a table's points to a domain: its dimension, its layers, its units and its outline."""

from dataclasses import replace

import numpy as np

from dinoed.errors import DinoedError
from dinoed.files.tables.units import PROJECT_THEM
from dinoed.models.sensing.listing import counted, listed
from dinoed.models.sensing.sensors import Sensors
from dinoed.numerics.geometry.cells import CellGrid
from dinoed.numerics.geometry.domain import Domain
from dinoed.numerics.geometry.projections import in_range_of_degrees
from dinoed.problems.settings import Outside

_LISTED_WHEN_SKIPPED = 50


def in_dimension(sensors: Sensors, dim: int) -> Sensors:
    """A plane has no use for the elevation that well lists often carry."""
    if dim == 2 and sensors.points.shape[1] == 3 and sensors.origins:
        flat = replace(sensors, points=sensors.points[:, :2])
        return flat.with_warning(f"{sensors.source}: the column z is ignored, since the domain is 2D.")
    sensors.require_dimension(dim)
    return sensors


def in_layers(sensors: Sensors, grid: CellGrid | None, candidates: Sensors | None = None) -> Sensors:
    """With a layer for each in a grid, and with none elsewhere.

    Where they give none, it is that of their elevation, or of the candidate of their name, or the grid's only one.
    """
    if grid is None:
        return sensors if sensors.layers is None else replace(sensors, layers=None)
    if "layer" in sensors.unread:
        raise DinoedError(sensors.unread["layer"])
    plan, layers = sensors.points[:, :2], sensors.layers
    if layers is not None:
        layers = np.asarray(layers)
        if layers.shape != (len(sensors),) or layers.dtype.kind not in "iuf" or (layers % 1).any():
            raise DinoedError("Every sensor needs one layer, as a whole number that counts from 1.")
    elif grid.layer_count == 1:
        layers = np.ones(len(sensors), np.intp)
    elif candidates and sensors.names and set(sensors.names) <= {*(candidates.names or ())}:
        layers = candidates.take(candidates.match(sensors, "Correct its name or its place.")).layers
    elif sensors.points.shape[1] == 3:
        layers = grid.layers_at(plan, sensors.points[:, 2])
        sensors = sensors.with_warning(
            f"{sensors.source}: z is taken as the elevation of the screen, and gives its layer. "
            "If it is that of the ground, or a depth, add a column layer."
        )
    else:
        raise DinoedError(
            sensors.unread.get("z")
            or f"{sensors.source}: the model has {grid.layer_count} layers, so add a column layer, counted from 1."
        )
    return replace(sensors, points=plan, layers=np.asarray(layers, dtype=np.intp))


def _not_in_degrees(sensors: Sensors, mesh: Domain, inside: np.ndarray) -> Sensors:
    """Longitude and latitude miss a projected mesh altogether, or huddle in one spot of a mesh near the origin."""
    if sensors.coordinate_unit == "degrees":
        raise DinoedError(f"{sensors.source}: the coordinates are in degrees. {PROJECT_THEM}")
    plan = sensors.points[:, :2]
    if sensors.coordinate_unit or not sensors.origins or not in_range_of_degrees(plan):
        return sensors
    suspicion = f"{sensors.source}: x and y look like longitude and latitude, as in {sensors.place(0)}"
    spread = np.ptp(plan, axis=0).max()
    if not inside.any() and spread < 10 and not in_range_of_degrees(mesh.points):
        raise DinoedError(f"{suspicion}, and every point is outside the mesh. {PROJECT_THEM}")
    width = np.ptp(mesh.points[:, :2], axis=0).max()
    finely_given = not np.allclose(plan, plan.round(1), rtol=0, atol=1e-9)
    if not (finely_given and width > 10 and spread < min(3, width / 50) and np.abs(plan).max() > 1):
        return sensors
    remedy = f"{PROJECT_THEM} If they are lengths, give their unit in the header: x (m), y (m)."
    if 0 < spread < width / 1000:
        raise DinoedError(f"{suspicion}: they span {spread:.3g} of a mesh {width:.6g} wide. {remedy}")
    return sensors.with_warning(f"{suspicion}. {remedy}")


def inside_of(mesh: Domain, sensors: Sensors, outside: Outside, may_be_degrees: bool = True) -> Sensors:
    """The sensors in the mesh's dimension, with those outside it refused or skipped."""
    sensors = in_dimension(sensors, mesh.dim)
    if "quantity" in sensors.unread:
        raise DinoedError(sensors.unread["quantity"])
    inside = mesh.holds(sensors.points, sensors.layers)
    if may_be_degrees:
        sensors = _not_in_degrees(sensors, mesh, inside)
    if inside.all():
        return sensors
    if not inside.any():
        sensors.require_inside(mesh, "No point is inside: check the units, the projection and the order of x and y.")
    if outside == "refuse":
        sensors.require_inside(mesh, "Correct or remove such rows, or set sensors.outside=skip.")
    left_out = np.flatnonzero(~inside).tolist()
    labels = listed([sensors.label(index) for index in left_out], _LISTED_WHEN_SKIPPED)
    kept = replace(sensors.take(np.flatnonzero(inside)), skipped=tuple(map(sensors.name, left_out)))
    return kept.with_warning(f"{sensors.source}: skipped {counted(len(left_out), 'point')} outside the mesh: {labels}.")


def candidates_in(mesh: Domain, table: Sensors, outside: Outside) -> Sensors:
    """The candidates of a problem whose sensors can be anywhere in its mesh."""
    table.require_distinct()
    candidates = inside_of(mesh, table, outside)
    if candidates.skipped and not candidates.names:  # their 0-based numbers no longer count the table's rows
        rows = tuple(table.row(int(number)) for number in candidates.skipped)
        candidates = replace(candidates, names=tuple(map(candidates.row, range(len(candidates)))), skipped=rows)
    if shared := candidates.repeats():
        groups = [listed([candidates.name(index) for index in group], 4, " = ") for group in shared]
        candidates = candidates.with_warning(
            f"{table.source}: {sum(map(len, shared)):,} candidates share {counted(len(shared), 'place')} "
            f"({listed(groups, 5, '; ')}). A {mesh.dim}D model cannot tell such wells or screens apart, and counts "
            "them as independent sensors. Set design.min_spacing to choose at most one per place."
        )
    return candidates


def describing_outputs(table: Sensors) -> Sensors:
    """The candidates of a model with fixed outputs, whose table only describes them."""
    if "z" in table.unread:
        raise DinoedError(table.unread["z"])
    table.require_distinct()
    return table
