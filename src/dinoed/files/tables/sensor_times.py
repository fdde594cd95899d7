"""The time of each row in the model's unit, from numbers or from dates."""

import re
from datetime import datetime

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.files.tables.cells import Cell, Row, Table, not_a_number
from dinoed.files.tables.columns import Header, Heading
from dinoed.files.tables.dates import ORDERS, parse_moment, parse_zone
from dinoed.files.tables.time_columns import TimeTexts, time_texts
from dinoed.files.tables.units import TIME_UNITS, unit_in

_SERIALS = (29_221, 51_136)  # 1980 to 2040
_SET_UNIT = f"files.time_unit to the model's unit ({', '.join(TIME_UNITS)})"


def _moments(table: Table, rows: list[Row], texts: list[str]) -> list[datetime]:
    """In the one order of day and month that fits all rows."""
    dotted = all(re.match(r"\d\d?\.\d\d?\.", text) for text in texts)
    stated = table.settings.date_order or ("dmy" if dotted else None)
    readings = [[parse_moment(text, order) for text in texts] for order in ORDERS if stated in (None, order)]
    best = min(readings, key=lambda moments: moments.count(None))
    faults = [
        (row, f"time is {repr(text[:40]) if text else 'missing'}")
        for (row, _), text, moment in zip(rows, texts, best, strict=True)
        if moment is None
    ]
    if faults:
        raise DinoedError(table.complaint(faults, "Write all dates alike, with the whole year: 2024-03-31 14:05."))
    for rival in readings:
        if None not in rival and rival != best:
            at = next(at for at, moment in enumerate(best) if moment != rival[at])
            raise DinoedError(
                f"{table.where(rows[at][0])}: the date {texts[at]!r} is ambiguous, since the day or the month may "
                "come first. Set files.date_order=dmy or files.date_order=mdy."
            )
    return [moment for moment in best if moment]


def _in_zones(
    table: Table, moments: list[datetime], given: TimeTexts, start: datetime
) -> tuple[list[datetime], list[str]]:
    """A moment's own offset wins. One zone that is not known does no harm if the start is in it too."""
    zones = {text: parse_zone(text, given.from_usgs) for text in given.zones}
    pairs = list(zip(moments, given.zones, strict=True))
    if unknown := [text for moment, text in pairs if text and not (moment.tzinfo or zones[text])]:
        doubt = f"{table.path}: the time zone {unknown[0][:40]!r} is not understood"
        if len(zones) > 1 or start.tzinfo:
            raise DinoedError(f"{doubt}. Write it as an offset from UTC, such as +01:00.")
        return moments, [f"{doubt}. files.start is taken to be in it, and summer time is not accounted for."]
    return [moment.replace(tzinfo=moment.tzinfo or zones[text]) for moment, text in pairs], []


def _since_start(table: Table, rows: list[Row], given: TimeTexts) -> tuple[Array, list[str]]:
    settings, texts = table.settings, given.texts
    start = parse_moment(settings.start or "")
    if start is None or settings.time_unit is None:
        raise DinoedError(
            f"{table.where(rows[0][0])}: time is {texts[0][:40]!r}, a date. Set files.start to the date and time at "
            f"which the model starts, and {_SET_UNIT}; or give each time as a number."
        )
    moments, notes = _in_zones(table, _moments(table, rows, texts), given, start)
    for (row, _), text, zone, moment in zip(rows, texts, given.zones, moments, strict=True):
        if (moment.tzinfo is None) != (start.tzinfo is None):
            written = f"{text} {zone}".strip()
            raise DinoedError(
                f"{table.where(row)}: of {written!r} and files.start={settings.start}, only one has a time zone. "
                "Give both an offset such as +01:00, or neither."
            )
    seconds = np.array([(moment - start).total_seconds() for moment in moments])
    if early := [(rows[at][0], f"{texts[at]} is before the start") for at in np.flatnonzero(seconds < 0)]:
        raise DinoedError(table.complaint(early, f"The simulation starts at files.start={settings.start}."))
    return seconds / TIME_UNITS[settings.time_unit], notes


def _in_model_unit(table: Table, times: Array, remark: str) -> tuple[Array, list[str]]:
    stated, unit = table.settings.time_unit, unit_in(remark)
    if unit is None or unit.kind != "time":
        unknown = f"{table.path}: {remark!r} is not a known unit of time, so the times are taken to be in {stated}."
        return times, [unknown] if stated and remark else []
    if stated is None:
        return times, [f"{table.path}: time is in {unit.name}, which is taken for the model's unit. Set {_SET_UNIT}."]
    if unit.name == stated:
        return times, []
    return times * unit.size / TIME_UNITS[stated], [f"{table.path}: time was converted from {unit.name} to {stated}."]


def _elapsed(table: Table, rows: list[Row], header: Header) -> Array:
    """The other numeric columns show the decimal mark."""
    cells = [(row, own[header.columns["time"].at]) for row, own in rows]
    others = [heading for column, heading in header.columns.items() if column in ("x", "y", "value", "noise")]
    evidence: list[tuple[int, Cell]] = [(row, own[heading.at]) for heading in others for row, own in rows]
    times = np.array(table.parsed(cells, evidence))
    if faults := [not_a_number(cells[at][0], "time", cells[at][1]) for at in np.flatnonzero(np.isnan(times))]:
        remedy = "Give each time as a number, in the model's unit, or as a date such as 2024-03-31 14:05."
        raise DinoedError(table.complaint(faults, remedy))
    return times


def _serial_notes(table: Table, times: Array) -> list[str]:
    """A spreadsheet may save dates as days since 1900. With a start, that is likelier than such elapsed times."""
    if times.min() < _SERIALS[0] or times.max() > _SERIALS[1]:
        return []
    doubt = f"{table.path}: times such as {times[0]:.10g} look like a spreadsheet's dates. Format that column as dates"
    if table.settings.start:
        raise DinoedError(f"{doubt}; or, if they count from the model's start, leave out files.start.")
    return [f"{doubt}, unless they count from the model's start."]


def read_times(
    table: Table, rows: list[Row], header: Header, remarks: dict[Heading, str]
) -> tuple[Array | None, list[str]]:
    """None if the table has no time."""
    given = time_texts(table, rows, header, remarks)
    if given is None:
        return None, []
    if given.are_dates:
        times, notes = _since_start(table, rows, given)
        return times, [*given.notes, *notes]
    elapsed, remark = _elapsed(table, rows, header), remarks[header.columns["time"]]
    times, notes = _in_model_unit(table, elapsed, remark)
    return times, [*given.notes, *(notes if remark else _serial_notes(table, elapsed))]
