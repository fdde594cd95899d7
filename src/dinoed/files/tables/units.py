"""Units, as the headers of tables state them."""

import re
import unicodedata
from dataclasses import dataclass

PROJECT_THEM = (
    "Latitude and longitude must first be projected to the coordinates and units of the mesh; "
    "a site with a crs does that for columns headed lon and lat."
)


@dataclass(frozen=True)
class Unit:
    name: str
    kind: str  # only units of one kind convert
    size: float


_KNOWN = (
    (Unit("m", "length", 1.0), "meter meters metre metres masl mamsl maod mahd mnn mnhn mnap mbgl mbgs"),
    (Unit("km", "length", 1e3), "kilometer kilometers kilometre kilometres"),
    (Unit("dm", "length", 0.1), ""),
    (Unit("cm", "length", 0.01), "centimeter centimeters centimetre centimetres"),
    (Unit("mm", "length", 1e-3), "millimeter millimeters millimetre millimetres"),
    (Unit("ft", "length", 0.3048), "foot feet ftus usft"),
    (Unit("in", "length", 0.0254), "inch inches"),
    (Unit("g/l", "concentration", 1.0), "kg/m3"),
    (Unit("mg/l", "concentration", 1e-3), "g/m3"),
    (Unit("μg/l", "concentration", 1e-6), "ug/l mg/m3"),
    (Unit("ng/l", "concentration", 1e-9), ""),
    (Unit("ppm", "ratio", 1e-6), ""),
    (Unit("ppb", "ratio", 1e-9), ""),
    (Unit("pa", "pressure", 1.0), ""),
    (Unit("hpa", "pressure", 100.0), "mbar"),
    (Unit("kpa", "pressure", 1e3), ""),
    (Unit("bar", "pressure", 1e5), ""),
    (Unit("psi", "pressure", 6894.757293168), ""),
    (Unit("%", "percentage", 1.0), "percent pct"),
    (Unit("degrees", "angle", 1.0), "deg degree dd °"),
    (Unit("s", "time", 1.0), "sec secs second seconds"),
    (Unit("min", "time", 60.0), "mins minute minutes"),
    (Unit("h", "time", 3600.0), "hr hrs hour hours"),
    (Unit("d", "time", 86400.0), "day days"),
    (Unit("week", "time", 7 * 86400.0), "weeks"),
    (Unit("yr", "time", 365.25 * 86400.0), "yrs year years"),
    (Unit("usd", "dollars", 1.0), "$"),
    (Unit("eur", "euros", 1.0), "€"),
    (Unit("gbp", "pounds", 1.0), "£"),
)
TIME_UNITS = {unit.name: unit.size for unit, _ in _KNOWN if unit.kind == "time"}  # in seconds
_BY_SPELLING = {spelling: unit for unit, others in _KNOWN for spelling in (unit.name, *others.split())}


def unit_spelt(word: str) -> Unit | None:
    return _BY_SPELLING.get(word)


def length_of_size(metres: float) -> str | None:
    """The US survey foot counts as a foot."""
    return next((unit.name for unit, _ in _KNOWN if unit.kind == "length" and abs(unit.size / metres - 1) < 1e-5), None)


def unit_in(text: str) -> Unit | None:
    """The unit in a remark such as "m a.s.l.", "in feet" or "UTM 32N, m"; None if it has none that is known."""
    text = unicodedata.normalize("NFKC", text).lower()
    words = re.findall(r"[%°$€£](?![cf]\b)|[\w/]+", re.sub(r"\bin\s+(?=\w)|\b(\w\.){2,}|\d\s*%", " ", text))
    return next((_BY_SPELLING[word] for word in words if word in _BY_SPELLING), None)
