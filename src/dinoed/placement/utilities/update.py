"""What one more sensor adds to a linear-Gaussian posterior, for all candidates at once."""

import numpy as np
import torch
from torch import Tensor

from dinoed.arrays import Array, Indices
from dinoed.inference.criteria.base import Criterion, as_array
from dinoed.inference.criteria.cases import Update, Weigh
from dinoed.models.sensing.noise import Noise
from dinoed.numerics.linalg.gram import PASSES, cholesky_pass, divided, factorise_gram, is_mild

_ROWS_AT_ONCE = 4096


class LinearPosteriors:
    """N linear models with Jacobians `rows` (N, d, r) and prior N(0, I), observed at the channels `base`.

    `values` (N, d) are at the origin or, with `data` (N, d), at the posterior means `points` (N, r).
    Options are (O, p): p channels each. With `held`, the d entries are of those channels alone, in rising order.
    """

    def __init__(
        self,
        values: Tensor,
        rows: Tensor,
        noise: Noise,
        base: Indices,
        weigh: Weigh,
        points: Tensor | None = None,
        data: Tensor | None = None,
        held: Indices | None = None,
    ) -> None:
        self._held = held
        self._rows, self._noise, self._base, self._weigh = rows, noise, base, weigh
        self._values, self._points = values, points
        self._innovation = None if data is None else data - values
        self._whitener = noise.whitener(base)
        self._observed = self._tensor(self._whitener) @ rows[:, self._places(base)]
        observed = self._observed.double()
        gram = observed @ observed.mT
        self._is_mild = is_mild(gram.to(rows))
        root, mix, mixed, _ = factorise_gram(gram, observed, observed, lambda rows: rows)
        whitener = divided(root, mix)
        self._log_determinant = -2 * whitener.diagonal(dim1=1, dim2=2).log().sum(1, keepdim=True)
        # The posterior covariance is P = I − informedᵀ informed, and the rows [informed, whitener] are orthonormal.
        self._informed = divided(root, mixed).to(rows)
        self._known = torch.cat([self._informed, whitener.to(rows)], dim=2)

    def holds(self, channels: Indices) -> bool:
        return self._held is None or bool(np.isin(channels, self._held).all())

    def _places(self, channels: Indices) -> Indices:
        return channels if self._held is None else np.searchsorted(self._held, channels)

    def _tensor(self, array: Array) -> Tensor:
        return torch.as_tensor(array).to(self._rows)

    def _conditioned(self, table: Tensor, options: Indices) -> Tensor:
        """Entries (N, d, q) at the options, (N, O, p, q), whitened given the noise at the base."""
        places = self._places(options)
        if self._noise.independent:
            chosen = table.index_select(1, torch.tensor(places.ravel(), device=table.device))
            return chosen.unflatten(1, options.shape).div_(self._tensor(self._noise.std[options, None]))
        explain, whiten = map(self._tensor, self._noise.conditional(self._base, options))
        explained = explain.flatten(0, 1) @ table[:, self._places(self._base)]
        return whiten @ (table[:, places] - explained.unflatten(1, options.shape))

    def _linear(self, channel: int) -> tuple[Tensor, Tensor]:
        place = int(self._places(np.array(channel)))
        value, gradient = self._values[:, place], self._rows[:, place]
        return value if self._points is None else value - (gradient * self._points).sum(1), gradient

    def update(self, options: Indices) -> Update:
        """Gram–Schmidt: an option's whitened rows, continued by its own noises, are made orthonormal to the base's."""
        rows, count = self._conditioned(self._rows, options), options.shape[1]
        known, size = torch.nn.functional.pad(self._known, (0, count)), rows.shape[3]
        noises = torch.eye(len(self._base) + count)[-count:].to(rows)
        new = torch.cat([rows, noises.expand(*rows.shape[:2], -1, -1)], dim=3)
        for done in range(PASSES):
            flat = new.flatten(1, 2)
            shared = flat @ known.mT
            new = flat.baddbmm_(shared, known, alpha=-1).view(new.shape)
            gram = new.norm(dim=3, keepdim=True).square() if count == 1 else new @ new.mT
            lengths = gram.diagonal(dim1=2, dim2=3) + shared.norm(dim=2).square().view(new.shape[:3])
            root, is_last = cholesky_pass(gram, lengths, not done and self._is_mild and is_mild(lengths))
            new = new.div_(root) if count == 1 else divided(root, new)
            if is_last:
                break
        added, whitener, points = new[..., :size], new[..., -count:], None
        if self._points is not None and self._innovation is not None:
            surprise = (whitener * self._conditioned(self._innovation[..., None], options).mT).sum(3, keepdim=True)
            points = self._points[:, None] + (added * surprise).sum(2)
        log_determinant = self._log_determinant - 2 * whitener.diagonal(dim1=2, dim2=3).log().sum(2)
        whole = self._observed, rows
        return Update(self._informed, added, log_determinant, points, self._weigh, whole, self._linear, (known, new))

    def moved_points(self, options: Indices) -> Tensor:
        """The posterior means with each option added, (O, N, r)."""
        points = self.update(options).points
        if points is None:
            raise ValueError("these posteriors have no data")
        return points.transpose(0, 1)

    def values(self, criterion: Criterion, options: Indices) -> Array:
        """The mean criterion with each option added."""
        parts = min(len(options), -(-options.size * len(self._rows) // _ROWS_AT_ONCE))
        updates = map(self.update, np.array_split(options, parts))
        return np.concatenate([as_array(criterion.updated(update)).mean(axis=0) for update in updates])
