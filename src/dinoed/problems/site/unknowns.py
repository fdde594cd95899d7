"""The numbers that a site file leaves unknown, and the site that it describes for any values of them."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dinoed.arrays import Array
from dinoed.errors import DinoedError, about
from dinoed.models.physics.groundwater.unknowns import Shifts
from dinoed.numerics.geometry.regions import Region
from dinoed.problems.site.schema import Number, Site
from dinoed.schema import Positive, Schema

FIELD = "field"  # the name of m among the parameters
Keys = tuple[Any, ...]  # the way to an entry of the file

# The keys that may be unknown, with / between their parts, by the values that they can take.
_ALLOWED = {
    "above 0": r"(coefficient|storage|transport/porosity)(/[^/]+)?",
    "0 or more": r"transport/(dispersivity/\d|diffusion|decay|sources/\d+/concentration|leaks/[^/]+/(rate|start))",
    "any": r"source(/[^/]+)?|point_sources/\d+/rate(/\d+/1)?|boundaries/[^/]+/(value|flux)"
    r"|transport/leaks/[^/]+/at/[012]",
}
_ARGUMENTS = {"normal": ("mean", "std"), "lognormal": ("median", "log_std"), "uniform": ("low", "high")}


class Distribution(Schema):
    unknown: Literal["normal", "lognormal", "uniform"]
    mean: Number | None = None
    std: Positive | None = None
    median: Number | None = None
    log_std: Positive | None = Field(None, le=10)  # of the natural logarithm
    low: Number | None = None
    high: Number | None = None

    @property
    def arguments(self) -> tuple[float, float]:
        first, second = (getattr(self, name) for name in _ARGUMENTS[self.unknown])
        return first, second

    @model_validator(mode="after")
    def _its_own_arguments(self) -> Self:
        if self.model_fields_set != {"unknown", *_ARGUMENTS[self.unknown]} or None in self.arguments:
            raise ValueError(f"{self.unknown} takes {' and '.join(_ARGUMENTS[self.unknown])}")
        if self.unknown == "lognormal" and self.arguments[0] <= 0:
            raise ValueError("a lognormal's median must be above 0. For a negative number, use normal or uniform")
        if self.unknown == "uniform" and self.arguments[0] >= self.arguments[1]:
            raise ValueError("low must be below high")
        return self

    def frozen(self) -> Any:
        from scipy import stats  # slow to import

        first, second = self.arguments
        if self.unknown == "lognormal":
            return stats.lognorm(second, scale=first)
        return stats.norm(first, second) if self.unknown == "normal" else stats.uniform(first, second - first)


@dataclass(frozen=True, eq=False)
class Unknown:
    keys: Keys
    given: Distribution

    @cached_property
    def distribution(self) -> Any:
        return self.given.frozen()

    @property
    def name(self) -> str:
        """Its keys. A leak's are short, as spill.x and spill.rate, and a schedule's end in the row's number."""
        keys = self.keys
        if keys[:2] == ("transport", "leaks"):
            keys = (keys[2], "xyz"[keys[4]]) if keys[3] == "at" else keys[2:]
        return ".".join(map(str, keys[:4] if keys[0] == "point_sources" else keys))


def _entries(node: Any) -> Iterator[tuple[Any, Any]]:
    yield from node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()


def _unknown(node: dict[str, Any], keys: Keys) -> Unknown:
    key, way = ".".join(map(str, keys)), "/".join(str(part).replace("/", "") for part in keys)
    values = next((values for values, form in _ALLOWED.items() if re.fullmatch(form, way)), None)
    if values is None:
        raise DinoedError(
            f"{key} cannot be unknown. These can: coefficient, storage, source, a point source's rate, a boundary's "
            "value or flux, and under transport the porosity, each dispersivity, diffusion, decay, a source's "
            "concentration and a leak's place, rate and start."
        )
    unknown = Unknown(keys, Distribution.parse(node, key))
    low = unknown.distribution.support()[0]
    if (values != "any" and low < 0) or (values == "above 0" and unknown.given.low == 0):
        raise DinoedError(f"{key} must be {values}. Make it lognormal, or uniform with a low that is {values}.")
    return unknown


def _unknowns(node: Any, keys: Keys = ()) -> Iterator[Unknown]:
    """A zone may be called unknown, and then has a number or a shape."""
    kind = node.get("unknown") if isinstance(node, dict) else None
    if isinstance(kind, str) and re.fullmatch(r"[A-Za-z _-]+", kind):
        yield _unknown(node, keys)
    elif len(keys) < 6:  # as deep as any that is allowed, and YAML's aliases can go on for ever
        for key, entry in _entries(node):
            yield from _unknowns(entry, (*keys, key))


def _with(node: Any, keys: Keys, value: Any) -> Any:
    """A copy with one entry replaced. Entries that share a YAML anchor stay apart."""
    if not keys:
        return value
    copy = node.copy()
    copy[keys[0]] = _with(node[keys[0]], keys[1:], value)
    return copy


def _placed(leak: dict[str, Any], key: str) -> dict[str, Any]:
    """`within` a box is `at` a place whose coordinates are uniform and independent."""
    if "at" in leak:
        raise DinoedError(f"{key}: give either at or within.")
    box = Region.parse(leak["within"], f"{key}.within").box
    if box is None:
        raise DinoedError(
            f"{key}.within must be a box, as {{box: [[x, y], [x, y]]}}. A place that is uniform over a circle, a "
            "polygon or a zone is not supported."
        )
    spans = [sorted(span) for span in zip(*box, strict=True)]
    at = [low if low == high else {"unknown": "uniform", "low": low, "high": high} for low, high in spans]
    return {"at": at} | {name: entry for name, entry in leak.items() if name != "within"}


class SiteFile:
    """The `site` has every unknown at its median."""

    def __init__(self, keys: Mapping[str, Any], where: str) -> None:
        self._keys, self._where = dict(keys), where
        transport = keys.get("transport")
        with about(where):
            for name, leak in _entries(transport.get("leaks") if isinstance(transport, dict) else None):
                if isinstance(leak, dict) and "within" in leak:
                    placed = _placed(leak, f"transport.leaks.{name}")
                    self._keys = _with(self._keys, ("transport", "leaks", name), placed)
            self.unknowns = tuple(_unknowns(self._keys))
            if len({each.name for each in self.unknowns}) < len(self.unknowns):
                raise DinoedError("two unknowns have one name. Rename the leak.")
        self.shifts = Shifts(self.quantiles(0.5), self.quantiles(0.75))
        for at in np.flatnonzero(~(self.shifts.shifted > self.shifts.typical)):
            raise DinoedError(f"{where}: {self.unknowns[at].name} hardly varies. Widen it, or give a plain number.")
        self.site = self.at(self.shifts.typical)

    def quantiles(self, shares: Array | float) -> Array:
        pairs = zip(self.unknowns, np.broadcast_to(shares, len(self.unknowns)), strict=True)
        return np.array([unknown.distribution.ppf(share) for unknown, share in pairs])

    def at(self, values: Array) -> Site:
        keys = self._keys
        for unknown, value in zip(self.unknowns, values.tolist(), strict=True):
            keys = _with(keys, unknown.keys, value)
        return Site.parse(keys, self._where)
