"""Tables as people save them: CSV, TSV, xlsx or Parquet, in any usual encoding and number format."""

import csv
import io
import math
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.files.opening import MEGABYTE, decoded
from dinoed.files.tables.dates import DateOrder, parse_moment
from dinoed.files.tables.frames import opened
from dinoed.files.tables.kinds import FEATHER, PARQUET, ZIP, kind_of, table_bytes
from dinoed.files.tables.units import TIME_UNITS, unit_spelt
from dinoed.models.sensing.listing import listed
from dinoed.schema import Schema

MAX_MEGABYTES = 50
Cell = str | float
Row = tuple[int, list[Cell]]  # the 1-based row number in the file, and its cells
Fault = tuple[int, str]  # a row number, and what is wrong there

_GROUPED_OR_NOT = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 have two readings
_NUMBER = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([ '’{other}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?", re.ASCII
    )
    for mark, other in (".,", ",.")
}
_FORTRAN = re.compile(r"([+-]?(?:\d+\.\d*|\.\d+))(?:[dD]([+-]?\d+)|([+-]\d{3}))", re.ASCII)  # 1.0D-3, and 1.0-103
_UNGROUPED = {mark: re.compile(rf"-?\d+(?:[{mark}]\d+)?(?:[eE][+-]?\d+)?", re.ASCII).fullmatch for mark in ".,"}


class ColumnSettings(Schema):
    """The header of each column, where it has none of the usual names. "none" ignores a column."""

    x: str | None = None
    y: str | None = None
    z: str | None = None
    layer: str | None = None
    name: str | None = None
    value: str | None = None
    noise: str | None = None
    cost: str | None = None
    time: str | None = None
    quantity: str | None = None


def _start(given: Any) -> str:
    text = str(given).strip()
    if parse_moment(text) is None or parse_moment(text) != parse_moment(text, "mdy"):
        raise ValueError("write it as 2024-03-31 or 2024-03-31T14:05")
    return text


def _time_unit(given: Any) -> str:
    unit = unit_spelt(str(given).lower())
    if unit is None or unit.name not in TIME_UNITS:
        raise ValueError(f"use one of {', '.join(TIME_UNITS)}")
    return unit.name


def _as_list(given: Any) -> Any:
    return [given] if isinstance(given, int | float | str) else given


class FileSettings(Schema):
    """What to assume where a file does not say."""

    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    sheet: str | None = None
    commented: Literal["skip", "keep"] | None = None
    missing: Literal["refuse", "skip"] = "refuse"
    no_data: Annotated[tuple[float, ...], BeforeValidator(_as_list)] | None = None  # codes for "no value"
    time_unit: Annotated[str, BeforeValidator(_time_unit)] | None = None  # the model's
    start: Annotated[str, BeforeValidator(_start)] | None = None  # the date at the model's time 0
    date_order: DateOrder | None = None
    columns: ColumnSettings = ColumnSettings()

    @model_validator(mode="after")
    def _start_has_a_unit(self) -> Self:
        if self.start and not self.time_unit:
            raise ValueError(f"files.start needs files.time_unit, the model's unit of time ({', '.join(TIME_UNITS)})")
        return self


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").strip().removeprefix("'")
    return f"{found[1]}e{found[2] or found[3]}" if (found := _FORTRAN.fullmatch(text)) else text


def is_number(text: str) -> bool:
    return any(form.fullmatch(_plain(text)) for form in _NUMBER.values())


def _number(cell: Cell, mark: str) -> float:
    if isinstance(cell, float):
        return cell
    if _UNGROUPED[mark](cell):  # most cells, which need no cleaning
        return float(cell.replace(",", "."))
    if not _NUMBER[mark].fullmatch(text := _plain(cell)):
        return math.nan
    return float(re.sub(rf"[^\deE+{mark}-]", "", text).replace(",", "."))


@dataclass(frozen=True)
class Table:
    path: Path
    rows: list[Row]  # without blank rows
    delimiter: str | None  # None for a workbook
    settings: FileSettings
    assumed_encoding: bool = False

    def where(self, row: int) -> str:
        return f"{self.path}, row {row}"

    def text(self, cell: Cell) -> str:
        if isinstance(cell, float):
            return f"{cell:.15g}"
        return " ".join(unicodedata.normalize("NFC", cell).replace("\0", "").split())

    def encoding_notes(self, rows: list[int], names: list[str]) -> list[str]:
        """Numbers read the same in every code page; a name may not."""
        for row, name in zip(rows, names, strict=True):
            if self.assumed_encoding and not name.isascii():
                return [
                    f"{self.where(row)}: the file is not UTF-8, so {name!r} was read as Windows-1252. "
                    "If that is wrong, set files.encoding."
                ]
        return []

    def complaint(self, faults: list[Fault], remedy: str = "Correct or remove such rows.") -> str:
        texts = [f"row {row}: {text}" for row, text in sorted(dict.fromkeys(faults), key=lambda fault: fault[0])]
        return f"{self.path}, {listed(texts, 10, '; ')}. {remedy}"

    def _decimal_mark(self, texts: list[tuple[int, str]]) -> str:
        if self.settings.decimal:
            return "." if self.settings.decimal == "point" else ","
        only: dict[str, tuple[int, str]] = {}
        for row, text in texts:
            marks = [mark for mark, form in _NUMBER.items() if form.fullmatch(text)]
            if len(marks) == 1:
                only.setdefault(marks[0], (row, text))
        if len(only) == 2:
            (first_row, first), (row, text) = sorted(only.values())
            raise DinoedError(
                f"{self.where(row)}: {text!r} and {first!r} (row {first_row}) use different decimal marks. Use one."
            )
        if only:
            return next(iter(only))
        for row, text in texts:
            if _GROUPED_OR_NOT.fullmatch(text) and ("," in text or self.delimiter == ";"):
                raise DinoedError(
                    f"{self.where(row)}: {text!r} is ambiguous, since its mark may be for decimals or for thousands. "
                    "Set files.decimal=point or files.decimal=comma."
                )
        return "."

    def parsed(self, cells: list[tuple[int, Cell]], evidence: list[tuple[int, Cell]] | None = None) -> list[float]:
        """(row, cell) pairs as numbers, or else NaN, with the one decimal mark that they and `evidence` show."""
        texts = [(row, _plain(cell)) for row, cell in (*cells, *(evidence or ())) if isinstance(cell, str)]
        mark = self._decimal_mark(texts)
        return [value if math.isfinite(value := _number(cell, mark)) else math.nan for _, cell in cells]

    def grid(self, rows: list[Row]) -> Array:
        """Rows of one length as numbers, or else NaN. The first cell that shows a decimal mark settles it for all."""
        texts = []
        for row, cell in ((row, cell) for row, cells in rows for cell in cells if isinstance(cell, str)):
            if "." in cell or "," in cell:
                texts.append((row, _plain(cell)))
                if sum(bool(form.fullmatch(texts[-1][1])) for form in _NUMBER.values()) == 1:
                    break
        mark = self._decimal_mark(texts)
        values = np.array([[_number(cell, mark) for cell in cells] for _, cells in rows])
        return np.where(np.isfinite(values), values, np.nan)

    def numbers(self, cells: list[tuple[int, str, Cell]]) -> list[float]:
        """Parse (row, column name, cell) triples, all of which must be finite numbers."""
        numbers = self.parsed([(row, cell) for row, _, cell in cells])
        if faults := [not_a_number(*cell) for cell, value in zip(cells, numbers, strict=True) if math.isnan(value)]:
            raise DinoedError(self.complaint(faults, "Correct them."))
        return numbers


def not_a_number(row: int, column: str, cell: Cell) -> Fault:
    if cell == "":
        return row, f"{column} is missing"
    return row, f"{column} is {str(cell)[:40]!r}, which is not a finite number"


def _sheets(path: Path, data: bytes, wanted: str | None) -> dict[str, list[Row]]:
    import openpyxl

    def cell(stored: Any) -> Cell:
        value = stored.value
        if isinstance(value, bool) or not isinstance(value, int | float):
            return "" if value is None else str(value).strip()
        if isinstance(value, int) and re.fullmatch("00+", stored.number_format or ""):  # an id, shown as 007
            return str(value).zfill(len(stored.number_format))
        return float(value)

    try:
        if (
            sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > 4 * MAX_MEGABYTES * MEGABYTE
        ):
            raise ValueError(f"it unpacks to more than {4 * MAX_MEGABYTES} MB")
        with warnings.catch_warnings(action="ignore"), io.BytesIO(data) as file:
            sheets = {}
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                if sheet.title == wanted or (wanted is None and sheet.sheet_state == "visible"):
                    sheet.reset_dimensions()
                    rows = enumerate(sheet.iter_rows(), start=1)
                    sheets[sheet.title] = [(number, [cell(value) for value in row]) for number, row in rows]
    except Exception as error:  # openpyxl raises whatever its XML and zip readers do
        raise DinoedError(f"{path} cannot be read as an xlsx workbook ({error}).") from error
    if wanted is not None and not sheets:
        raise DinoedError(f"{path} has no sheet {wanted!r} (files.sheet).")
    return sheets


def _split(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.splitlines())
    rows: list[Row] = []

    def lines() -> Iterator[str]:
        """A stray quote in a comment must not swallow the rows below it."""
        for number, line in enumerate(io.StringIO(text, newline="")):
            starts_a_row = number == (rows[-1][0] if rows else 0)
            yield line.replace('"', "") if starts_a_row and line.startswith("#") and line.count('"') % 2 else line

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            rows.append((reader.line_num, [cell.strip() for cell in cells]))
    except csv.Error:
        return []
    return rows


def _filled(rows: list[Row]) -> list[Row]:
    return [(number, cells) for number, cells in rows if any(cell != "" for cell in cells)]


def _frame_rows(frame: Any) -> list[Row]:
    """As in a sheet: the names in row 1. An index counts as columns if it has a name."""

    def cell(value: Any) -> Cell:
        return value if isinstance(value, float) else str(value).strip()

    frame = frame.reset_index() if any(frame.index.names) else frame
    rows = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return [(number, [*map(cell, row)]) for number, row in enumerate([list(frame.columns), *rows], start=1)]


def read_table(path: Path, settings: FileSettings, recognise: Callable[[list[Row]], int], expected: str) -> Table:
    """The sheet, or the text split at the delimiter, that `recognise` rates highest. It rates a misfit 0."""
    return parsed_table(path, table_bytes(path, MAX_MEGABYTES), settings, recognise, expected)


def parsed_table(
    path: Path, data: bytes, settings: FileSettings, recognise: Callable[[list[Row]], int], expected: str
) -> Table:
    """`read_table`, of a file's content."""
    kind = kind_of(data)
    if kind not in (None, ZIP, PARQUET, FEATHER):
        raise DinoedError(f"{path} is {kind}. Save it as xlsx or CSV.")
    if kind:
        stored = _sheets(path, data, settings.sheet) if kind == ZIP else {"": _frame_rows(opened(data, kind, path))}
        sheets = {name: _filled(rows) for name, rows in stored.items()}
        ratings = {name: recognise(rows) for name, rows in sheets.items()}
        found = [name for name, rating in ratings.items() if rating and rating == max(ratings.values())]
        if len(found) > 1:
            raise DinoedError(f"{path} is ambiguous: the sheets {', '.join(found)} all fit. Set files.sheet.")
        if found:
            return Table(path, sheets[found[0]], None, settings)
    else:
        text, assumed = decoded(data, path, settings.encoding)
        ratings = {delimiter: recognise(_filled(_split(text[:2_000_000], delimiter))) for delimiter in ";\t,| "}
        for delimiter in sorted(ratings, key=lambda delimiter: -ratings[delimiter]):
            if ratings[delimiter] and (rows := _filled(_split(text, delimiter))):
                return Table(path, rows, delimiter, settings, assumed)
    raise DinoedError(f"{path}: found no {expected}.")
