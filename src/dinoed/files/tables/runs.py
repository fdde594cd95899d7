"""A table with a row for each run of a model, and a named column for each number. It may have thousands of columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.files.tables.cells import Cell, Fault, FileSettings, Row, Table, is_number, not_a_number, read_table
from dinoed.files.tables.columns import HEADER_WITHIN, is_commented
from dinoed.models.sensing.listing import listed

_MAX_MEGABYTES = 250
_LOOKED_AT = 500  # columns, to find the header and the delimiter
_NO_RESULT = re.compile(r"\D*|.*#.*")  # a blank, NaN, failed, #DIV/0!
_BLANK = re.compile(r"[\W_]*(nan|na|n/a|null|none|inf|infinity)?", re.IGNORECASE)
_FAILURE_CODES = (-999.0, -999.9, -999.99, -9999.0, -99999.0, -1e10, 1e30, -1e30, -9.99e99)
_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum|summe|mean|average|avg|median|min(imum)?|max(imum)?|std|st\.? ?dev|variance|count",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class RunTable:
    path: Path
    columns: list[str]  # empty for one with no name
    values: Array  # (rows, columns); NaN where there is no number
    labels: list[str]  # of the rows
    origins: list[str]  # of the rows, for messages
    text_columns: frozenset[int] = frozenset()
    faults: dict[int, str] = field(default_factory=dict)  # column → the error, should it be needed
    summaries: tuple[int, ...] = ()  # rows that call themselves a mean or a total
    notes: tuple[str, ...] = ()

    def rows(self, kept: Sequence[int]) -> "RunTable":
        labels, origins = [self.labels[at] for at in kept], [self.origins[at] for at in kept]
        return replace(self, values=self.values[list(kept)], labels=labels, origins=origins, summaries=())

    def without_summaries(self) -> "RunTable":
        if not self.summaries:
            return self
        rows = listed([self.origins[at] for at in self.summaries])
        note = f"{self.path}: left out {rows}, because a summary is not a run."
        kept = self.rows([at for at in range(len(self.labels)) if at not in self.summaries])
        return replace(kept, notes=(*self.notes, note))

    def results(self, columns: Sequence[int]) -> Array:
        """These columns, with NaN also for a code such as −9999 or 1e30 that lies beyond a column's other values."""
        if faults := [self.faults[at] for at in columns if at in self.faults]:
            raise DinoedError(
                f"{self.path}, {listed(faults, 6, '; ')}. Correct it, or leave it blank if the run failed."
            )
        values = self.values[:, list(columns)]
        coded = np.isin(values, _FAILURE_CODES)
        others = np.where(coded, np.nan, values)
        low, high = np.fmin.reduce(others, initial=np.inf), np.fmax.reduce(others, initial=-np.inf)
        return np.where(coded & ((values < low) | (values > high)), np.nan, values)


def _is_numeric(cell: Cell) -> bool:
    return isinstance(cell, float) or is_number(cell)


def _is_word(cell: Cell) -> bool:
    return not _is_numeric(cell) and not _BLANK.fullmatch(str(cell))


def _is_whole(cell: Cell) -> bool:
    return cell.is_integer() if isinstance(cell, float) else cell.isdecimal()


def _named_columns(header: list[Cell], below: list[Row]) -> int:
    """How many columns of numbers this row names. Names may be whole numbers, as those of a network's nodes are."""
    header = header[:_LOOKED_AT]
    numbers = [(at, cell) for _, cells in below for at, cell in enumerate(cells[: len(header)]) if _is_numeric(cell)]
    names = [header[at] for at in {at for at, _ in numbers} if header[at] != ""]
    are_ids = all(map(_is_whole, names)) and not all(_is_whole(cell) for _, cell in numbers)
    return len(names) if any(map(_is_word, names)) or (are_ids and len(set(names)) == len(names)) else 0


def _uncommented(cells: list[Cell]) -> list[Cell]:
    """NumPy's savetxt writes the header as a comment."""
    if not is_commented(cells) or cells[0] == "#":
        return cells
    return [str(cells[0]).lstrip("# "), *cells[1:]]


def _find_header(rows: list[Row]) -> tuple[int, list[Cell], int]:
    """Its position, its cells and how many columns it names: the first wide row, or else the comment above that."""
    plain = [at for at, (_, cells) in enumerate(rows) if not is_commented(cells)][:HEADER_WITHIN]
    if not plain:
        return 0, [], 0
    widths = [sum(cell != "" for cell in rows[at][1]) for at in plain]
    usual = np.median(widths)
    first = next(at for at, width in zip(plain, widths, strict=True) if width > usual / 2)
    for at in [first, first - 1] if first and first - 1 not in plain else [first]:
        below = [rows[later] for later in plain if later > at][:5]
        cells = _uncommented(rows[at][1])
        if cells[0] == "#" and len(cells) > max(widths):  # the mark stands apart, before names split at spaces
            cells = cells[1:]
        if named := _named_columns(cells, below):
            return at, cells, named
    return 0, [], 0


def _likeness(rows: list[Row]) -> int:
    """Sheets of numbers all rate alike, so that none is chosen unasked. A huge header may be all that is seen."""
    if len(rows) == 1:
        return len(rows[0][1]) * (len(rows[0][1]) > _LOOKED_AT)
    named = _find_header(rows)[2]
    is_sheet = any(isinstance(cell, float) for _, cells in rows[:HEADER_WITHIN] for cell in cells[:_LOOKED_AT])
    return min(named, 1) if is_sheet else named


def _aligned(table: Table, rows: list[Row], width: int) -> list[Row]:
    if long := [(row, f"more than {width} cells") for row, cells in rows if any(cell != "" for cell in cells[width:])]:
        raise DinoedError(table.complaint(long, "Give every column a name, and quote cells that hold the delimiter."))
    return [(row, cells[:width] + [""] * (width - len(cells))) for row, cells in rows]


def read_runs(path: Path, files: FileSettings, label: str | None = None) -> RunTable:
    """The rows' labels are in the column called `label`, or else in the first."""
    expected = "header row of names with rows of numbers below it. Give each column a name"
    table = read_table(path, files, _likeness, expected, _MAX_MEGABYTES)
    start, header, named = _find_header(table.rows)
    if not named:
        raise DinoedError(f"{path}: found no {expected}.")
    columns = [table.text(cell) for cell in header]
    rows = _aligned(table, [row for row in table.rows[start + 1 :] if not _is_remark(row[1])], len(columns))
    values = table.grid(rows)
    has_number = np.isfinite(values).any(axis=1, keepdims=True)
    words: Counter[int] = Counter()
    faults: dict[int, Fault] = {}
    summaries = set()
    for at, column in np.argwhere(np.isnan(values) & has_number).tolist():
        row, cell = rows[at][0], str(rows[at][1][column])
        words[column] += not _BLANK.fullmatch(cell)
        if _SUMMARY.fullmatch(cell.rstrip(":")):
            summaries.add(at)
        if not _NO_RESULT.fullmatch(cell):
            faults.setdefault(column, not_a_number(row, columns[column], cell))
    numbers = np.isfinite(values).sum(axis=0)
    labelled = next((at for at, name in enumerate(columns) if name.lower() == label), 0)
    return RunTable(
        path,
        columns,
        values,
        labels=[table.text(cells[labelled]) for _, cells in rows],
        origins=[f"row {row}" for row, _ in rows],
        text_columns=frozenset(column for column, count in words.items() if count > numbers[column]),
        faults={column: f"row {row}: {text}" for column, (row, text) in faults.items()},
        summaries=tuple(sorted(summaries)),
        notes=tuple(table.encoding_notes([table.rows[start][0]] * len(columns), columns)),
    )


def _is_remark(cells: list[Cell]) -> bool:
    """A spreadsheet's #N/A in the first column is a failed run, and no comment."""
    return is_commented(cells) and not re.fullmatch(r"#[A-Z/0]+[!?]?", str(cells[0]))
