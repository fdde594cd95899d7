"""What a criterion is shown: batches of Gaussian posteriors, and what one more sensor does to them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

Weigh = Callable[[Tensor], Tensor]  # rows ↦ rows · W, for the mass matrix W over which variance is integrated
Outputs = Callable[[int], tuple[Tensor, Tensor, Tensor]]  # a channel ↦ its value (B,), its gradient g (B, size), g C


@dataclass(frozen=True, eq=False)
class Cases:
    """B Laplace posteriors, each from k readings with Jacobian J and noise Γ, under a prior with covariance C."""

    gram: Tensor  # G = Γ^(-1/2) J C Jᵀ Γ^(-T/2), (B, k, k)
    spread: Tensor  # S = Γ^(-1/2) J C, (B, k, size); the posterior covariance is C − Sᵀ (I + G)⁻¹ S
    weigh: Weigh
    shift: Tensor | None = None  # ‖MAP point − prior mean‖² in C⁻¹; None where there are no data
    outputs: Outputs | None = None

    @classmethod
    def of_rows(
        cls, rows: Tensor, weigh: Weigh, shift: Tensor | None = None, outputs: Outputs | None = None
    ) -> "Cases":
        """From whitened Jacobians (B, k, r) in coordinates where C = I."""
        return cls(rows @ rows.mT, rows, weigh, shift, outputs)

    @cached_property
    def _identity(self) -> Tensor:
        return torch.eye(self.gram.shape[1]).to(self.gram)

    @cached_property
    def _root(self) -> Tensor:
        return torch.linalg.cholesky_ex(self.gram + self._identity)[0]

    @cached_property
    def _inverse(self) -> Tensor:
        return torch.cholesky_solve(self._identity, self._root)

    @cached_property
    def eigenvalues(self) -> Tensor:
        """λ (B, k), descending: by how much the data outweigh the prior, direction by direction."""
        return torch.linalg.eigvalsh(self.gram.nan_to_num()).flip(1).clamp_min(0)

    @property
    def log_determinant(self) -> Tensor:
        """Σ log(1 + λ)."""
        return 2 * self._root.diagonal(dim1=1, dim2=2).log().sum(1)

    @property
    def determined(self) -> Tensor:
        """Σ λ / (1 + λ)."""
        return (self._inverse * self.gram).sum((1, 2))

    @property
    def variance_drop(self) -> Tensor:
        """The prior's variance minus the posterior's, integrated over the domain or over `design.goal`."""
        return (self._inverse * (self.weigh(self.spread) @ self.spread.mT)).sum((1, 2))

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
        shared = torch.linalg.solve_triangular(self._root, self.spread @ gradient[..., None], upper=False)
        return mean, before, before - shared.square().sum((1, 2))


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
        gradient = self.linear(channel)[1]
        before = gradient.square().sum(1, keepdim=True)
        known = (self.informed @ gradient[..., None]).square().sum(1)
        added = (self.added * gradient[:, None, None]).sum(3).square().sum(2)
        return self._mean(channel), before, before - known - added

    def cases(self) -> Cases:
        """The N · O posteriors in full."""
        base, options = self.rows
        rows = torch.cat([base[:, None].expand(-1, options.shape[1], -1, -1), options], dim=2)
        shift = None if self.points is None else self.points.square().sum(2).flatten()

        def outputs(channel: int) -> tuple[Tensor, Tensor, Tensor]:
            gradient = self.linear(channel)[1].repeat_interleave(options.shape[1], dim=0)
            return self._mean(channel).flatten(), gradient, gradient

        return Cases.of_rows(rows.flatten(0, 1), self.weigh, shift, outputs)
