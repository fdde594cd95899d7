"""Dates and clock times as people write them."""

import re
from datetime import date, datetime, time, timedelta, timezone
from typing import Literal

DateOrder = Literal["dmy", "mdy"]
ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy")
ZONE = re.compile(r"\b((?i:UTC|GMT)( ?[+−-] ?\d[\d:.]*)?|[A-Z]{1,3}[SD]T|[CEW]ET|MES?Z)\b")  # in a header
_OFFSET = re.compile(r"(?:UTC|GMT)?([+-]?)(\d(?!\d)|0\d|1[0-4])(?::?([0-5]\d)(?::00)?)?")  # -300 may be minutes
_HOURS_AHEAD = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2}
_USGS_HOURS_AHEAD = {  # elsewhere, the same letters mean other zones
    "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
    "AKST": -9, "AKDT": -8, "HST": -10,
}  # fmt: skip
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CLOCK = re.compile(
    r"(?:^|[\sT,]+)(?P<hour>\d{1,2})(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?)\s*(?P<half>[ap])?(?(half)\.?m\.?)"
    r"\s*(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_YEAR_FIRST = re.compile(r"((?:19|20)\d\d)([-/.]?)(\d\d?)\2(\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})")
_MONTH_BY_NAME = (
    re.compile(r"(?P<day>\d\d?)\.?[- ](?P<month>[a-z]{3})[a-z]*\.?,?[- ](?P<year>\d{4})"),
    re.compile(r"(?P<month>[a-z]{3})[a-z]*\.? (?P<day>\d\d?),? (?P<year>\d{4})"),
)


def is_clock(text: str) -> bool:
    return bool(_CLOCK.fullmatch(text))


def _clock(found: re.Match[str]) -> time:
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    zone = re.sub("Z|UTC|GMT", "+00:00", (found["zone"] or "").upper())
    return time.fromisoformat(f"{hour:02}{found['rest']}{zone}")


def _day(text: str, order: DateOrder) -> date:
    if (found := _YEAR_FIRST.fullmatch(text)) and (found[2] or len(text) == 8):
        return date(int(found[1]), int(found[3]), int(found[4]))
    if found := _YEAR_LAST.fullmatch(text):
        day, month = (found[1], found[3]) if order == "dmy" else (found[3], found[1])
        return date(int(found[4]), int(month), int(day))
    for form in _MONTH_BY_NAME:
        if found := form.fullmatch(text.lower()):
            return date(int(found["year"]), _MONTHS.index(found["month"]) + 1, int(found["day"]))
    raise ValueError(text)


def parse_moment(text: str, order: DateOrder = "dmy") -> datetime | None:
    """A date with its whole year, and perhaps a clock time and an offset from UTC. None for anything else."""
    clock = _CLOCK.search(text)
    try:
        if clock is None:
            return datetime.combine(_day(text, order), time())
        return datetime.combine(_day(text[: clock.start()], order), _clock(clock))
    except ValueError:
        return None


def is_date(text: str) -> bool:
    return any(parse_moment(text, order) for order in ORDERS)


def has_clock(text: str) -> bool:
    """Whether a date has a clock time other than midnight, which is what a workbook gives a date alone."""
    return any((moment := parse_moment(text, order)) and moment.time() != time() for order in ORDERS)


def parse_zone(text: str, from_usgs: bool) -> timezone | None:
    """From an offset, or a code that has only one meaning. None for anything else."""
    text = text.upper().replace(" ", "").replace("\u2212", "-")
    if (hours := (_HOURS_AHEAD | (_USGS_HOURS_AHEAD if from_usgs else {})).get(text)) is not None:
        return timezone(timedelta(hours=hours))
    if found := _OFFSET.fullmatch(text):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(-offset if found[1] == "-" else offset)
    return None
