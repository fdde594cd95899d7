"""The numbers of a table of sensors: missing ones, and their units."""

import re

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.files.tables.cells import Cell, Fault, Row, Table, not_a_number
from dinoed.files.tables.columns import OPTIONAL, Header
from dinoed.files.tables.sensor_rows import rows_listed
from dinoed.files.tables.units import unit_in
from dinoed.models.sensing.listing import counted

_NINES = [-999, -999.25, -999.9, -999.99, -8888, -9999, -9999.9, -9999.99, -99999, -999999, -9999999, -32768, -32767]
_NO_DATA = [*_NINES, 9999, 9999.9, 9999.99, 99999, 999999]
_HUGE = 1e20  # MODFLOW marks dry cells with ±1e30, and rasters use ±3.4e38
_CURRENCY = re.compile(r"^(?:US)?([$€£¥]|USD|EUR|GBP|CHF)\s*|\s*([$€£¥]|USD|EUR|GBP|CHF)$")
_UNIT_COLUMNS = "unit units uom unitofmeasure resultunit valueunit"
_NO_VALUE = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "dry", "missing"}


def _no_data(values: Array) -> np.ndarray:
    """Which values are markers such as -9999. One that lies among the column's other values is a real number."""
    marked = np.isin(values, _NO_DATA) | (np.abs(values) >= _HUGE)
    others = values[~marked & np.isfinite(values)]
    if not len(others):
        return np.isin(values, _NINES)
    gap = np.maximum(others.min() - values, values - others.max())
    return marked & (gap > np.maximum(np.ptp(others), np.abs(values) / 2))


def _cells(rows: list[Row], header: Header, column: str) -> list[tuple[int, Cell]]:
    return [(number, cells[header.columns[column].at]) for number, cells in rows]


def _coordinates(rows: list[Row], header: Header) -> list[tuple[int, Cell]]:
    return [cell for axis in "xy" if axis in header.columns for cell in _cells(rows, header, axis)]


def without_missing(table: Table, rows: list[Row], header: Header) -> tuple[list[Row], list[str]]:
    """With files.missing=skip, the rows that have a value."""
    if table.settings.missing == "refuse":
        return rows, []
    cells = _cells(rows, header, "value")
    blank = [str(cell).lower() in _NO_VALUE for _, cell in cells]
    missing = _no_data(np.array(table.parsed(cells, _coordinates(rows, header)))) | blank
    if missing.all():
        raise DinoedError(f"{table.path}: no row has a value in {header.columns['value'].text!r}.")
    skipped = [row for row, lacks in zip(rows, missing, strict=True) if lacks]
    note = f"{table.path}: skipped {counted(len(skipped), 'row')} without a value: {rows_listed(skipped)}."
    return [row for row, lacks in zip(rows, missing, strict=True) if not lacks], [note] if skipped else []


def _without_currency(table: Table, costs: list[tuple[int, Cell]]) -> list[tuple[int, Cell]]:
    signs = {found[1] or found[2] for _, cell in costs if (found := _CURRENCY.search(str(cell)))}
    if len({unit_in(sign) or sign for sign in signs}) > 1:
        raise DinoedError(f"{table.path}: the costs are in {' and '.join(sorted(signs))}. Use one currency.")

    def amount(cell: Cell) -> Cell:
        if isinstance(cell, float):
            return cell
        in_dollars = re.fullmatch(r"(US)?\$ ?\d{1,3}(,\d{3})+", cell)  # $10,000 is never ten dollars
        return _CURRENCY.sub("", cell.replace(",", "") if in_dollars and not table.settings.decimal else cell)

    return [(row, amount(cell)) for row, cell in costs]


def _faults(column: str, cells: list[tuple[int, Cell]], values: Array, marked: np.ndarray) -> list[Fault]:
    faults = []
    for (row, cell), value, is_marker in zip(cells, values, marked, strict=True):
        if np.isnan(value):
            faults.append(not_a_number(row, column, cell))
        elif is_marker:
            faults.append((row, f"{column} is {value:.10g}, which stands for no data"))
        elif column == "noise" and value <= 0:
            faults.append((row, f"noise is {value:g}, but must be above 0"))
        elif column == "cost" and value < 0:
            faults.append((row, f"cost is {value:g}, but must be 0 or more"))
    return faults


def read_numbers(
    table: Table, rows: list[Row], header: Header, kinds: tuple[str, ...] | None
) -> tuple[dict[str, Array], dict[str, str]]:
    """The numeric columns; and the error in z, which counts only for a problem that needs it."""
    numeric = [column for column in header.columns if column not in ("name", *OPTIONAL)]
    cells = {column: _cells(rows, header, column) for column in numeric}
    if "cost" in cells:
        cells["cost"] = _without_currency(table, cells["cost"])
    shown = [cell for column in numeric for cell in cells[column]]
    numbers = dict(zip(numeric, np.reshape(table.parsed(shown), (-1, len(rows))), strict=True))

    marked = {column: np.zeros(len(rows), dtype=bool) for column in numbers}
    if "x" in numbers:
        marked["x"] = _no_data(numbers["x"]) & _no_data(numbers["y"])
    kind_of = np.array(kinds or [""] * len(rows))
    for column in {"value", "z"} & set(numbers):
        for kind in set(kind_of):
            marked[column][kind_of == kind] = _no_data(numbers[column][kind_of == kind])
    faults = {column: _faults(column, cells[column], numbers[column], marked[column]) for column in numbers}
    unread = {}
    if found := faults.pop("z", None):
        unread["z"] = table.complaint(found)
        del numbers["z"]
    if any(faults.values()):
        skip = " To skip those without a value, set files.missing=skip." if faults.get("value") else ""
        found = [fault for own in faults.values() for fault in own]
        raise DinoedError(table.complaint(found, f"Correct or remove such rows.{skip}"))
    return numbers, unread


def read_layers(table: Table, rows: list[Row], header: Header) -> tuple[Indices | None, dict[str, str]]:
    """Each row's layer, or else the error. Where a model has no layers, the column may hold anything."""
    if "layer" not in header.columns:
        return None, {}
    cells = [(row, table.text(cell)) for row, cell in _cells(rows, header, "layer")]
    found = [re.fullmatch(r"0*([1-9]\d{0,5})([.,]0*)?", text) for _, text in cells]
    faults = [
        (row, f"layer is {repr(text[:40]) if text else 'missing'}")
        for (row, text), number in zip(cells, found, strict=True)
        if not number
    ]
    if faults:
        return None, {"layer": table.complaint(faults, "Give the model's layer as a whole number, counted from 1.")}
    return np.array([int(number[1]) for number in found if number]), {}


def length_unit(table: Table, remarks: dict[str, str]) -> str | None:
    """The unit that x and y share. Nothing says which of two is the mesh's, so they are not converted."""
    x, y = unit_in(remarks.get("x", "")), unit_in(remarks.get("y", ""))
    if x and y and x != y:
        raise DinoedError(f"{table.path}: x is in {x.name} but y in {y.name}. Give both in the unit of the mesh.")
    unit = x or y
    return unit.name if unit and unit.kind in ("length", "angle") else None


def noise_factor(table: Table, remarks: dict[str, str]) -> tuple[float, list[str]]:
    """What brings the noise to the unit of the values."""
    noise, value = unit_in(remarks.get("noise", "")), unit_in(remarks.get("value", ""))
    if noise is None or noise == value:
        return 1.0, []
    if value and value.kind == noise.kind:
        return noise.size / value.size, [f"{table.path}: noise was converted from {noise.name} to {value.name}."]
    if value or noise.kind == "percentage":
        against = f" but value in {value.name}" if value else ""
        raise DinoedError(
            f"{table.path}: noise is in {noise.name}{against}. Give it as a standard deviation in the values' unit."
        )
    if noise.name == "m" and not remarks.get("value"):
        return 1.0, []
    return 1.0, [
        f"{table.path}: noise is in {noise.name} and is not converted, since the table has no value in a known unit. "
        "It must be in the unit of the model's readings."
    ]


def unit_notes(table: Table, remarks: dict[str, str], own: str | None, site: str | None) -> list[str]:
    """`own` is the unit that the table gives its coordinates, and `site` the one that they are known to need."""
    if own and site and own != site:
        return [f"{table.path}: x and y are in {own} but the site's coordinates in {site}. Nothing is converted."]
    coordinates = own or site
    value = unit_in(remarks.get("value", ""))
    if value and value.kind == "length" and coordinates not in (None, "degrees", value.name):
        return [
            f"{table.path}: value is in {value.name} but x and y are in {coordinates}. Nothing is converted, so the "
            f"model's heads must be in {value.name}."
        ]
    return []


def require_one_unit(table: Table, rows: list[Row], header: Header, kinds: tuple[str, ...] | None) -> None:
    """Agencies give each reading's unit in a column of its own, and mix them."""
    columns = [heading.at for heading in header.headings if heading.is_one_of(_UNIT_COLUMNS)]
    first: dict[str, tuple[int, str]] = {}
    faults = []
    for index, (number, cells) in enumerate(rows):
        if columns and (unit := unit_in(table.text(cells[columns[0]]))):
            first_row, usual = first.setdefault(kinds[index] if kinds else "", (number, unit.name))
            if unit.name != usual:
                faults.append((number, f"the unit is {unit.name}, but {usual} in row {first_row}"))
    if faults:
        raise DinoedError(table.complaint(faults, "Convert the values to the model's unit."))
