"""A criterion under Jacobians that stay fixed."""

from collections.abc import Sequence

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.inference.criteria.base import Criterion
from dinoed.inference.criteria.cases import Cases
from dinoed.inference.criteria.registry import reported_with
from dinoed.inference.laplace.precision import signal_warning
from dinoed.models.sensing.channels import Channels
from dinoed.numerics.linalg.batched import Values, as_array
from dinoed.placement.utilities.update import LinearPosteriors
from dinoed.placement.utilities.utility import Tables, Utility

_LEAST_SHARE = 1e-12  # of a variance, that keeps three digits as the prior's minus a drop


class LinearUtility(Utility):
    """The mean over N linear models, with Jacobians (N, channels, r) and the prior N(0, I).

    No value depends on the data, so every draw has the same.
    """

    def __init__(
        self, criterion: Criterion, channels: Channels, jacobians: Array, weight: Array, values: Array | None = None
    ) -> None:
        """`weight` (r, r) is the mass matrix, and `values` (N, channels) are each model's at the origin."""
        super().__init__(criterion, channels, len(jacobians))
        self.jacobians, self.weight = np.ascontiguousarray(jacobians, float), weight
        self._rows, self._weight = criterion.shown(self.jacobians), criterion.shown(weight)
        self._values = criterion.shown(np.zeros(jacobians.shape[:2]) if values is None else values)
        if criterion.is_variance:
            self.ceiling = criterion.prior_variance or float(np.trace(weight))

    def _weigh(self, rows: Values) -> Values:
        return rows @ self._weight

    def sifted(self, base: Indices, options: Indices, samples: int) -> Array:
        values, rows = self._values[:samples], self._rows[:samples]
        posteriors = LinearPosteriors(values, rows, self.channels.noise, base, self._weigh)
        return posteriors.values(self.criterion, options)

    def extended(self, base: Indices, options: Indices, draws: slice) -> Array:
        return np.broadcast_to(self.sifted(base, options, self.samples), (draws.stop - draws.start, len(options)))

    def score(self, designs: Indices, draws: slice) -> list[Tables]:
        count, criteria = draws.stop - draws.start, reported_with(self.criterion)
        posteriors = map(self.cases, designs)
        return [{each.name: np.full(count, each.evaluate(cases).mean()) for each in criteria} for cases in posteriors]

    def _outputs(self, channel: int) -> tuple[Values, Values, Values]:
        return self._values[:, channel], self._rows[:, channel], self._rows[:, channel]

    def cases(self, channels: Indices) -> Cases:
        """For any number of channels: their rows are first reduced to no more than there are coordinates."""
        noise = self.channels.noise
        if noise.independent:
            rows = self.jacobians[:, channels] / noise.std[channels, None]
        else:
            rows = noise.whitener(channels) @ self.jacobians[:, channels]
        if rows.shape[1] > rows.shape[2]:
            order = np.argsort(-np.linalg.norm(rows, axis=2, keepdims=True), axis=1)  # or short rows lose their digits
            rows = np.asarray(np.linalg.qr(np.take_along_axis(rows, order, axis=1), mode="r"))
        return Cases.of_rows(self.criterion.shown(rows), self._weigh, None, self._outputs)

    def variance_reduction(self, channels: Indices, vectors: Array) -> Array:
        """The mean drop in the pointwise variance (n,), where the coordinates stand for the fields `vectors` (n, r)."""
        informed = as_array(self.cases(channels).informed)
        return np.mean([np.square(each @ vectors.T).sum(axis=0) for each in informed], axis=0)

    def digits_warning(self, channels: Indices) -> str | None:
        """A sentence if double precision cannot hold the posterior of these channels, or what is left of a variance."""
        cases, readings = self.cases(channels), np.union1d(self.channels.table[self.channels.table >= 0], channels)
        signals = np.linalg.norm(self.jacobians[:, readings], axis=2) / self.channels.noise.std[readings]
        if warning := signal_warning(signals.max()):
            return warning
        drops = [(float(cases.variance_drop.mean()), float(self.weight.trace()))]
        if self.criterion.prior_variance:
            drops.append((self.criterion.evaluate(cases).mean(), self.criterion.prior_variance))
        if all(drop <= (1 - _LEAST_SHARE) * total for drop, total in drops):
            return None
        return (
            f"The sensors leave less than {_LEAST_SHARE:.0e} of the prior's variance, which rounding hides. Drops in "
            "variance that are counted from the prior, the sensors chosen by them, and the posterior standard "
            "deviations of the widest parameters may be wrong. Narrow the widest prior or bounds."
        )

    def value_in_full(self, design: Sequence[int]) -> float:
        """`value` of a design of any size, or of none."""
        return float(self.criterion.evaluate(self.cases(self.channels.of([design])[0])).mean())
