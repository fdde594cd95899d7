"""Importance samples of a posterior that is far narrower than the prior, and bent.

A Laplace posterior is a poor proposal there: a step of ordinary length in a direction that the data do not see at the
MAP point leaves the bent ridge by many noise standard deviations. So only those directions are drawn first, from the
prior. Given them, a few Gauss–Newton steps in the k directions that the data do see lead back to the ridge, and the
Laplace approximation is made there. Its density is known, so the weights are exact whether or not the steps converge.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from dinoed.arrays import Array, Indices
from dinoed.inference.evaluators import SurrogateEvaluator
from dinoed.inference.laplace import solve_cases
from dinoed.sensing.noise import Noise

_STEPS = 4
_LONGEST_STEP = 1.5  # in prior standard deviations
_MAP_TOLERANCE = 0.1


@dataclass(frozen=True, eq=False)
class Ridge:
    """The posteriors of N data sets at the same k channels."""

    evaluator: SurrogateEvaluator
    channels: Tensor
    whitener: Tensor
    data: Tensor  # (N, k)
    seen: Tensor  # (N, r, k′): orthonormal columns that span what the data see at the MAP point
    start: Tensor  # (N, k′): the MAP point along them

    @classmethod
    def find(cls, evaluator: SurrogateEvaluator, noise: Noise, channels: Indices, data: Array) -> "Ridge":
        """`data` (N, all channels) is in the channels' own units."""
        found = list(solve_cases(evaluator, noise, channels[None], data, _MAP_TOLERANCE))
        points = torch.cat([part.points for part in found]).nan_to_num()
        seen = torch.linalg.qr(torch.cat([part.spread for part in found]).nan_to_num().mT)[0]
        tensors = map(evaluator.tensor, (channels, noise.whitener(channels), data[:, channels]))
        channel_tensor, whitener, measured = tensors
        return cls(evaluator, channel_tensor, whitener, measured, seen, (points[:, None] @ seen)[:, 0])

    def _conditional(self, rest: Tensor) -> tuple[Tensor, Tensor]:
        """Given the unseen parts (N, K, r): the mean (N, K, k′) of the seen part, and the root of its precision."""
        shape, identity = rest.shape[:2], torch.eye(self.seen.shape[2]).to(rest)
        along, channels = self.start[:, None].expand(*shape, -1), self.channels.expand(shape.numel(), -1)
        for _ in range(_STEPS):
            values, rows = self.evaluator.linearise((rest + along @ self.seen.mT).flatten(0, 1), channels)
            misfit = (self.data[:, None] - values.unflatten(0, shape)) @ self.whitener.T
            slopes = self.whitener @ (rows.reshape(shape[0], -1, rows.shape[2]) @ self.seen).unflatten(
                1, (shape[1], -1)
            )
            root, failed = torch.linalg.cholesky_ex((slopes.mT @ slopes).double() + identity)
            root = torch.where(failed[..., None, None] == 0, root, identity).to(rest)
            step = torch.cholesky_solve(slopes.mT @ misfit[..., None] - along[..., None], root)[..., 0].nan_to_num()
            along = along + step * (_LONGEST_STEP / step.norm(dim=2, keepdim=True)).clamp(max=1.0)
        return along, root

    def propose(self, white: Tensor, given: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Points (N, K, r) from standard normal ones, and log(prior / proposal) at them.

        Points `given` (N, r) are put in front as they are, with their ratio.
        """
        if given is not None:
            white = torch.cat([given[:, None].to(white), white], dim=1)
        normal = white @ self.seen
        rest = white - normal @ self.seen.mT
        mean, root = self._conditional(rest)
        along = mean + torch.linalg.solve_triangular(root.mT, normal[..., None], upper=True)[..., 0]
        if given is not None:
            along[:, 0] = normal[:, 0]
            normal[:, 0] = (root[:, 0].mT @ (along[:, 0] - mean[:, 0])[..., None])[..., 0]
        log_determinant = root.diagonal(dim1=2, dim2=3).log().sum(2)
        log_ratio = 0.5 * (normal.square().sum(2) - along.square().sum(2)) - log_determinant
        return rest + along @ self.seen.mT, log_ratio
