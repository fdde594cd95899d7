"""Bounds on the true expected information gain, by nested Monte Carlo on the surrogate. No Laplace assumption.

With outer draws (x₀, y) and M inner draws xⱼ, E log p(y|x₀) / mean p(y|xⱼ) is an upper bound. With x₀ added to
the inner mean it is a lower bound, which cannot exceed log(M + 1).
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from dinoed.arrays import Array, Indices
from dinoed.inference.laplace.evaluators import SurrogateEvaluator
from dinoed.inference.laplace.posterior import solve_cases
from dinoed.models.sensing.noise import Noise

REPLICATES = 16  # independent inner samples; the standard errors are over these
_WIDE_SHARE = 0.2  # of proposals drawn from the prior, which bounds the importance weights


@dataclass(frozen=True)
class Bounds:
    lower: float
    lower_standard_error: float
    upper: float
    upper_standard_error: float
    effective_samples: float  # per replicate; below the inner count only when measurements are given

    @property
    def gap(self) -> float:
        return self.upper - self.lower


def _proposals(white: Tensor, centre: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
    """Draws from a mixture of the prior and N(centre, (I + rowsᵀ rows)⁻¹), and log(prior / mixture) at them."""
    _, singular, axes = torch.linalg.svd(rows, full_matrices=False)
    precision, wide = 1 + singular**2, round(_WIDE_SHARE * len(white))
    points = white.clone()
    points[wide:] += centre + ((white[wide:] @ axes.T) * (precision.rsqrt() - 1)) @ axes
    offset = points - centre
    distance = offset.square().sum(1) + (offset @ rows.T).square().sum(1)
    log_ratio = 0.5 * (precision.log().sum() - distance + points.square().sum(1))  # Laplace over prior
    mixture = torch.logaddexp(log_ratio + math.log(1 - _WIDE_SHARE), torch.full_like(log_ratio, math.log(_WIDE_SHARE)))
    return points, -mixture


def information_bounds(
    evaluator: SurrogateEvaluator,
    noise: Noise,
    designs: list[Indices],
    outer: int,
    inner: int,
    seed: int,
    measured: Array | None = None,
) -> list[Bounds]:
    """Bounds for each design, in nats, with common random numbers.

    If the first sensors of every design have given `measured`, the bounds are on what the others add. The
    posterior is then sampled by importance weights, so the bounds hold in the limit of many effective samples.
    """
    rng, old = np.random.default_rng([seed, 7]), 0 if measured is None else len(measured)
    if measured is not None:
        data = np.zeros((1, len(noise.std)))
        data[0, designs[0][:old]] = measured
        found = next(solve_cases(evaluator, noise, designs[0][None, :old], data))
    per_replicate, estimates = -(-outer // REPLICATES), np.empty((len(designs), REPLICATES, 3))
    sensors, places = np.unique(np.concatenate(designs), return_inverse=True)
    for replicate in range(REPLICATES):
        points = evaluator.tensor(rng.standard_normal((inner + (inner if old else per_replicate), evaluator.size)))
        log_weights = torch.zeros_like(points[:, 0])
        if old:
            points, log_weights = _proposals(points, found.points[0], found.spread[0])
            order = evaluator.tensor(rng.permutation(len(points)))
            points, log_weights = points[order], log_weights[order]
        values = torch.cat([evaluator.predict(part, evaluator.tensor(sensors)) for part in points.split(1024)])
        white = evaluator.tensor(rng.standard_normal((per_replicate, max(map(len, designs)))))
        uniform, at = evaluator.tensor(rng.random(per_replicate)), 0
        for number, design in enumerate(designs):
            # The whitener is triangular, so its later rows give the new data conditioned on the old.
            centred = values[:, places[at : at + len(design)]]
            at += len(design)
            if measured is not None:
                centred[:, :old] -= evaluator.tensor(measured)
            centred[:, old:] -= centred[:, old:].mean(0)
            signal = centred @ evaluator.tensor(noise.whitener(design)).T
            weights, signal = log_weights - 0.5 * signal[:, :old].square().sum(1), signal[:, old:]
            truth = signal[inner:]
            if old:
                truth = truth[torch.searchsorted(weights[inner:].softmax(0).cumsum(0), uniform).clamp(max=inner - 1)]
            error, weights = white[:, : signal.shape[1]], weights[:inner].log_softmax(0)
            evidence = torch.cat(
                [
                    (weights - 0.5 * torch.cdist(part, signal[:inner]).square()).logsumexp(1)
                    for part in (truth + error).split(16)
                ]
            )
            own, effective = -0.5 * error.square().sum(1), 1 / float((2 * weights).exp().sum())
            with_own = torch.logaddexp(evidence + math.log(effective), own) - math.log(effective + 1)
            estimates[number, replicate] = float((own - with_own).mean()), float((own - evidence).mean()), effective
    means, errors = estimates.mean(axis=1).tolist(), (estimates.std(axis=1, ddof=1) / REPLICATES**0.5).tolist()
    return [Bounds(mean[0], error[0], mean[1], error[1], mean[2]) for mean, error in zip(means, errors, strict=True)]
