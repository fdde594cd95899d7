"""What a criterion is shown: batches of Gaussian posteriors, and what one more sensor does to them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from dinoed.numerics.linalg.gram import GramFactor, divided, factorise_gram

Weigh = Callable[[Tensor], Tensor]  # rows ↦ rows · W, for the mass matrix W over which variance is integrated
Outputs = Callable[[int], tuple[Tensor, Tensor, Tensor]]  # a channel ↦ its value (B,), its gradient g (B, size), g C


def eigenvalues_of(shrinkage: Tensor) -> Tensor:
    """λ, descending, from the descending values of (1 + λ)^(-1/2). Those below rounding count as at it."""
    return (shrinkage.flip(-1).clamp(torch.finfo(shrinkage.dtype).eps ** 2, 1.0) ** -2) - 1


@dataclass(frozen=True, eq=False)
class Cases:
    """B Laplace posteriors, each from k readings with Jacobian J and noise Γ, under a prior with covariance C."""

    gram: Tensor  # G = Γ^(-1/2) J C Jᵀ Γ^(-T/2), (B, k, k)
    spread: Tensor  # S = Γ^(-1/2) J C, (B, k, size); the posterior covariance is C − Sᵀ (I + G)⁻¹ S
    weigh: Weigh
    shift: Tensor | None = None  # ‖MAP point − prior mean‖² in C⁻¹; None where there are no data
    outputs: Outputs | None = None
    factor: GramFactor | None = None  # of I + G; `gram` alone loses small eigenvalues beside a huge one

    @classmethod
    def of_rows(
        cls, rows: Tensor, weigh: Weigh, shift: Tensor | None = None, outputs: Outputs | None = None
    ) -> "Cases":
        """From whitened Jacobians (B, k, r) in coordinates where C = I."""
        gram = rows @ rows.mT
        return cls(gram, rows, weigh, shift, outputs, factorise_gram(gram, rows, rows, lambda rows: rows))

    @cached_property
    def _factor(self) -> GramFactor:
        if self.factor is not None:
            return self.factor
        identity = torch.eye(self.gram.shape[1]).to(self.gram)
        return GramFactor(torch.linalg.cholesky(self.gram + identity), identity, self.spread, self.spread)

    @cached_property
    def _whitener(self) -> Tensor:
        """The lower-triangular T with T (I + G) Tᵀ = I."""
        return divided(self._factor.root, self._factor.mix)

    @cached_property
    def informed(self) -> Tensor:
        """(B, k, size): the posterior covariance is C − informedᵀ informed."""
        return divided(self._factor.root, self._factor.spread)

    @cached_property
    def eigenvalues(self) -> Tensor:
        """λ (B, k), descending: by how much the data outweigh the prior, direction by direction."""
        return eigenvalues_of(torch.linalg.svdvals(self._whitener.nan_to_num()))

    @property
    def log_determinant(self) -> Tensor:
        """Σ log(1 + λ)."""
        root, mix, *_ = self._factor
        return 2 * (root.diagonal(dim1=1, dim2=2) / mix.diagonal(dim1=-2, dim2=-1)).log().sum(1)

    @property
    def determined(self) -> Tensor:
        """Σ λ / (1 + λ)."""
        return self.gram.shape[1] - self._whitener.square().sum((1, 2))

    @property
    def variance_drop(self) -> Tensor:
        """The prior's variance minus the posterior's, integrated over the domain or over `design.goal`."""
        return (self.weigh(self.informed) * self.informed).sum((1, 2))

    @property
    def norm_squared(self) -> Tensor:
        """‖MAP point − prior mean‖² in C⁻¹. With no data, its expectation."""
        return self.determined if self.shift is None else self.shift

    def output(self, channel: int) -> tuple[Tensor, Tensor, Tensor]:
        """A channel's mean, and to first order its variance under the prior and under the posterior."""
        if self.outputs is None:
            raise ValueError("these cases have no outputs")
        mean, gradient, spread = self.outputs(channel)
        before = (gradient * spread).sum(1)
        if self.factor is None:
            return mean, before, before - (self.informed @ gradient[..., None]).square().sum((1, 2))
        root, mix, rows, spreads = self.factor
        gradient, spread, noise = gradient[:, None], spread[:, None], root.new_zeros(len(root), 1, root.shape[1])
        for _ in range(2):  # the best estimate from the readings errs by what it misses, and by their noise
            weights = torch.cholesky_solve(spreads @ gradient.mT + mix @ noise.mT, root).mT
            gradient, spread, noise = gradient - weights @ rows, spread - weights @ spreads, noise - weights @ mix
        return mean, before, (gradient * spread).sum((1, 2)) + noise.square().sum((1, 2))


@dataclass(frozen=True, eq=False)
class Update:
    """N linear posteriors with prior N(0, I), and each of O options, of p readings, added to them in turn.

    The covariance I − informedᵀ informed loses addedᵀ added. With one reading that is a rank-one update.
    """

    informed: Tensor  # (N, k, r)
    added: Tensor  # (N, O, p, r)
    log_determinant: Tensor  # Σ log(1 + λ) with the option, (N, O)
    points: Tensor | None  # the posterior means with the option, (N, O, r); None where there are no data
    weigh: Weigh
    rows: tuple[Tensor, Tensor]  # the whitened Jacobians of the design (N, k, r) and of the options (N, O, p, r)
    linear: Callable[[int], tuple[Tensor, Tensor]]  # a channel ↦ its value at the origin (N,), and its gradient (N, r)
    orthonormal: tuple[Tensor, Tensor]  # `informed` and `added`, continued by their weights on the k + p noises

    def trace(self, weigh: Weigh = lambda rows: rows) -> Tensor:
        """tr(W (I − the covariance with the option)), (N, O)."""
        before = (weigh(self.informed) * self.informed).sum((1, 2))
        return before[:, None] + (weigh(self.added) * self.added).sum((2, 3))

    def _mean(self, channel: int) -> Tensor:
        value, gradient = self.linear(channel)
        if self.points is None:
            return value[:, None].expand(self.added.shape[:2])
        return value[:, None] + (self.points * gradient[:, None]).sum(2)

    def output(self, channel: int) -> tuple[Tensor, Tensor, Tensor]:
        """As `Cases.output`, each (N, O) or (N, 1)."""
        (known, added), gradient = self.orthonormal, self.linear(channel)[1]
        missed = torch.nn.functional.pad(gradient, (0, known.shape[2] - gradient.shape[1]))[:, None]
        for _ in range(2):  # the second time removes the rounding of the first
            missed = missed - (missed @ known.mT) @ known
        weights = (added.flatten(1, 2) @ missed.mT).view(*added.shape[:3], 1)
        for reading in range(added.shape[2]):
            missed = torch.addcmul(missed, weights[:, :, reading], added[:, :, reading], value=-1)
        return self._mean(channel), gradient.square().sum(1, keepdim=True), missed.norm(dim=2).square()

    def cases(self) -> Cases:
        """The N · O posteriors in full."""
        base, options = self.rows
        rows = torch.cat([base[:, None].expand(-1, options.shape[1], -1, -1), options], dim=2)
        shift = None if self.points is None else self.points.square().sum(2).flatten()

        def outputs(channel: int) -> tuple[Tensor, Tensor, Tensor]:
            gradient = self.linear(channel)[1].repeat_interleave(options.shape[1], dim=0)
            return self._mean(channel).flatten(), gradient, gradient

        return Cases.of_rows(rows.flatten(0, 1), self.weigh, shift, outputs)
