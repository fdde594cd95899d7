"""Numbers of an aquifer and its solute that are unknown besides the field. They follow m in the model's parameter.

Every input is an affine function of these k scalars. So k + 1 versions of the inputs give its slopes exactly.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import SolveError
from dinoed.models.physics.groundwater.inputs import Aquifer, Solute
from dinoed.models.physics.protocol import ForwardModel, Solution
from dinoed.models.priors.parameters import Scalar

Version = TypeVar("Version")


@dataclass(frozen=True, eq=False)
class Affine:
    """offset + slopes · scalars. The slopes have the offset's shape and one more axis."""

    offset: Array
    slopes: Array

    def at(self, scalars: Array) -> Array:
        return self.offset + self.slopes @ scalars


@dataclass(frozen=True, eq=False)
class Shifts:
    """Version 0 of an input is for the `typical` scalars, and version j + 1 has scalar j at its `shifted` value."""

    typical: Array
    shifted: Array

    @property
    def points(self) -> Array:
        """The scalars of each version, (1 + k, k)."""
        return np.where(np.eye(1 + len(self.typical), len(self.typical), -1, bool), self.shifted, self.typical)

    def affine(self, versions: Sequence[Version], part: Callable[[Version], object]) -> Affine:
        values = np.stack([np.asarray(part(version), dtype=float) for version in versions], axis=-1)
        slopes = (values[..., 1:] - values[..., :1]) / (self.shifted - self.typical)
        return Affine(values[..., 0] - slopes @ self.typical, slopes)


class AquiferUnknowns:
    """`conductivity` and `storage` are per cell, `load` and `lift` per node, and `rates` as the aquifer lists them."""

    def __init__(self, shifts: Shifts, versions: Sequence[Aquifer]) -> None:
        cells = np.ones(len(versions[0].mesh.cells))
        self.conductivity = shifts.affine(versions, lambda each: each.conductivity * cells)
        self.storage = shifts.affine(versions, lambda each: (0.0 if each.storage is None else each.storage) * cells)
        self.load = shifts.affine(versions, lambda each: each.forcing.load)
        self.lift = shifts.affine(versions, lambda each: each.lift)
        self.rates = shifts.affine(versions, lambda each: each.rates)
        self.changes = np.unique(np.concatenate([each.changes for each in versions]))


class SoluteUnknowns:
    """`porosity` is per cell, `start` per node, and `leaks` as the solute lists them."""

    def __init__(self, shifts: Shifts, versions: Sequence[Solute], aquifer: Aquifer) -> None:
        mesh = aquifer.mesh
        self.porosity = shifts.affine(versions, lambda each: each.porosity * np.ones(len(mesh.cells)))
        self.start = shifts.affine(versions, lambda each: each.start(len(mesh.points)))
        self.dispersivity = shifts.affine(versions, lambda each: each.dispersivity)
        self.diffusion = shifts.affine(versions, lambda each: each.diffusion)
        self.decay = shifts.affine(versions, lambda each: each.decay)
        self.leaks = shifts.affine(versions, lambda each: each.leak_table(mesh.dim))


@dataclass(frozen=True, eq=False)
class Unknowns:
    typical: Array  # the scalars of the aquifer and the solute that the model is given
    aquifer: AquiferUnknowns
    solute: SoluteUnknowns | None


class _ScoredSolution:
    def __init__(self, plain: Solution, scalars: Sequence[Scalar], parameter: Array) -> None:
        self.values = plain.values
        self.plain, self._scalars, self._parameter = plain, scalars, parameter

    @cached_property
    def _slopes(self) -> Array:
        slopes = np.ones((len(self._parameter), 1))
        for at, scalar in enumerate(self._scalars, start=-len(self._scalars)):
            slopes[at] = scalar.slope(self._parameter[at])
        return slopes

    def tangent(self, directions: Array) -> Array:
        return self.plain.tangent(self._slopes * directions)

    def adjoint(self, weights: Array) -> Array:
        return self._slopes * self.plain.adjoint(weights)


@dataclass(frozen=True, eq=False)
class ByScores:
    """A model whose parameter ends in these scalars, as a function of their normal scores."""

    plain: ForwardModel
    scalars: Sequence[Scalar]

    def solve(self, parameter: Array) -> Solution:
        parameter, values = np.array(parameter, dtype=float), np.array(parameter, dtype=float)
        if np.isnan(parameter).any():
            raise SolveError("the parameter is not a number")
        for at, scalar in enumerate(self.scalars, start=-len(self.scalars)):
            values[at] = scalar.value(parameter[at])
        return _ScoredSolution(self.plain.solve(values), self.scalars, parameter)
