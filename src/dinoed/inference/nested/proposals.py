"""Importance samples of a posterior that is far narrower than the prior, and bent.

A Laplace posterior is a poor proposal there: a step of ordinary length in a direction that the data do not see at the
MAP point leaves the bent ridge by many noise standard deviations. So only those directions are drawn first, from the
prior. Given them, a few Gauss–Newton steps in the k directions that the data do see lead back to the ridge, and the
Laplace approximation is made there. The weakest of those directions bend the ridge too, so they are drawn a few at a
time, with more steps after each. The density is known, so the weights are exact whether or not the steps converge.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from dinoed.arrays import Array, Indices
from dinoed.deferred import torch
from dinoed.inference.laplace.evaluators import SurrogateEvaluator
from dinoed.inference.laplace.posterior import solve_cases
from dinoed.models.sensing.noise import Noise

if TYPE_CHECKING:
    from torch import Tensor

_FIRST_STEPS, _LATER_STEPS = 4, 2
_AT_A_TIME, _MOST_TIMES = 4, 3  # directions; more at a time where there are many
_LONGEST_STEP = 1.5  # in prior standard deviations
_MAP_TOLERANCE = 0.1


@dataclass(frozen=True, eq=False)
class Ridge:
    """The posteriors of N data sets at the same k channels."""

    evaluator: SurrogateEvaluator
    channels: Tensor
    whitener: Tensor
    data: Tensor  # (N, k)
    seen: Tensor  # (N, r, k′): orthonormal columns that span what the data see at the MAP point, best seen first
    start: Tensor  # (N, k′): the MAP point along them

    @classmethod
    def find(cls, evaluator: SurrogateEvaluator, noise: Noise, channels: Indices, data: Array) -> Ridge:
        """`data` (N, all channels) is in the channels' own units."""
        found = list(solve_cases(evaluator, noise, channels[None], data, _MAP_TOLERANCE))
        points = torch.cat([part.points for part in found]).nan_to_num()
        seen = torch.linalg.svd(torch.cat([part.spread for part in found]).nan_to_num().mT, full_matrices=False)[0]
        tensors = map(evaluator.tensor, (channels, noise.whitener(channels), data[:, channels]))
        channel_tensor, whitener, measured = tensors
        return cls(evaluator, channel_tensor, whitener, measured, seen, (points[:, None] @ seen)[:, 0])

    def _conditional(self, rest: Tensor, along: Tensor, steps: int) -> tuple[Tensor, Tensor]:
        """The mean (N, K, j) along the first j seen directions, and the root of its precision, given the `rest`.

        `rest` (N, K, r) has no part along them, and `along` is where the steps start.
        """
        shape, seen = rest.shape[:2], self.seen[..., : along.shape[2]]
        identity, channels = torch.eye(along.shape[2]).to(rest), self.channels.expand(shape.numel(), -1)
        for _ in range(steps):
            values, rows = self.evaluator.linearise((rest + along @ seen.mT).flatten(0, 1), channels)
            misfit = (self.data[:, None] - values.unflatten(0, shape)) @ self.whitener.T
            slopes = self.whitener @ (rows.reshape(shape[0], -1, rows.shape[2]) @ seen).unflatten(1, (shape[1], -1))
            root, failed = torch.linalg.cholesky_ex((slopes.mT @ slopes).double() + identity)
            root = torch.where(failed[..., None, None] == 0, root, identity).to(rest)
            step = torch.cholesky_solve(slopes.mT @ misfit[..., None] - along[..., None], root)[..., 0].nan_to_num()
            along = along + step * (_LONGEST_STEP / step.norm(dim=2, keepdim=True)).clamp(max=1.0)
        return along, root

    def propose(self, white: Tensor, kept: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Points (N, K, r) from standard normal ones, and log(prior / proposal) at them.

        Those that `kept` (N, K) marks stay as they are, and only get their ratio.
        """
        given, count = white @ self.seen, self.seen.shape[2]
        points, log_ratio = white - given @ self.seen.mT, torch.zeros_like(white[..., 0])
        along = self.start[:, None].expand(*white.shape[:2], -1)
        group = max(_AT_A_TIME, -(-count // _MOST_TIMES))
        for stop in range(count, 0, -group):
            now = slice(max(0, stop - group), stop)
            mean, root = self._conditional(points, along, _FIRST_STEPS if stop == count else _LATER_STEPS)
            marginal = root[..., now, now]  # of the last directions, the root of the precision is its own corner
            normal = torch.zeros_like(mean)
            normal[..., now] = given[..., now]
            if kept is not None:
                offsets = (marginal.mT @ (given[..., now] - mean[..., now])[..., None])[..., 0]
                normal[..., now] = torch.where(kept[..., None], offsets, given[..., now])
            along = mean + torch.linalg.solve_triangular(root.mT, normal[..., None], upper=True)[..., 0]
            drawn, along = along[..., now], along[..., : now.start]
            points = points + drawn @ self.seen[..., now].mT
            log_ratio += 0.5 * (normal.square().sum(2) - drawn.square().sum(2))
            log_ratio -= marginal.diagonal(dim1=2, dim2=3).log().sum(2)
        return points, log_ratio
