"""Candidates, measurements and noise covariances from users' tables."""

import itertools
import re
from pathlib import Path

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.files.opening import read_array
from dinoed.files.tables.cells import FileSettings, Row, Table, read_table
from dinoed.files.tables.columns import Header, find_header, says_depth
from dinoed.files.tables.sensor_numbers import (
    length_unit,
    noise_factor,
    read_numbers,
    require_one_unit,
    unit_notes,
    without_missing,
)
from dinoed.files.tables.sensor_rows import (
    read_names,
    read_quantities,
    require_aligned,
    split_off_units,
    without_comments,
)
from dinoed.files.tables.sensor_times import read_times
from dinoed.files.tables.units import PROJECT_THEM, unit_in
from dinoed.models.sensing.sensors import Sensors

MAX_SENSORS = 20_000
_DEPTH_IS_NO_HEAD = "A depth to water is not a head: subtract it from the elevation of the measuring point."


def _open(path: Path, settings: FileSettings, measured: bool, timed: bool) -> tuple[Table, Header, list[Row], int]:
    """The table, its header, the rows below that (padded to its width), and that width."""
    mapping = settings.columns
    expected = (
        f"header row with the columns {mapping.x or 'x'}, {mapping.y or 'y'}[, z]{', value' if measured else ''}. "
        "For other names, set files.columns.x and files.columns.y"
    )
    table = read_table(path, settings, lambda rows: find_header(rows, mapping)[1], expected)
    (number, cells), *rows = table.rows[find_header(table.rows, mapping)[0] :]
    if table.delimiter == " " and cells[0] == "#" and all(len(row) < len(cells) for _, row in rows[-1:]):
        cells = cells[1:]  # "# x y", as numpy.savetxt writes it
    wanted = ["x", "y", "z", "name", "noise", "quantity", "value" if measured else "cost"]
    wanted += ["time"] if timed else []
    header = Header.parse(cells, mapping, wanted, table.where(number))
    _require_columns(header, table.where(number), measured)
    return table, header, [(row, own + [""] * (len(cells) - len(own))) for row, own in rows], len(cells)


def _require_columns(header: Header, where: str, measured: bool) -> None:
    axes = [header.columns[axis] for axis in "xy" if axis in header.columns]
    if any(heading.is_geographic for heading in (axes if len(axes) == 2 else header.headings)):
        raise DinoedError(f"{where}: the coordinates are in degrees. {PROJECT_THEM} Give them as columns x and y.")
    for column in ("x", "y", "value") if measured else "xy":
        if column in header.columns:
            continue
        has_depth = column == "value" and any(says_depth(heading.text) for heading in header.headings)
        hint = f" {_DEPTH_IS_NO_HEAD}" if has_depth else ""
        raise DinoedError(
            f"{where}: there is no column {column!r} among {header.listing}.{hint} "
            f"Name the right one with files.columns.{column}=HEADER."
        )


def _value_notes(table: Table, header: Header, remark: str) -> list[str]:
    heading = header.columns["value"]
    chosen = heading.key == "value" or "value" in header.mapped
    if says_depth(f"{heading.text} {remark}"):
        message = f"{table.path}: the values in {heading.text!r} seem to be depths. {_DEPTH_IS_NO_HEAD}"
        if not chosen:
            raise DinoedError(message)
        return [message]
    may_be_depth = heading.is_one_of("waterlevel groundwaterlevel gwl gwlevel watertable")
    has_datum = re.search(r"above|a\.?m?\.?s\.?l|aod|ahd|navd|ngvd|nap|nh?n|elev", heading.text + remark, re.IGNORECASE)
    if may_be_depth and not chosen and not has_datum:
        return [f"{table.path}: {heading.text!r} is read as a head. {_DEPTH_IS_NO_HEAD}"]
    return []


def read_sensors(path: Path, settings: FileSettings, measured: bool = False, timed: bool | None = None) -> Sensors:
    """Columns x, y and optionally z, name, noise, quantity and cost; with `measured`, value.

    A table that is `timed`, as measurements are by default, may have a time.
    """
    timed = measured if timed is None else timed
    table, header, rows, width = _open(path, settings, measured, measured or timed)
    notes = [f"{path} has no column for {setting}; its columns are {header.listing}." for setting in header.absent]
    remarks, rows = split_off_units(rows, header)
    rows, comment_notes = without_comments(table, rows, header)
    notes += comment_notes
    if not rows:
        raise DinoedError(f"{path} has a header but no rows." + " ".join(["", *comment_notes]))
    if len(rows) > MAX_SENSORS:
        raise DinoedError(f"{path} has {len(rows):,} rows; the limit is {MAX_SENSORS:,}. Thin them out.")
    require_aligned(table, rows, width)
    if measured:
        notes += _value_notes(table, header, remarks["value"])
        rows, missing_notes = without_missing(table, rows, header)
        notes += missing_notes

    quantities, unread = read_quantities(table, rows, header)
    names, name_notes = read_names(table, rows, header, quantities, unique=not (measured or timed))
    numbers, unread_numbers = read_numbers(table, rows, header, quantities)
    unread |= unread_numbers | header.unread
    times = None
    try:
        if timed:
            times, time_notes = read_times(table, rows, header, remarks.get("time", ""))
            notes += time_notes
    except DinoedError as error:
        unread["time"] = str(error)
    unit = length_unit(table, remarks)
    if unit and unit != "degrees" and (z_unit := unit_in(remarks.get("z", ""))) and z_unit.name != unit:
        numbers.pop("z", None)
        unread["z"] = f"{path}: x and y are in {unit} but z in {z_unit.name}. Give all in the unit of the mesh."
    factor, noise_notes = noise_factor(table, remarks)
    if measured:
        require_one_unit(table, rows, header, quantities)
    return Sensors(
        points=np.column_stack([numbers[axis] for axis in "xyz" if axis in numbers]),
        names=names,
        cost=numbers.get("cost"),
        noise=numbers["noise"] * factor if "noise" in numbers else None,
        values=numbers.get("value"),
        origins=tuple(table.where(row) for row, _ in rows),
        times=times,
        quantities=quantities,
        warnings=(*notes, *name_notes, *noise_notes, *unit_notes(table, remarks, unit)),
        value_quantity=header.columns["value"].quantity if measured else None,
        coordinate_unit=unit,
        unread=unread,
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
