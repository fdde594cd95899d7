"""Candidates, measurements and noise covariances from users' tables."""

import itertools
import re
from pathlib import Path

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.files.opening import read_array
from dinoed.files.tables.cells import FileSettings, Row, read_table
from dinoed.files.tables.columns import Heading, says_drawdown
from dinoed.files.tables.sensor_layouts import MAX_SENSORS as MAX_SENSORS
from dinoed.files.tables.sensor_layouts import data_rows, in_degrees
from dinoed.files.tables.sensor_names import Register, located
from dinoed.files.tables.sensor_numbers import (
    length_unit,
    noise_factor,
    read_layers,
    read_numbers,
    require_one_unit,
    unit_notes,
)
from dinoed.files.tables.sensor_places import map_unit, projected
from dinoed.files.tables.sensor_rows import read_names, read_quantities
from dinoed.files.tables.sensor_times import read_times
from dinoed.files.tables.units import unit_in
from dinoed.models.sensing.sensors import Sensors


def _value_quantity(heading: Heading, remark: str) -> str | None:
    return "drawdown" if says_drawdown(f"{heading.text} {remark}") else heading.quantity


def read_sensors(
    path: Path,
    settings: FileSettings,
    measured: bool = False,
    timed: bool | None = None,
    *,
    crs: str | None = None,
    candidates: Sensors | None = None,
) -> Sensors:
    """Columns x, y and optionally z, layer, name, noise, quantity and cost; with `measured`, value.

    A table that is `timed`, as measurements are by default, may have a time. With a `crs`, it may be in longitude and
    latitude. Measurements at `candidates` that have names need no coordinates.
    """
    timed = measured if timed is None else timed
    wanted = ["x", "y", "z", "layer", "name", "noise", "quantity", "value" if measured else "cost"]
    wanted += ["time"] if measured or timed else []
    register = Register(candidates) if measured and candidates and candidates.names else None
    table, header, rows, said, notes = data_rows(path, settings, wanted, register, crs)
    remarks = {column: said[heading] for column, heading in header.columns.items()}
    unit = "degrees" if in_degrees(header) else length_unit(table, remarks)
    site_unit = map_unit(crs) if crs else candidates.coordinate_unit if candidates else None

    names: tuple[str, ...] | None
    points = None
    if register and "x" not in header.columns:
        rows, names, points, name_notes = located(table, rows, header, register)
    quantities, unread = read_quantities(table, rows, header)
    if points is None:
        names, name_notes = read_names(table, rows, header, quantities, unique=not (measured or timed))
    numbers, unread_numbers = read_numbers(table, rows, header, quantities)
    layers, unread_layers = read_layers(table, rows, header)
    unread |= unread_numbers | unread_layers | header.unread
    times = None
    try:
        if timed:
            times, time_notes = read_times(table, rows, header, said)
            notes += time_notes
    except DinoedError as error:
        unread["time"] = str(error)
    lengths = site_unit if unit == "degrees" else unit
    if lengths and (z_unit := unit_in(remarks.get("z", ""))) and z_unit.name != lengths:
        numbers.pop("z", None)
        unread["z"] = f"{path}: x and y are in {lengths} but z in {z_unit.name}. Give all in the unit of the mesh."
    if points is None:
        points = np.column_stack([numbers[axis] for axis in "xyz" if axis in numbers])
    elif "z" in header.columns:
        unread.pop("z", None)
        notes.append(f"{path}: the column z is ignored, since the candidates' names give the places.")
    if unit == "degrees" and crs:
        points, place_notes = projected(table, rows, header, points, crs)
        notes, unit = notes + place_notes, site_unit
    factor, noise_notes = noise_factor(table, remarks)
    if measured:
        require_one_unit(table, rows, header, quantities)
    return Sensors(
        points=points,
        names=names,
        cost=numbers.get("cost"),
        noise=numbers["noise"] * factor if "noise" in numbers else None,
        values=numbers.get("value"),
        origins=tuple(table.where(row) for row, _ in rows),
        times=times,
        quantities=quantities,
        warnings=(*notes, *name_notes, *noise_notes, *unit_notes(table, remarks, unit, site_unit)),
        value_quantity=_value_quantity(header.columns["value"], remarks["value"]) if measured else None,
        coordinate_unit=unit,
        unread=unread,
        layers=layers,
    )


def read_covariance(path: Path, settings: FileSettings, size: int) -> Array:
    """A size × size matrix in the sensors' order: an npy file, or a table of numbers with no header."""
    if path.suffix.lower() == ".npy":
        matrix = read_array(path).astype(float)
    else:

        def below_title(rows: list[Row]) -> list[Row]:
            def is_title(row: Row) -> bool:
                return len(row[1]) < size or not any(
                    re.fullmatch(r"[-+−\d.,eE ]+", str(cell)) for cell in row[1][1:] or row[1]
                )

            return list(itertools.dropwhile(is_title, rows))

        expected = f"table of {size} × {size} numbers, one row and column per sensor"
        table = read_table(path, settings, lambda rows: bool(below_title(rows)), expected)
        rows = below_title(table.rows)
        for row, cells in rows:
            if len(cells) < size or any(cell != "" for cell in cells[size:]):
                raise DinoedError(f"{table.where(row)}: {len(cells)} values where {size} are needed.")
        entries = [(row, f"column {at + 1}", cell) for row, cells in rows for at, cell in enumerate(cells[:size])]
        matrix = np.reshape(table.numbers(entries), (-1, size))
    if matrix.shape != (size, size):
        raise DinoedError(f"{path} has shape {matrix.shape}; the noise of {size} sensors needs ({size}, {size}).")
    return matrix
