"""What one more sensor adds to a linear-Gaussian posterior, for all candidates at once."""

import numpy as np
import torch
from torch import Tensor

from dinoed.arrays import Array, Indices
from dinoed.inference.criteria.base import Criterion, as_array
from dinoed.inference.criteria.cases import Update, Weigh
from dinoed.models.sensing.noise import Noise

_ROWS_AT_ONCE = 4096


class LinearPosteriors:
    """N linear models with Jacobians `rows` (N, d, r) and prior N(0, I), observed at the channels `base`.

    `values` (N, d) are at the origin or, with `data` (N, d), at the posterior means `points` (N, r).
    Options are (O, p): p channels each.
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
    ) -> None:
        self._rows, self._noise, self._base, self._weigh = rows, noise, base, weigh
        self._values, self._points = values, points
        self._innovation = None if data is None else data - values
        self._whitener = noise.whitener(base)
        self._observed = self._tensor(self._whitener) @ rows[:, base]
        gram = self._observed @ self._observed.mT
        root = torch.linalg.cholesky(gram.double() + torch.eye(len(base), device=rows.device))
        self._log_determinant = 2 * root.diagonal(dim1=1, dim2=2).log().sum(1, keepdim=True)
        # The posterior covariance is P = I − informedᵀ informed.
        self._informed = torch.linalg.solve_triangular(root, self._observed.double(), upper=False).to(rows)

    def _tensor(self, array: Array) -> Tensor:
        return torch.as_tensor(array).to(self._rows)

    def _conditioned(self, table: Tensor, options: Indices) -> Tensor:
        """Entries (N, d, q) at the options, (N, O, p, q), whitened given the noise at the base."""
        if self._noise.independent:
            return table[:, options] / self._tensor(self._noise.std[options, None])
        explain, whiten = map(self._tensor, self._noise.conditional(self._base, options))
        explained = explain.flatten(0, 1) @ table[:, self._base]
        return whiten @ (table[:, options] - explained.unflatten(1, options.shape))

    def _linear(self, channel: int) -> tuple[Tensor, Tensor]:
        value, gradient = self._values[:, channel], self._rows[:, channel]
        return value if self._points is None else value - (gradient * self._points).sum(1), gradient

    def update(self, options: Indices) -> Update:
        """With whitened rows J and L Lᵀ = I + J P Jᵀ, the covariance loses (L⁻¹ J P)ᵀ (L⁻¹ J P)."""
        rows = self._conditioned(self._rows, options)
        flat = rows.flatten(1, 2)
        spread = torch.baddbmm(flat, flat @ self._informed.mT, self._informed, alpha=-1).view(rows.shape)
        if options.shape[1] == 1:  # batched factorisations of 1 × 1 matrices are slow
            root = (1 + (spread * rows).sum(3, keepdim=True).clamp_min(0)).sqrt()
        else:
            root = torch.linalg.cholesky_ex(spread @ rows.mT + torch.eye(options.shape[1]).to(rows))[0]
        added, points = _divided(root, spread), None
        if self._points is not None and self._innovation is not None:
            surprise = _divided(root, self._conditioned(self._innovation[..., None], options))
            points = self._points[:, None] + (added * surprise).sum(2)
        log_determinant = self._log_determinant + 2 * root.diagonal(dim1=2, dim2=3).log().sum(2)
        return Update(self._informed, added, log_determinant, points, self._weigh, (self._observed, rows), self._linear)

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


def _divided(root: Tensor, table: Tensor) -> Tensor:
    """root⁻¹ · table, for lower-triangular roots."""
    return table / root if root.shape[-1] == 1 else torch.linalg.solve_triangular(root, table, upper=False)
