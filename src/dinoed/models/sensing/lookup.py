"""Finding the candidate that a setting or a row of another table means."""

from typing import TYPE_CHECKING

import numpy as np

from dinoed.arrays import Indices
from dinoed.errors import DinoedError
from dinoed.models.sensing.listing import listed

if TYPE_CHECKING:
    from dinoed.models.sensing.sensors import Sensors


def numbered(candidates: "Sensors", reference: int | str, key: str) -> int:
    """The candidate with this 0-based number, unless the reference could well mean another."""
    names = [candidates.name(index) for index in range(len(candidates.names or ()))]
    longer = [
        name for name in names if name.startswith((f"{reference}:head", f"{reference}:conc", f"{reference} (row"))
    ]
    if longer:
        raise DinoedError(f"{key}: several candidates are called {reference}. Choose from: {listed(longer)}.")
    if str(reference) in candidates.skipped:
        raise DinoedError(f"{key}: the candidate {reference!r} was skipped, as it is outside the mesh. Omit it.")
    missing = f"{key}: there is no candidate {reference!r}."
    by_name = f"Use a name, such as {candidates.name(0)!r}:"
    if candidates.skipped:
        raise DinoedError(f"{missing} {by_name} skipping candidates has shifted their 0-based numbers.")
    ids = [float(name) for name in candidates.names or () if name.isdecimal()]
    if len(ids) > len(candidates) / 2 and min(ids) < len(candidates):
        raise DinoedError(f"{missing} {by_name} the names are numbers, so 0-based ones would be ambiguous.")
    if not (isinstance(reference, int | np.integer) and 0 <= reference < len(candidates)):
        raise DinoedError(f"{missing} Use a name, or a number from 0 to {len(candidates) - 1}.")
    return int(reference)


def _fitting(candidates: "Sensors", near: list[int], others: "Sensors", index: int) -> list[int]:
    """Of the candidates near a row, those with its quantity; and of these, those with its name if there are any."""
    if others.quantities:
        near = [each for each in near if candidates.quantity(each) == others.quantity(index)]
    if not others.names:
        return near
    name, names = others.names[index], candidates.names
    namesakes = [each for each in near if name == candidates.name(each) or (names and name == names[each])]
    return namesakes or near


def _nearest(candidates: "Sensors", among: list[int], others: "Sensors", index: int) -> int:
    return among[np.linalg.norm(candidates.points[among] - others.points[index], axis=1).argmin()]


def matched(candidates: "Sensors", others: "Sensors", remedy: str) -> Indices:
    options = [_fitting(candidates, near, others, index) for index, near in enumerate(candidates.near(others))]
    if unmatched := [index for index, fitting in enumerate(options) if not fitting]:
        first = unmatched[0]
        nearest = _nearest(candidates, list(range(len(candidates))), others, first)
        what = f" for {others.quantity(first)}" if others.quantities else ""
        reads = f", for {candidates.quantity(nearest)}" if others.quantities else ""
        raise DinoedError(
            f"{others.origin(first)}: {others.place(first)} is not a candidate location{what}; the nearest is "
            f"{candidates.place(nearest)}{reads}.{others.likewise(unmatched[1:])} {remedy}"
        )
    if unclear := [index for index, fitting in enumerate(options) if len(set(map(candidates.quantity, fitting))) > 1]:
        raise DinoedError(
            f"{others.origin(unclear[0])}: the candidates at {others.place(unclear[0])} read both head and "
            f"concentration.{others.likewise(unclear[1:])} Add a column quantity."
        )
    if candidates.layers is not None:
        for index in (index for index, fitting in enumerate(options) if np.ptp(candidates.layers[fitting])):
            raise DinoedError(
                others.unread.get("layer")
                or f"{others.origin(index)}: several layers have a candidate at {others.place(index)}. Give its layer."
            )
    return np.array([_nearest(candidates, fitting, others, index) for index, fitting in enumerate(options)], np.intp)
