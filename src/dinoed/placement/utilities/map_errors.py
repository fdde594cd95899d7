"""What MAP points really achieve: the truths are known, so their squared errors can be measured."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, Indices
from dinoed.inference.criteria.base import Criterion
from dinoed.inference.criteria.cases import Cases
from dinoed.inference.nested.draws import Draws
from dinoed.models.sensing.channels import Channels
from dinoed.numerics.linalg.batched import as_array
from dinoed.placement.utilities.utility import Tables, control_of


@dataclass(frozen=True, eq=False)
class LinearControls:
    """Numbers of mean 0 that follow the scatter of the tables, from the model linearised at the prior's mean."""

    jacobian: Array  # (channels, r), in the draws' coordinates
    weight: Array  # (r, r): the mass matrix in those
    criteria: Sequence[Criterion]

    def tables(self, channels: Channels, design: Indices, draws: Draws, of_errors: str) -> Tables:
        whitener = channels.noise.whitener(design)
        rows = whitener @ self.jacobian[design]
        data = draws.points @ rows.T + (draws.data - draws.values)[:, design] @ whitener.T
        left, strength, right = np.linalg.svd(rows, full_matrices=False)
        means = (data @ left * (strength / (1 + strength**2))) @ right
        shown = self.criteria[-1].shown  # only the last can be a user's
        linear = Cases.of_rows(shown(rows[None]), lambda some: some @ shown(self.weight))
        removed = ((2 * draws.points - means) @ self.weight * means).sum(axis=1)
        found = {control_of(of_errors): removed - float(linear.variance_drop[0])}
        for criterion in self.criteria:
            if (own := criterion.control(linear, shown(np.square(means).sum(axis=1)))) is not None:
                found[control_of(criterion.name)] = as_array(own)
        return found


@dataclass(frozen=True, eq=False)
class MapErrors:
    """The squared error of the present mean, less that of each MAP point. All points are in one set of coordinates."""

    name: str  # of that table
    channels: Channels
    truths: Callable[[Draws, Indices], Array]  # some draws and their numbers ↦ their points
    centre: Array  # the present mean
    weight: Array | sparse.csr_array
    in_own_units: Callable[[Array], Array]  # puts the named scalars into the units in which their variances count
    earlier: float  # what the measurements so far have removed, which the criteria count too
    controls: LinearControls | None

    def _norms(self, errors: Array) -> Array:
        return (errors @ self.weight * errors).sum(axis=1)

    def on(self, draws: Draws, numbers: Indices) -> Callable[[Indices, Array], Tables]:
        """For these draws: the tables of a design, from its channels and its MAP points."""
        truths = self.in_own_units(self.truths(draws, numbers))
        before = self.earlier + self._norms(truths - self.centre)

        def tables(design: Indices, points: Array) -> Tables:
            controls = self.controls.tables(self.channels, design, draws, self.name) if self.controls else {}
            return controls | {self.name: before - self._norms(truths - self.in_own_units(points))}

        return tables
