"""The columns that together give a time: a date, a clock time and a zone."""

import re
from dataclasses import dataclass, field

from dinoed.errors import DinoedError
from dinoed.files.tables.cells import Row, Table, is_number
from dinoed.files.tables.columns import Header, Heading
from dinoed.files.tables.dates import ZONE, has_clock, is_clock, is_date
from dinoed.models.sensing.listing import listed

_CLOCK_COLUMN = re.compile(r"time|clock|hour|zeit|heure|hora|tm$")
_ZONE_COLUMN = re.compile(r"timezone|zeitzone|^tz(code|name)?$|tzcd$|(utc|gmt|tz)offset")


@dataclass(frozen=True)
class TimeTexts:
    """What the table says of each row's time."""

    texts: list[str]  # numbers; or dates, perhaps with clock times
    are_dates: bool
    zones: list[str] = field(default_factory=list)  # of the dates; empty where nothing says
    from_usgs: bool = False  # whose codes of zones are those of North America
    notes: list[str] = field(default_factory=list)


def _day(text: str) -> str:
    """Without the midnight that a workbook gives a date alone."""
    return re.sub(r"[ T]0?0:00(:00)?$", "", text)


class _Columns:
    """Those that may bear on the time. A column that is used is taken out, and the rest get a warning."""

    def __init__(self, table: Table, rows: list[Row], header: Header) -> None:
        others = {heading.at for column, heading in header.columns.items() if column != "time"}
        self.table, self.rows = table, rows
        self.left = {
            heading: texts
            for heading in header.headings
            if heading.at not in others and any(texts := [table.text(cells[heading.at]) for _, cells in rows])
        }

    def take(self, heading: Heading) -> list[str]:
        return self.left.pop(heading, [""] * len(self.rows))

    def dates(self) -> list[Heading]:
        """Those that hold dates; or else those that should. A datum is mostly that of the heights."""
        named = [heading for heading in self.left if heading.is_date]
        dated = [heading for heading in named if any(map(is_date, self.left[heading]))]
        return dated or [heading for heading in named if heading.key != "datum"]

    def fullest_dates(self) -> Heading | None:
        """The first column of dates; or a later one that adds clock times to the same dates."""
        dates = self.dates()
        for later in dates[1:]:
            pairs = zip(self.left[dates[0]], self.left[later], strict=True)
            if all(re.match(f"{re.escape(_day(first))}[ T]", second) for first, second in pairs):
                self.take(dates[0])
                return later
        return next(iter(dates), None)

    def clocks(self) -> list[Heading]:
        return [heading for heading, texts in self.left.items() if all(is_clock(text) for text in texts if text)]

    def joined(self, days: list[str], clocks: list[str]) -> list[str]:
        if lacking := [row for (row, _), clock in zip(self.rows, clocks, strict=True) if not clock]:
            raise DinoedError(self.table.complaint([(row, "the clock time is missing") for row in lacking]))
        return [f"{_day(day)} {clock}" for day, clock in zip(days, clocks, strict=True)]

    def zones(self, remarks: str) -> tuple[list[str], bool]:
        """From a column of zones, or else from the headers of the time."""
        for heading in self.left:
            if _ZONE_COLUMN.search(heading.key):
                return self.take(heading), heading.key.endswith("tzcd")
        found = ZONE.search(remarks.replace("_", " "))
        return [found[0] if found else ""] * len(self.rows), False

    def unread(self, used: list[Heading]) -> list[str]:
        def is_doubtful(heading: Heading) -> bool:
            if heading.key == "datum":
                return any(map(is_date, self.left[heading]))
            halves = all(re.fullmatch(r"(?i)([ap]\.?m\.?)?", text) for text in self.left[heading])
            return heading.is_about_time or halves or heading in self.clocks()

        if not (doubtful := [repr(heading.text) for heading in self.left if is_doubtful(heading)]):
            return []
        return [
            f"{self.table.path}: the time is read from {' and '.join(repr(each.text) for each in used)}, and not from "
            f"{listed(doubtful)}. If that is part of it, write the whole time in one column: 2024-03-31 14:05+01:00."
        ]


def _holds_dates(texts: list[str]) -> bool:
    """20240331 is a date only among its like."""
    dated = [text for text in texts if is_date(text)]
    return len(dated) == len(texts) or not all(map(is_number, dated))


def time_texts(table: Table, rows: list[Row], header: Header, remarks: dict[Heading, str]) -> TimeTexts | None:
    """From the column time, or else from a column of dates, with what stands beside it. None if there is neither."""
    columns, own = _Columns(table, rows, header), header.columns.get("time")
    if own is None and ("time" in header.unread or (table.settings.columns.time or "").lower() == "none"):
        return None
    first = own or columns.fullest_dates()
    if first is None:
        return None
    used, texts, notes = [first], columns.take(first), []
    if any(texts) and all(is_clock(text) for text in texts if text):
        if not (days := columns.dates()):
            raise DinoedError(
                f"{table.where(rows[0][0])}: time is {texts[0]!r}, a clock time without a date. "
                "Add a column date, or give each time as a number in the model's unit."
            )
        used, texts = [days[0], first], columns.joined(columns.take(days[0]), texts)
    elif own and not _holds_dates(texts):  # beside a date, a bare 1630 or 0.6875 may be a clock time
        is_elapsed = own.key != "time" or remarks[own] or "time" in header.mapped
        return TimeTexts(texts, False, notes=[] if is_elapsed else columns.unread(used))
    elif not any(map(has_clock, texts)):
        clocks = [heading for heading in columns.clocks() if _CLOCK_COLUMN.search(heading.key)]
        clocks = [heading for heading in clocks if not _ZONE_COLUMN.search(heading.key)]
        if len(clocks) > 1:
            raise DinoedError(
                f"{table.path}: two columns give clock times ({clocks[0].text!r} and {clocks[1].text!r}), which is "
                "ambiguous. Remove one, or set files.columns.time."
            )
        if clocks:
            used, texts = [first, *clocks], columns.joined(texts, columns.take(clocks[0]))
            notes.append(f"{table.path}: the clock times in {clocks[0].text!r} were joined to {first.text!r}.")
    zones, from_usgs = columns.zones(" ".join(f"{heading.text} {remarks[heading]}" for heading in used))
    return TimeTexts(texts, True, zones, from_usgs, [*notes, *columns.unread(used)])
