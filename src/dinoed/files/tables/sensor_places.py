"""A table's coordinates in the site's projection."""

import re

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.files.tables.cells import Row, Table
from dinoed.files.tables.columns import Header
from dinoed.files.tables.units import length_of_size
from dinoed.models.sensing.listing import listed
from dinoed.numerics.geometry.projections import WGS84, parse_crs, project

_DATUM_COLUMN = re.compile(r"(coord|horiz|geodetic).*datum|^(crs|epsg|srid|datum)$")
_DATUM = re.compile(r"(?<![a-z])(nad|ed|osgb|agd|gda|etrs|dhdn|sad|epsg)[ _:]?\d{2,5}", re.IGNORECASE)


def map_unit(crs: str) -> str:
    """The name of a projection's unit of length."""
    axis = parse_crs(crs, "crs").axis_info[0]
    return length_of_size(axis.unit_conversion_factor) or axis.unit_name


def _other_datums(table: Table, rows: list[Row], header: Header) -> list[str]:
    columns = [heading for heading in header.headings if _DATUM_COLUMN.search(heading.key)]
    texts = [header.columns["x"].text, *(table.text(cells[each.at]) for each in columns for _, cells in rows)]
    return sorted({found[0] for text in texts if (found := _DATUM.search(text))})


def projected(table: Table, rows: list[Row], header: Header, points: Array, crs: str) -> tuple[Array, list[str]]:
    """From longitude and latitude. A third coordinate stays as it is."""
    target = parse_crs(crs, "crs")
    plan = project(points[:, :2], parse_crs(WGS84, "crs"), target)
    wrong = ~np.isfinite(plan).all(axis=1) | (np.abs(points[:, :2]) > (360, 90)).any(axis=1)
    if wrong.any():
        faults = [
            (rows[at][0], f"longitude {points[at, 0]:.10g} and latitude {points[at, 1]:.10g} are not on the map")
            for at in np.flatnonzero(wrong)
        ]
        raise DinoedError(table.complaint(faults, f"Give decimal degrees that {target.name} covers."))
    note = f"{table.path}: longitude and latitude were taken as WGS 84, and projected to {target.name}."
    if others := _other_datums(table, rows, header):
        note += f" The table names {listed(others)}: an old datum may be 100 m off, so project such points yourself."
    return np.column_stack([plan, points[:, 2:]]), [note]
