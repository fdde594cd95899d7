"""Which column of a table of sensors is which."""

import re
import unicodedata
from dataclasses import dataclass, field

from dinoed.errors import DinoedError
from dinoed.files.tables.cells import Cell, ColumnSettings, Row
from dinoed.files.tables.units import unit_spelt
from dinoed.models.sensing.listing import listed

_HEAD = (
    "head heads hydraulichead piezometrichead observedhead measuredhead waterlevel groundwaterlevel gwl gwlevel "
    "waterlevelelevation waterlevelaltitude waterelevation groundwaterelevation watertableelevation watertable "
    "piezometriclevel gwe wse wlelev sllevva"
)
_CONCENTRATION = "concentration conc"
# A column's own names, which always win, and then its other usual ones. Those of `name` are in order of preference.
_SPELLINGS = {
    "x": ("x easting", "xcoord xcoordinate coordx pointx utmx xutm utme utmeast utmeasting east eastings rechtswert"),
    "y": (
        "y northing",
        "ycoord ycoordinate coordy pointy utmy yutm utmn utmnorth utmnorthing north northings hochwert",
    ),
    "z": ("z", "zcoord zcoordinate coordz pointz"),
    "layer": ("layer", "lay modellayer layerno layernumber"),
    "name": (
        "name",
        "wellid siteno siteid stationid sensorid boreholeid boreid locationid monitoringlocationidentifier "
        "monitoringlocationid wellno wellnumber sitenumber sitecode stationno stationnumber stationcode pointid locid "
        "wellname sitename stationname sensorname stationnm well borehole bore piezometer station id identifier site "
        "sensor location label",
    ),
    "value": ("value", f"{_HEAD} {_CONCENTRATION} measurement measured observed observation obsval reading result"),
    "noise": ("noise noisestd std", "noisesd"),
    "cost": ("cost", "costs"),
    "time": ("time", "elapsedtime"),
    "quantity": ("quantity", ""),
}
_GEOGRAPHIC = re.compile(
    r"(dec|decimal|gps|site|wgs84)?(lat|latitude|lon|long|lng|longitude)(va|measure|wgs84|nad\d+)?"
)
_DRAWDOWN = "drawdown drawdowns absenkung rabattement"
_DATE = re.compile(
    r"(date|datetime|timestamp|(sample|measurement|reading)date(time)?|levdt|datum)"
    r"((utc|gmt)\d*|[acemp][sd]t|[cew]es?t|bst|mes?z)?"
)
_ABOUT_TIME = re.compile(
    r"time|clock|zeit|utc|gmt|daylight|(^|sample| )date|\b(tz|tm|dt|dst|hours?|hr|hh|minutes?|seconds?|am ?pm)\b"
)
_DEPTH = re.compile(r"depth|below|\b(dtw|swl|(?<!sl )lev va|[mf]?t?b(gs|gl|ls|toc|mp))\b")
_BRACKETS = re.compile(r"[(\[\uff08](.*)[)\]\uff09]")
OPTIONAL = ("time", "quantity", "layer")  # whose faults count only for a problem that needs them
HEADER_WITHIN = 100  # rows, not counting comments


def _squeezed(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text)).lower()


@dataclass(frozen=True)
class Heading:
    """A cell of the header, such as "Head (m)" or "head_m"."""

    at: int
    text: str
    key: str  # without case, spacing and brackets
    stem: str  # also without a unit at its end
    remark: str  # what is in brackets, or that unit

    @classmethod
    def parse(cls, at: int, cell: Cell) -> "Heading":
        text = " ".join((f"{cell:.15g}" if isinstance(cell, float) else cell).split())
        bare = _BRACKETS.sub("", text).strip()
        brackets = _BRACKETS.search(text)
        stem, remark = bare, brackets[1] if brackets else ""
        suffix = re.fullmatch(r"(.+?)(?:[ _]in)?[ _/]+([^ _]+?(?:[_/]l)?)(?:[ _](?:asl|amsl|msl))?", bare.lower())
        if suffix and unit_spelt(spelt := suffix[2].replace("_", "/")):
            stem, remark = suffix[1], f"{spelt} {remark}".strip()
        return cls(at, text, _squeezed(bare), _squeezed(stem), remark)

    def is_one_of(self, spellings: str) -> bool:
        return not {self.key, self.stem}.isdisjoint(spellings.split())

    @property
    def bare(self) -> str:
        return _BRACKETS.sub("", self.text).strip()

    @property
    def is_date(self) -> bool:
        return bool(_DATE.fullmatch(self.key))

    @property
    def is_about_time(self) -> bool:
        return self.is_date or bool(_ABOUT_TIME.search(re.sub(r"[\W_]+", " ", self.bare.lower())))

    @property
    def is_counter(self) -> bool:
        """Whether it heads the numbers that a logger gives its rows."""
        return self.text == "#" or self.key == "record"

    @property
    def is_geographic(self) -> bool:
        return bool(_GEOGRAPHIC.fullmatch(self.stem))

    @property
    def quantity(self) -> str | None:
        if self.is_one_of(_HEAD):
            return "head"
        return "concentration" if self.is_one_of(_CONCENTRATION) else None


def says_depth(text: str) -> bool:
    return bool(_DEPTH.search(text.lower().replace("_", " ").replace(".", "")))


def says_drawdown(text: str) -> bool:
    return any(word in _squeezed(text) for word in _DRAWDOWN.split())


def is_commented(cells: list[Cell]) -> bool:
    return str(cells[0]).startswith("#")


def _called(headings: list[Heading], wanted: str) -> list[Heading]:
    """Those with the header that a setting gives: exactly, or else loosely, or else but for the unit."""
    exact = [heading for heading in headings if heading.text == " ".join(wanted.split())]
    if exact or not _squeezed(wanted):
        return exact
    loose = [heading for heading in headings if _squeezed(heading.text) == _squeezed(wanted)]
    return loose or [heading for heading in headings if heading.key == _squeezed(wanted)]


def _usual(headings: list[Heading], column: str) -> list[Heading]:
    own, others = _SPELLINGS[column]
    if found := [heading for heading in headings if heading.key in own.split()]:
        return found
    if column == "name":
        return [heading for spelling in others.split() for heading in headings if heading.key == spelling]
    found = [heading for heading in headings if heading.is_one_of(f"{own} {others}")]
    return found or [heading for heading in headings if column == "value" and heading.is_one_of(_DRAWDOWN)]


def offers(headings: list[Heading], mapping: ColumnSettings, column: str) -> bool:
    return bool(((wanted := getattr(mapping, column)) and _called(headings, wanted)) or _usual(headings, column))


def _geographic(headings: list[Heading]) -> dict[str, list[Heading]]:
    """Longitude as x and latitude as y, if there are both. The USGS has each twice, and the decimal one serves."""
    found = [heading for heading in headings if heading.is_geographic]
    found = [heading for heading in found if re.search("dec|wgs84", heading.stem)] or found
    axes = {
        "x": [each for each in found if "lat" not in each.stem],
        "y": [each for each in found if "lat" in each.stem],
    }
    return axes if all(axes.values()) else {}


def headings_of(cells: list[Cell]) -> list[Heading]:
    return [Heading.parse(at, cell) for at, cell in enumerate(cells) if cell != "" and len(str(cell)) < 300]


def _likeness(cells: list[Cell], mapping: ColumnSettings) -> int:
    """How much a row looks like the header: 0 not at all, 1 if it is one without x and y, and more with them."""
    headings = headings_of([cell if re.search(r"[^\W\deE]|^[eE]$", str(cell)) else "" for cell in cells[:500]])
    mapped = [wanted and _called(headings, wanted) for wanted in (mapping.x, mapping.y)]
    found = [given or _usual(headings, axis) for given, axis in zip(mapped, "xy", strict=True)]
    if not all(found):
        return int(sum(heading.is_geographic for heading in headings) >= 2)
    certain = all(mapped) or all(options[0].key in ("x", "y", "easting", "northing") for options in found)
    return (2 if is_commented(cells) else 4) + certain


def find_header(rows: list[Row], mapping: ColumnSettings) -> tuple[int, int]:
    """The position of the likeliest header among the rows, and how like one it is."""
    best, likeness, passed = 0, 0, 0
    for at, (_, cells) in enumerate(rows[: 50 * HEADER_WITHIN]):
        if len(cells) > 1 and (own := _likeness(cells, mapping)) > likeness:
            best, likeness = at, own
        passed += not is_commented(cells)
        if passed == HEADER_WITHIN or likeness == 5:
            break
    return best, likeness


@dataclass(frozen=True)
class Header:
    """The columns of a table that have a meaning."""

    headings: list[Heading]
    columns: dict[str, Heading]
    names: list[Heading]  # those that may name the rows, best first
    mapped: set[str]  # the columns that files.columns settled
    absent: list[str]  # the settings of files.columns that fit no column
    unread: dict[str, str]  # an optional column → the error, for a problem that needs it
    wells: dict[Heading, str] = field(default_factory=dict)  # where each has a column of values: its name

    @classmethod
    def parse(cls, cells: list[Cell], mapping: ColumnSettings, wanted: list[str], where: str) -> "Header":
        headings = headings_of(cells)
        given = {column: text for column in wanted if (text := getattr(mapping, column))}
        called = {column: _called(headings, text) for column, text in given.items()}
        ignored = {column for column, text in given.items() if text.lower() == "none" and not called[column]}
        free = [heading for heading in headings if not any(heading in found for found in called.values())]
        options = {column: called.get(column) or _usual(free, column) for column in wanted if column not in ignored}
        if not (options.get("x") and options.get("y")):
            options |= _geographic(free)
        mapped = {column for column, found in called.items() if found}
        if "z" not in mapped and options.get("x") and options["x"][0].key in _SPELLINGS["x"][0].split():
            options["z"] = [heading for heading in options.get("z", []) if heading.key == "z"]  # not z_m beside x
        rivals = {
            column: f"{where}: two columns give {column} ({found[0].text!r} and {found[1].text!r}), which is "
            f"ambiguous. Remove one, or set files.columns.{column}."
            for column, found in options.items()
            if len(found) > 1 and (column != "name" or found[0].key == "name")
        }
        if needed := [message for column, message in rivals.items() if column not in OPTIONAL]:
            raise DinoedError(needed[0])
        columns = {column: found[0] for column, found in options.items() if found and column not in rivals}
        absent = [f"files.columns.{column}={given[column]}" for column in given if column not in mapped | ignored]
        return cls(headings, columns, options.get("name", []), mapped, absent, rivals)

    @property
    def numeric(self) -> list[Heading]:
        """The columns whose numbers tell a row of data from a remark: the coordinates, or else the values."""
        return [self.columns[axis] for axis in "xy" if axis in self.columns] or [*self.wells] or [self.columns["value"]]

    @property
    def listing(self) -> str:
        return listed([heading.text for heading in self.headings], 15)
