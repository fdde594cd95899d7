"""Tables as people save them: CSV, TSV or xlsx, in any usual encoding and number format."""

import csv
import io
import logging
import math
import re
import unicodedata
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from dinoed.errors import DinoedError
from dinoed.readers.files import MEGABYTE, read_text, require_file, unpacked_bytes
from dinoed.schema import Schema

MAX_MEGABYTES = 50
Cell = str | float
Row = tuple[int, list[Cell]]  # the 1-based row number in the file, and its cells
log = logging.getLogger(__name__)

_GROUPED_OR_NOT = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 have two readings
_NUMBER = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([ '’{other}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?", re.ASCII
    )
    for mark, other in (".,", ",.")
}


class FileSettings(Schema):
    """What to assume where a file does not say."""

    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    sheet: str | None = None


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").strip().removeprefix("'")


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

    def warn_of_encoding(self, names: list[tuple[int, str]]) -> None:
        """Numbers read the same in every code page; a name may not."""
        for row, name in names:
            if self.assumed_encoding and not name.isascii():
                log.warning(
                    "%s: the file is not UTF-8, so %r was read as Windows-1252. If that is wrong, set files.encoding.",
                    *(self.where(row), name),
                )
                return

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

    def numbers(self, cells: list[tuple[int, str, Cell]]) -> list[float]:
        """Parse (row, column name, cell) triples, all with the one decimal mark that they show."""
        mark = self._decimal_mark([(row, _plain(cell)) for row, _, cell in cells if isinstance(cell, str)])
        numbers = []
        for row, column, cell in cells:
            if cell == "":
                raise DinoedError(f"{self.where(row)}: {column} is missing. Fill it in, or remove the row.")
            value = cell if isinstance(cell, float) else math.nan
            if isinstance(cell, str) and _NUMBER[mark].fullmatch(text := _plain(cell)):
                value = float(re.sub(rf"[^\deE+{mark}-]", "", text).replace(",", "."))
            if not math.isfinite(value):
                raise DinoedError(f"{self.where(row)}: {column} is {cell!r}, which is not a finite number.")
            numbers.append(value)
        return numbers


def _sheets(path: Path, wanted: str | None) -> dict[str, list[Row]]:
    import openpyxl

    def cell(value: object) -> Cell:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return float(value)
        return "" if value is None else str(value).strip()

    try:
        if unpacked_bytes(path) > 4 * MAX_MEGABYTES * MEGABYTE:
            raise ValueError(f"it unpacks to more than {4 * MAX_MEGABYTES} MB")
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            sheets = {}
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                if sheet.title == wanted or (wanted is None and sheet.sheet_state == "visible"):
                    sheet.reset_dimensions()
                    rows = enumerate(sheet.iter_rows(values_only=True), start=1)
                    sheets[sheet.title] = [(number, [cell(value) for value in row]) for number, row in rows]
    except Exception as error:  # openpyxl raises whatever its XML and zip readers do
        raise DinoedError(f"{path} cannot be read as an xlsx workbook ({error}).") from error
    if wanted is not None and not sheets:
        raise DinoedError(f"{path} has no sheet {wanted!r} (files.sheet).")
    return sheets


def _split(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.splitlines())
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error:
        return []


def _filled(rows: list[Row]) -> list[Row]:
    return [(number, cells) for number, cells in rows if any(cell != "" for cell in cells)]


def read_table(path: Path, settings: FileSettings, recognise: Callable[[list[Row]], bool], expected: str) -> Table:
    """The sheet, or the text split at the delimiter, that `recognise` accepts."""
    with require_file(path, "table", MAX_MEGABYTES).open("rb") as file:
        signature = file.read(4)
    if signature == b"\xd0\xcf\x11\xe0":
        raise DinoedError(f"{path} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if signature == b"PK\x03\x04":
        sheets = {name: _filled(rows) for name, rows in _sheets(path, settings.sheet).items()}
        found = [name for name, rows in sheets.items() if recognise(rows)]
        if len(found) > 1:
            raise DinoedError(f"{path} is ambiguous: the sheets {', '.join(found)} all fit. Set files.sheet.")
        if found:
            return Table(path, sheets[found[0]], None, settings)
    else:
        text, assumed = read_text(path, settings.encoding)
        for delimiter in ";\t,| ":
            if recognise(_filled(_split(text[:2_000_000], delimiter))) and (rows := _filled(_split(text, delimiter))):
                return Table(path, rows, delimiter, settings, assumed)
    raise DinoedError(f"{path}: found no {expected}.")
