"""Candidates as Python code gives them, and the readings that each one owns."""

from typing import Any

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.files.tables.cells import ColumnSettings
from dinoed.files.tables.columns import Header
from dinoed.files.tables.frames import Column, as_label, named_columns, row_labels
from dinoed.models.sensing.gate import as_numbers
from dinoed.models.sensing.listing import listed
from dinoed.models.sensing.sensors import Sensors
from dinoed.problems.named import NamedSensors

Candidates = Any  # `Sensors`, coordinates, names, or a data frame or dictionary with columns such as name, x and y


def _points(given: Any, what: str = "The candidates") -> Array:
    try:
        points = as_numbers(given)
    except (TypeError, ValueError) as error:
        raise DinoedError(
            f"{what} must be coordinates, names, or a table with the columns x and y ({error})."
        ) from None
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not len(points) or not 1 <= points.shape[1] <= 3 or not np.isfinite(points).all():
        raise DinoedError(f"{what} have shape {points.shape}; give finite coordinates as (count, 1 to 3).")
    return points


def _are_words(cells: Any) -> bool:
    cells = np.asarray(cells, dtype=object)
    return cells.ndim == 1 and len(cells) > 0 and all(isinstance(cell, str) for cell in cells)


def _amounts(column: Column | None, may_be_zero: bool) -> Array | None:
    if column is None:
        return None
    amounts = _points(column.cells, f"The candidates' values of {column.name}")[:, 0]
    if (amounts < 0).any() or not (may_be_zero or amounts.all()):
        raise DinoedError(f"The candidates' {column.name} must be {'0 or more' if may_be_zero else 'above 0'}.")
    return amounts


def _from_columns(columns: list[Column], labels: list[str] | None, with_layers: bool) -> Sensors:
    """By the names that a file's columns may have. Without x and y, all other columns of numbers are coordinates."""
    wanted = ["x", "y", "z", "name", "cost", "noise", *(["layer"] if with_layers else [])]
    header = Header.parse([each.name for each in columns], ColumnSettings(), wanted, "The candidates")
    known = {role: columns[heading.at] for role, heading in header.columns.items()}
    axes = [known[axis] for axis in "xyz" if axis in known]
    taken = {heading.at for heading in (*header.columns.values(), *header.names)}
    others = [each for at, each in enumerate(columns) if at not in taken]
    if not {"x", "y"} <= set(known):
        if numeric := [each for each in others if not _are_words(each.cells)]:
            axes = [each for each in columns if any(each is axis for axis in (*axes, *numeric))]
        if worded := [each for each in others if _are_words(each.cells)]:
            known.setdefault("name", worded[0])
    if "name" in known:
        labels = [as_label(cell) for cell in known["name"].cells]
    elif labels and all(label.isdecimal() for label in labels) and axes:  # the numbers of a frame's rows
        labels = None
    if len({len(each.cells) for each in columns}) != 1 or not (axes or labels):
        raise DinoedError("The candidates need columns of one length, with coordinates such as x and y, or names.")
    cost, noise = _amounts(known.get("cost"), may_be_zero=True), _amounts(known.get("noise"), may_be_zero=False)
    names = tuple(labels) if labels else None
    if not axes:
        return NamedSensors(np.empty((len(columns[0].cells), 0)), names, cost, noise)
    what = f"The candidates' columns {listed([each.name for each in axes], 5)}"
    layers = np.asarray(list(known["layer"].cells)) if "layer" in known else None
    return Sensors(_points(np.transpose([each.cells for each in axes]), what), names, cost, noise, layers=layers)


def as_sensors(candidates: Candidates, with_layers: bool = False) -> Sensors:
    """A column layer means nothing unless the places are in a grid `with_layers`."""
    if isinstance(candidates, Sensors):
        return candidates
    columns = None if hasattr(candidates, "coords") else named_columns(candidates)
    if columns is None and _are_words(candidates):
        columns = [Column("name", list(candidates))]
    if columns is None:
        return Sensors(_points(candidates))
    return _from_columns(columns, row_labels(candidates), with_layers)


def told_apart(sensors: Sensors) -> Sensors:
    """Unlike measurements, candidates that are known only by name need a name each."""
    if not sensors.points.shape[1]:
        sensors.require_distinct()
    return sensors


def owners(groups: Array | None, times: Array | None, candidates: int) -> tuple[Indices | None, Array | None, int]:
    """`groups` and `times`, checked, and the number of readings that they describe."""
    if times is not None:
        times = np.asarray(times, dtype=float)
        if times.ndim != 1 or not len(times) or not np.isfinite(times).all():
            raise DinoedError(f"times has shape {times.shape}; give a list of finite numbers.")
    if groups is None:
        if times is not None and len(np.unique(times)) < len(times):
            raise DinoedError("times lists a time twice. Give each once, or give groups and a time per reading.")
        return None, times, candidates * (1 if times is None else len(times))
    groups = np.asarray(groups)
    if groups.ndim != 1 or groups.dtype.kind not in "iuf" or set(groups.tolist()) != set(range(candidates)):
        raise DinoedError(
            f"groups must give each reading's candidate, as a number from 0 to {candidates - 1}, "
            "and every candidate needs a reading."
        )
    if times is not None and len(times) != len(groups):
        raise DinoedError(f"There are {len(groups)} readings in groups but {len(times)} times. Give one per reading.")
    return groups.astype(np.intp), times, len(groups)
