"""What one more sensor adds to a linear-Gaussian posterior, for all candidates at once."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from dinoed.arrays import Indices
from dinoed.sensing.noise import Noise


class RankOne:
    """N linear models with Jacobians `rows` (N, d, r) and prior N(0, I), observed at the sensors `base`.

    `innovation` (N, d) is y − F at the posterior mean `points` (N, r). Without them, EIG is its expectation, D/2.
    """

    def __init__(
        self,
        rows: Tensor,
        noise: Noise,
        base: Indices,
        weigh: Callable[[Tensor], Tensor],
        points: Tensor | None = None,
        innovation: Tensor | None = None,
    ) -> None:
        self._rows, self._noise, self._base, self._weigh = rows, noise, base, weigh
        self._points, self._innovation = points, innovation
        self._whitener = noise.whitener(base)
        observed = self._tensor(self._whitener) @ rows[:, base]
        gram = observed @ observed.mT
        self._root = torch.linalg.cholesky(gram.double() + torch.eye(len(base), device=rows.device))
        # The posterior covariance is P = I − informedᵀ informed.
        self._informed = torch.linalg.solve_triangular(self._root, observed.double(), upper=False).to(rows)

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.as_tensor(array).to(self._rows)

    def _conditioned(self, table: Tensor, options: Indices) -> Tensor:
        """Entries (N, d, …) at the options, whitened given the noise at the base sensors."""
        if self._noise.matrix is None:
            return table[:, options] / self._tensor(self._noise.std[options, None])
        shared = self._whitener @ self._noise.block(self._base, options)
        std = np.sqrt(self._noise.std[options] ** 2 - (shared**2).sum(axis=0))
        explained = self._tensor(shared.T @ self._whitener) @ table[:, self._base]
        return (table[:, options] - explained) / self._tensor(std[:, None])

    def _update(self, options: Indices) -> tuple[Tensor, Tensor, Tensor | None]:
        """P j, 1 + jᵀ P j, and the new posterior means."""
        rows = self._conditioned(self._rows, options)
        spread = torch.baddbmm(rows, rows @ self._informed.mT, self._informed, alpha=-1)
        variance = 1 + (spread * rows).sum(2).clamp_min(0)
        if self._points is None or self._innovation is None:
            return spread, variance, None
        surprise = self._conditioned(self._innovation[..., None], options)
        return spread, variance, torch.addcmul(self._points[:, None], spread, surprise / variance[..., None])

    def moved_points(self, options: Indices) -> Tensor:
        """The posterior means with each option added, (options, N, r)."""
        points = self._update(options)[2]
        assert points is not None
        return points.transpose(0, 1)

    def values(self, criterion: str, options: Indices) -> np.ndarray:
        """The mean criterion with each option added."""
        log_det = 2 * self._root.diagonal(dim1=1, dim2=2).log().sum(1, keepdim=True)
        weigh = self._weigh if criterion == "A_trace" else lambda rows: rows
        trace = (weigh(self._informed) * self._informed).sum((1, 2))[:, None]
        parts = []
        for some in np.array_split(options, -(-len(options) // 32)):
            spread, variance, points = self._update(some)
            value = log_det + variance.log()
            if criterion != "D":
                explained = trace + (weigh(spread) * spread).sum(2) / variance
                if criterion != "EIG":
                    value = explained
                else:
                    value = 0.5 * (value if points is None else value - explained + points.square().sum(2))
            parts.append(value.double().mean(0))
        return torch.cat(parts).cpu().numpy()
