"""Candidates, measurements and noise covariances from users' tables."""

import itertools
import re
from pathlib import Path

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.readers.files import read_array
from dinoed.readers.tables import Cell, FileSettings, Row, read_table
from dinoed.sensing.sensors import Sensors

MAX_SENSORS = 20_000
_SPELLINGS = {
    "x": ("x", "easting"),
    "y": ("y", "northing"),
    "z": ("z",),
    "name": ("name",),
    "cost": ("cost",),
    "noise": ("noise", "noisestd", "std"),
    "value": ("value",),
}
_COLUMNS = {spelling: column for column, spellings in _SPELLINGS.items() for spelling in spellings}


def _column(cell: Cell) -> str | None:
    """The column that a header cell names, whatever its case, spacing or unit in brackets."""
    return _COLUMNS.get(re.sub(r"[(\[].*[)\]]|[\W_]", "", str(cell)).lower())


def _header(rows: list[Row]) -> int | None:
    return next((at for at, (_, cells) in enumerate(rows[:100]) if {"x", "y"} <= set(map(_column, cells))), None)


def read_sensors(path: Path, settings: FileSettings, measured: bool = False) -> Sensors:
    """Columns x, y[, z], and optionally name, cost and noise; with `measured`, also value. Others are ignored."""
    wanted = "x, y[, z], value" if measured else "x, y[, z]"
    table = read_table(path, settings, lambda rows: _header(rows) is not None, f"header row with the columns {wanted}")
    (header_row, header), *rows = table.rows[_header(table.rows) :]
    columns: dict[str, int] = {}
    for at, column in enumerate(map(_column, header)):
        if column and (measured or column != "value") and columns.setdefault(column, at) != at:
            raise DinoedError(f"{table.where(header_row)}: two columns give {column}, which is ambiguous. Remove one.")
    if measured and "value" not in columns:
        raise DinoedError(f"{table.where(header_row)}: there is no column 'value'. Measurements need {wanted}.")
    rows = [(row, cells) for row, cells in rows if not (str(cells[0]).startswith("#") and not any(cells[1:]))]
    if not rows:
        raise DinoedError(f"{path} has a header but no rows.")
    if len(rows) > MAX_SENSORS:
        raise DinoedError(f"{path} has {len(rows):,} rows; the limit is {MAX_SENSORS:,}. Thin them out.")
    for row, cells in rows:
        if table.delimiter and any(cell != "" for cell in cells[len(header) :]):
            raise DinoedError(
                f"{table.where(row)}: {len(cells)} fields under a header of {len(header)}, which is ambiguous. "
                "Quote fields that hold the delimiter, as numbers with a decimal comma may."
            )
        cells.extend([""] * (len(header) - len(cells)))

    numeric = [column for column in columns if column != "name"]
    parsed = table.numbers([(row, column, cells[columns[column]]) for row, cells in rows for column in numeric])
    numbers = dict(zip(numeric, np.reshape(parsed, (len(rows), -1)).T, strict=True))
    for column, rule, holds in (("noise", "above 0", np.greater), ("cost", "0 or more", np.greater_equal)):
        for at in np.flatnonzero(~holds(numbers.get(column, 1.0), 0)).tolist():
            raise DinoedError(f"{table.where(rows[at][0])}: {column} is {numbers[column][at]:g}; it must be {rule}.")
    names = None
    if "name" in columns:
        names = [(row, table.text(cells[columns["name"]]) or f"row {row}") for row, cells in rows]
        table.warn_of_encoding(names)
        if len(names) > 1 and names[-1][1].lower().rstrip(":") in ("total", "totals", "sum", "grand total"):
            raise DinoedError(f"{table.where(names[-1][0])}: this is a row of totals, not a sensor. Remove it.")
    return Sensors(
        points=np.column_stack([numbers[axis] for axis in "xyz" if axis in numbers]),
        names=tuple(name for _, name in names) if names else None,
        cost=numbers.get("cost"),
        noise=numbers.get("noise"),
        values=numbers.get("value"),
        origins=tuple(table.where(row) for row, _ in rows),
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
