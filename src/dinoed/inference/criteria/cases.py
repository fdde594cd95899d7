"""What a criterion is shown: batches of Gaussian posteriors, and what one more sensor does to them.

A user's criterion always gets tensors. Those that come with dinoed also take arrays.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dinoed.numerics.linalg.batched import (
    Values,
    cholesky,
    diagonals,
    divided,
    dots,
    library,
    like,
    padded,
    solved,
    squared_lengths,
)
from dinoed.numerics.linalg.gram import GramFactor, factorise_gram

Weigh = Callable[[Values], Values]  # rows ↦ rows · W, for the mass matrix W over which variance is integrated
Outputs = Callable[[int], tuple[Values, Values, Values]]  # a channel ↦ its value (B,), its gradient g (B, size), g C


def eigenvalues_of(shrinkage: Values) -> Values:
    """λ, descending, from the descending values of (1 + λ)^(-1/2). Those below rounding count as at it."""
    xp = library(shrinkage)
    return xp.flip(shrinkage, (-1,)).clip(xp.finfo(shrinkage.dtype).eps ** 2, 1.0) ** -2 - 1


@dataclass(frozen=True, eq=False)
class Cases:
    """B Laplace posteriors, each from k readings with Jacobian J and noise Γ, under a prior with covariance C."""

    gram: Values  # G = Γ^(-1/2) J C Jᵀ Γ^(-T/2), (B, k, k)
    spread: Values  # S = Γ^(-1/2) J C, (B, k, size); the posterior covariance is C − Sᵀ (I + G)⁻¹ S
    weigh: Weigh
    shift: Values | None = None  # ‖MAP point − prior mean‖² in C⁻¹; None where there are no data
    outputs: Outputs | None = None
    factor: GramFactor | None = None  # of I + G; `gram` alone loses small eigenvalues beside a huge one

    @classmethod
    def of_rows(
        cls, rows: Values, weigh: Weigh, shift: Values | None = None, outputs: Outputs | None = None
    ) -> "Cases":
        """From whitened Jacobians (B, k, r) in coordinates where C = I."""
        gram = rows @ rows.mT
        return cls(gram, rows, weigh, shift, outputs, factorise_gram(gram, rows, rows, lambda rows: rows))

    @cached_property
    def _factor(self) -> GramFactor:
        if self.factor is not None:
            return self.factor
        identity = like(np.eye(self.gram.shape[1]), self.gram)
        return GramFactor(cholesky(self.gram + identity)[0], identity, self.spread, self.spread)

    @cached_property
    def _whitener(self) -> Values:
        """The lower-triangular T with T (I + G) Tᵀ = I."""
        return divided(self._factor.root, self._factor.mix)

    @cached_property
    def informed(self) -> Values:
        """(B, k, size): the posterior covariance is C − informedᵀ informed."""
        return divided(self._factor.root, self._factor.spread)

    @cached_property
    def eigenvalues(self) -> Values:
        """λ (B, k), descending: by how much the data outweigh the prior, direction by direction."""
        xp = library(self.gram)
        return eigenvalues_of(xp.linalg.svdvals(xp.nan_to_num(self._whitener)))

    @property
    def log_determinant(self) -> Values:
        """Σ log(1 + λ)."""
        root, mix, *_ = self._factor
        return 2 * library(root).log(diagonals(root) / diagonals(mix)).sum(1)

    @property
    def determined(self) -> Values:
        """Σ λ / (1 + λ)."""
        return self.gram.shape[1] - (self._whitener**2).sum((1, 2))

    @property
    def variance_drop(self) -> Values:
        """The prior's variance minus the posterior's, integrated over the domain or over `design.goal`."""
        return dots(self.weigh(self.informed), self.informed).sum(1)

    @property
    def norm_squared(self) -> Values:
        """‖MAP point − prior mean‖² in C⁻¹. With no data, its expectation."""
        return self.determined if self.shift is None else self.shift

    def output(self, channel: int) -> tuple[Values, Values, Values]:
        """A channel's mean, and to first order its variance under the prior and under the posterior."""
        if self.outputs is None:
            raise ValueError("these cases have no outputs")
        mean, gradient, spread = self.outputs(channel)
        before = (gradient * spread).sum(1)
        if self.factor is None:
            return mean, before, before - ((self.informed @ gradient[..., None]) ** 2).sum((1, 2))
        root, mix, rows, spreads = self.factor
        gradient, spread = gradient[:, None], spread[:, None]
        noise = like(np.zeros((len(root), 1, root.shape[1])), root)
        for _ in range(2):  # the best estimate from the readings errs by what it misses, and by their noise
            weights = solved(root, spreads @ gradient.mT + mix @ noise.mT).mT
            gradient, spread, noise = gradient - weights @ rows, spread - weights @ spreads, noise - weights @ mix
        return mean, before, (gradient * spread).sum((1, 2)) + (noise**2).sum((1, 2))


@dataclass(frozen=True, eq=False)
class Update:
    """N linear posteriors with prior N(0, I), and each of O options, of p readings, added to them in turn.

    The covariance I − informedᵀ informed loses addedᵀ added. With one reading that is a rank-one update.
    """

    informed: Values  # (N, k, r)
    added: Values  # (N, O, p, r)
    log_determinant: Values  # Σ log(1 + λ) with the option, (N, O)
    points: Values | None  # the posterior means with the option, (N, O, r); None where there are no data
    weigh: Weigh
    rows: tuple[Values, Values]  # the whitened Jacobians of the design (N, k, r) and of the options (N, O, p, r)
    linear: Callable[[int], tuple[Values, Values]]  # a channel ↦ its value at the origin (N,), and its gradient (N, r)
    orthonormal: tuple[Values, Values]  # `informed` and `added`, continued by their weights on the k + p noises

    def trace(self, weigh: Weigh = lambda rows: rows) -> Values:
        """tr(W (I − the covariance with the option)), (N, O)."""
        before = dots(weigh(self.informed), self.informed).sum(1)
        flat = self.added.reshape(-1, self.added.shape[3])
        return before[:, None] + dots(weigh(flat), flat).reshape(self.added.shape[:3]).sum(2)

    def _mean(self, channel: int) -> Values:
        value, gradient = self.linear(channel)
        if self.points is None:
            return library(value).broadcast_to(value[:, None], self.added.shape[:2])
        return value[:, None] + (self.points @ gradient[..., None])[..., 0]

    def output(self, channel: int) -> tuple[Values, Values, Values]:
        """As `Cases.output`, each (N, O) or (N, 1)."""
        (known, added), gradient = self.orthonormal, self.linear(channel)[1]
        missed = padded(gradient, known.shape[2] - gradient.shape[1])[:, None]
        for _ in range(2):  # the second time removes the rounding of the first
            missed = missed - (missed @ known.mT) @ known
        weights = (added.reshape(len(added), -1, added.shape[3]) @ missed.mT).reshape(*added.shape[:3], 1)
        for reading in range(added.shape[2]):
            missed = missed - weights[:, :, reading] * added[:, :, reading]
        return self._mean(channel), squared_lengths(gradient)[:, None], squared_lengths(missed)

    def cases(self) -> Cases:
        """The N · O posteriors in full, of an update in tensors."""
        base, options = self.rows
        rows = library(base).cat([base[:, None].expand(-1, options.shape[1], -1, -1), options], dim=2)
        shift = None if self.points is None else self.points.square().sum(2).flatten()

        def outputs(channel: int) -> tuple[Values, Values, Values]:
            gradient = self.linear(channel)[1].repeat_interleave(options.shape[1], dim=0)
            return self._mean(channel).flatten(), gradient, gradient

        return Cases.of_rows(rows.flatten(0, 1), self.weigh, shift, outputs)
