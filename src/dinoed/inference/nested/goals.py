"""The quantities whose variances are followed through the posteriors: the field, named scalars and forecasts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.inference.nested.own_units import in_own_units, standardised
from dinoed.models.priors.parameters import Scalar

Columns = Callable[[Array, Array], Array]  # points (N, r) and watched values ↦ columns (N, g), whose variances add up


def field_goal(weight: Array, scalars: Sequence[Scalar]) -> Columns:
    """All the unknowns. `weight` is the mass matrix in the points' coordinates, which begin with the scalars."""
    spectrum, turn = np.linalg.eigh(weight)
    counted = spectrum >= 1e-12 * spectrum[-1]
    root = turn[:, counted] * np.sqrt(np.maximum(spectrum[counted], 0))
    return lambda points, _: in_own_units(points.astype(float), scalars, in_basis=True) @ root


def scalar_goal(scalar: Scalar, coordinate: int) -> Columns:
    """One scalar, whose variance counts as a share of its prior's."""
    return lambda points, _: standardised(scalar, points[:, [coordinate]].astype(float))


def output_goal(value: Callable[[Array], Array], number: int) -> Columns:
    """A forecast, which is this `value` of one of the watched channels."""
    return lambda _, watched: value(watched[:, [number]])


@dataclass(frozen=True, eq=False)
class Goals:
    by_name: dict[str, Columns]

    def only(self, name: str) -> "Goals":
        """That one, or none if the name is of no variance."""
        return Goals({key: goal for key, goal in self.by_name.items() if key == name})

    def columns(self, points: Array, watched: Array) -> tuple[Array, Indices]:
        """Of all goals side by side, and where each begins."""
        parts = [goal(points, watched) for goal in self.by_name.values()]
        starts = np.cumsum([0, *(part.shape[1] for part in parts)])[:-1]
        return np.hstack([np.empty((len(points), 0)), *parts]), starts
