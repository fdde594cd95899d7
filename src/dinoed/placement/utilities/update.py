"""What one more sensor adds to a linear-Gaussian posterior, for all candidates at once."""

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.inference.criteria.base import Criterion
from dinoed.inference.criteria.cases import Update, Weigh
from dinoed.models.sensing.noise import Noise
from dinoed.numerics.linalg.batched import (
    Values,
    as_array,
    diagonals,
    divided,
    in_double,
    library,
    like,
    padded,
    squared_lengths,
    taken,
)
from dinoed.numerics.linalg.gram import PASSES, cholesky_pass, factorise_gram, is_mild

_ROWS_AT_ONCE = 4096


class LinearPosteriors:
    """N linear models with Jacobians `rows` (N, d, r) and prior N(0, I), observed at the channels `base`.

    `values` (N, d) are at the origin or, with `data` (N, d), at the posterior means `points` (N, r).
    Options are (O, p): p channels each. With `held`, the d entries are of those channels alone, in rising order.
    """

    def __init__(
        self,
        values: Values,
        rows: Values,
        noise: Noise,
        base: Indices,
        weigh: Weigh,
        points: Values | None = None,
        data: Values | None = None,
        held: Indices | None = None,
    ) -> None:
        self._held, self._xp = held, library(rows)
        self._rows, self._noise, self._base, self._weigh = rows, noise, base, weigh
        self._values, self._points = values, points
        self._innovation = None if data is None else data - values
        self._whitener = noise.whitener(base)
        self._observed = like(self._whitener, rows) @ rows[:, self._places(base)]
        observed = in_double(self._observed)
        gram = observed @ observed.mT
        self._is_mild = is_mild(like(gram, rows))
        root, mix, mixed, _ = factorise_gram(gram, observed, observed, lambda rows: rows)
        whitener = divided(root, mix)
        self._log_determinant = -2 * self._xp.log(diagonals(whitener)).sum(1)[:, None]
        # The posterior covariance is P = I − informedᵀ informed, and the rows [informed, whitener] are orthonormal.
        self._informed = like(divided(root, mixed), rows)
        self._known = self._xp.concatenate([self._informed, like(whitener, rows)], axis=2)

    def holds(self, channels: Indices) -> bool:
        return self._held is None or bool(np.isin(channels, self._held).all())

    def _places(self, channels: Indices) -> Indices:
        return channels if self._held is None else np.searchsorted(self._held, channels)

    def _conditioned(self, table: Values, options: Indices) -> Values:
        """Entries (N, d, q) at the options, (N, O, p, q), whitened given the noise at the base."""
        places = self._places(options)
        if self._noise.independent:
            chosen = taken(table, places)
            chosen /= like(self._noise.std[options, None], table)
            return chosen
        explain, whiten = (like(each, table) for each in self._noise.conditional(self._base, options))
        explained = explain.reshape(options.size, len(self._base)) @ table[:, self._places(self._base)]
        return whiten @ (taken(table, places) - explained.reshape(len(table), *options.shape, -1))

    def _linear(self, channel: int) -> tuple[Values, Values]:
        place = int(self._places(np.array(channel)))
        value, gradient = self._values[:, place], self._rows[:, place]
        return value if self._points is None else value - (gradient * self._points).sum(1), gradient

    def update(self, options: Indices) -> Update:
        """Gram–Schmidt: an option's whitened rows, continued by its own noises, are made orthonormal to the base's."""
        rows, count, xp = self._conditioned(self._rows, options), options.shape[1], self._xp
        known, size = padded(self._known, count), rows.shape[3]
        noises = like(np.eye(count, len(self._base) + count, len(self._base)), rows)
        new = xp.concatenate([rows, xp.broadcast_to(noises, (*rows.shape[:2], *noises.shape))], axis=3)
        for done in range(PASSES):
            shared = new.reshape(len(new), options.size, -1) @ known.mT
            new -= (shared @ known).reshape(new.shape)
            gram = squared_lengths(new)[..., None] if count == 1 else new @ new.mT
            lengths = diagonals(gram) + squared_lengths(shared).reshape(new.shape[:3])
            root, is_last = cholesky_pass(gram, lengths, not done and self._is_mild and is_mild(lengths))
            new = divided(root, new)
            if is_last:
                break
        added, whitener, points = new[..., :size], new[..., -count:], None
        if self._points is not None and self._innovation is not None:
            surprise = (whitener * self._conditioned(self._innovation[..., None], options).mT).sum(3)
            points = self._points[:, None] + (added * surprise[..., None]).sum(2)
        log_determinant = self._log_determinant - 2 * xp.log(diagonals(whitener)).sum(2)
        whole = self._observed, rows
        return Update(self._informed, added, log_determinant, points, self._weigh, whole, self._linear, (known, new))

    def moved_points(self, options: Indices) -> Values:
        """The posterior means with each option added, (O, N, r)."""
        points = self.update(options).points
        if points is None:
            raise ValueError("these posteriors have no data")
        return points.swapaxes(0, 1)

    def values(self, criterion: Criterion, options: Indices) -> Array:
        """The mean criterion with each option added."""
        parts = min(len(options), -(-options.size * len(self._rows) // _ROWS_AT_ONCE))
        updates = map(self.update, np.array_split(options, parts))
        return np.concatenate([as_array(criterion.updated(update)).mean(axis=0) for update in updates])
