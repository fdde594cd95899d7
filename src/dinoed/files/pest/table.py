"""A table that describes PEST's observations by name. Unlike other tables of candidates, it needs no coordinates."""

from pathlib import Path

import numpy as np

from dinoed.errors import DinoedError
from dinoed.files.pest.text import finite_number, read_lines
from dinoed.files.tables.cells import FileSettings, Row, Table, read_table
from dinoed.files.tables.columns import Header, find_header, is_commented
from dinoed.files.tables.sensor_files import read_sensors
from dinoed.files.tables.sensor_numbers import read_numbers
from dinoed.files.tables.sensor_rows import read_names, require_aligned
from dinoed.models.sensing.sensors import Sensors

_BORE_FILES = (".crd", ".crds")
_COLUMNS = ["name", "noise", "cost", "x", "y"]
_HEADER_WITHIN = 20  # rows


def _bore_coordinates(path: Path, files: FileSettings) -> Sensors:
    """The file of PEST's groundwater utilities: name, easting, northing and layer, with no header."""
    lines = read_lines(path, "bore coordinates file", files.encoding)
    if short := [line for line in lines if len(line.words) < 3]:
        raise DinoedError(f"{short[0].where}: expected a bore's name, easting and northing.")
    points = [[finite_number(word, "a coordinate", line.where) for word in line.words[1:3]] for line in lines]
    names, origins = tuple(line.words[0] for line in lines), tuple(line.where for line in lines)
    return Sensors(np.reshape(points, (-1, 2)), names, origins=origins)


def _header(path: Path, rows: list[Row], files: FileSettings) -> tuple[int, Header] | None:
    """The first row that has a column of names, with its position."""
    for at, (number, cells) in enumerate(rows[:_HEADER_WITHIN]):
        header = Header.parse(cells, files.columns, _COLUMNS, f"{path}, row {number}")
        if header.names and not is_commented(cells):
            return at, header
    return None


def _without_coordinates(table: Table, at: int, header: Header) -> Sensors:
    if {"x", "y"} & set(header.columns):
        raise DinoedError(f"{table.path} has only one of the columns x and y among {header.listing}. Give both.")
    width = len(table.rows[at][1])
    rows = [
        (row, cells + [""] * (width - len(cells))) for row, cells in table.rows[at + 1 :] if not is_commented(cells)
    ]
    if not rows:
        raise DinoedError(f"{table.path} has a header but no rows.")
    require_aligned(table, rows, width)
    names, notes = read_names(table, rows, header, None, unique=False)
    # Read as a table of points at the origin, so that costs and noise follow the rules of every other table.
    placed = Header.parse(["x", "y", *table.rows[at][1]], table.settings.columns, _COLUMNS, str(table.path))
    numbers, _ = read_numbers(table, [(row, [0.0, 0.0, *cells]) for row, cells in rows], placed, None)
    if "noise" in header.columns and (unit := header.columns["noise"].remark):
        notes.append(f"{table.path}: noise is in {unit} and is not converted. It must be in the observations' unit.")
    origins = tuple(table.where(row) for row, _ in rows)
    nowhere = np.empty((len(rows), 0))
    return Sensors(nowhere, names, numbers.get("cost"), numbers.get("noise"), origins=origins, warnings=tuple(notes))


def _calling_obsnme_the_name(path: Path, files: FileSettings) -> FileSettings:
    """pyEMU's tables call the names obsnme."""

    def has_obsnme(rows: list[Row]) -> int:
        return 1 + any(str(cell).lower() == "obsnme" for _, cells in rows[:_HEADER_WITHIN] for cell in cells)

    if files.columns.name or has_obsnme(read_table(path, files, has_obsnme, "rows").rows) == 1:
        return files
    return files.model_copy(update={"columns": files.columns.model_copy(update={"name": "obsnme"})})


def read_observation_table(path: Path, files: FileSettings) -> Sensors:
    """Names, and optionally x, y, z, cost and noise. Without coordinates, the points have no columns."""
    if path.suffix.lower() in _BORE_FILES:
        return _bore_coordinates(path, files)
    files = _calling_obsnme_the_name(path, files)

    def likeness(rows: list[Row]) -> int:
        if find_header(rows, files.columns)[1]:
            return len(_COLUMNS) + 1
        found = _header(path, rows, files)
        return len(found[1].columns) if found else 0

    expected = "header row with a column of the observations' names. Call it name, or set files.columns.name"
    table = read_table(path, files, likeness, expected)
    found = None if find_header(table.rows, files.columns)[1] else _header(path, table.rows, files)
    sensors = _without_coordinates(table, *found) if found else read_sensors(path, files)
    if sensors.names is None:
        raise DinoedError(f"{path}: found no {expected}.")
    return sensors
