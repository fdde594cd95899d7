"""What a criterion is shown: batches of Gaussian posteriors, and what one more sensor does to them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

Weigh = Callable[[Tensor], Tensor]  # rows ↦ rows · W, for the mass matrix W over which variance is integrated


@dataclass(frozen=True, eq=False)
class Cases:
    """B Laplace posteriors, each from k readings with Jacobian J and noise Γ, under a prior with covariance C."""

    gram: Tensor  # G = Γ^(-1/2) J C Jᵀ Γ^(-T/2), (B, k, k)
    spread: Tensor  # S = Γ^(-1/2) J C, (B, k, size); the posterior covariance is C − Sᵀ (I + G)⁻¹ S
    weigh: Weigh
    shift: Tensor | None = None  # ‖MAP point − prior mean‖² in C⁻¹; None where there are no data

    @classmethod
    def of_rows(cls, rows: Tensor, weigh: Weigh, shift: Tensor | None = None) -> "Cases":
        """From whitened Jacobians (B, k, r) in coordinates where C = I."""
        return cls(rows @ rows.mT, rows, weigh, shift)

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

    def trace(self, weigh: Weigh = lambda rows: rows) -> Tensor:
        """tr(W (I − the covariance with the option)), (N, O)."""
        before = (weigh(self.informed) * self.informed).sum((1, 2))
        return before[:, None] + (weigh(self.added) * self.added).sum((2, 3))

    def cases(self) -> Cases:
        """The N · O posteriors in full."""
        base, options = self.rows
        rows = torch.cat([base[:, None].expand(-1, options.shape[1], -1, -1), options], dim=2)
        shift = None if self.points is None else self.points.square().sum(2).flatten()
        return Cases.of_rows(rows.flatten(0, 1), self.weigh, shift)
