"""Batched Gauss–Newton for MAP points, in sensor space.

With whitened data, a step goes to x* = C Jᵀ (J C Jᵀ + I)⁻¹ (y − F(x) + J x). Its dual C⁻¹x* is Jᵀ times the same
k-vector, so the prior's precision is never applied. Where the misfit is large, plain steps converge slowly or
zigzag; a secant (Anderson) correction mends that, and backtracking on the cost makes every accepted step a descent.
Where backtracking fails close to the minimum, the model's own noise is measured, and allowed for.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from dinoed.arrays import Array
from dinoed.deferred import torch
from dinoed.inference.laplace.evaluators import Evaluator
from dinoed.inference.laplace.precision import FLOOR, JITTER, PROBE_SOLVES, model_noise
from dinoed.numerics.linalg.gram import factorise_gram

if TYPE_CHECKING:
    from torch import Tensor

MAX_STEPS = 100


class MapPoints(NamedTuple):
    """B solved cases with k sensors each."""

    points: Tensor  # (B, size)
    norm_squared: Tensor  # ‖x‖² in C⁻¹
    gram: Tensor  # Γ^(-1/2) J C Jᵀ Γ^(-T/2), (B, k, k)
    spread: Tensor  # Γ^(-1/2) J C, (B, k, size)
    values: Tensor  # F at the sensors
    converged: Tensor
    steps: Tensor  # evaluations of F and J, with the one at the start, which cases may share
    rows: Tensor  # Γ^(-1/2) J, (B, k, size)
    duals: Tensor  # C⁻¹x


class Linearised(NamedTuple):
    """The model at B points."""

    values: Tensor  # F at the sensors, (B, k)
    rows: Tensor  # Γ^(-1/2) J, (B, k, size)
    spread: Tensor  # Γ^(-1/2) J C


class _State(NamedTuple):
    pair: Tensor  # (B, 2, size): x and C⁻¹x
    step: Tensor  # the Gauss–Newton step of both
    cost: Tensor
    decrement: Tensor  # the step's squared length in the posterior's precision
    spread: Tensor
    values: Tensor
    rows: Tensor  # empty where no dual is carried: they equal `spread`


def _inner(a: Tensor, b: Tensor) -> Tensor:
    """aᵀ C⁻¹ b, for pairs."""
    return (a[:, 0] * b[:, -1]).sum(1)


def _whitened(whitener: Tensor, vectors: Tensor) -> Tensor:
    return whitener * vectors if whitener.ndim == 2 else (whitener * vectors[:, None]).sum(2)


def linearised(evaluator: Evaluator, points: Tensor, sensors: Tensor, whitener: Tensor) -> Linearised:
    values, rows = evaluator.linearise(points, sensors)
    rows = rows.mul_(whitener[..., None]) if whitener.ndim == 2 else whitener @ rows
    return Linearised(values, rows, evaluator.covariance(rows))


def _state(evaluator: Evaluator, model: Linearised, pair: Tensor, data: Tensor, whitener: Tensor) -> _State:
    values, rows, spread = model
    misfit = _whitened(whitener, data - values)
    root, mix, mixed_rows, mixed_spread = factorise_gram(spread @ rows.mT, rows, spread, evaluator.covariance)
    weights = torch.cholesky_solve((misfit[:, None] @ mix.mT + pair[:, :1] @ mixed_rows.mT).mT, root).mT
    target = weights @ mixed_spread
    if pair.shape[1] == 2:
        target = torch.cat([target, weights @ mixed_rows], dim=1)
    step = target - pair
    cost = 0.5 * (misfit.square().sum(1) + _inner(pair, pair))
    decrement = _inner(step, step) + (misfit - (weights @ mix)[:, 0]).square().sum(1)
    cost = torch.where(decrement.isfinite(), cost, torch.inf)
    return _State(pair, step, cost, decrement, spread, values, rows if pair.shape[1] == 2 else rows[:, :0])


def _noise(evaluator: Evaluator, state: _State, sensors: Tensor, whitener: Tensor, length: Tensor) -> Tensor:
    """The length of the model's whitened noise, seen over `length` posterior standard deviations along the step."""
    moves = state.step * (length / state.decrement.sqrt())[:, None, None]

    def change(place: float) -> Array:
        values = evaluator.linearise(state.pair[:, 0] + place * moves[:, 0], sensors)[0]
        return _whitened(whitener, values - state.values).cpu().numpy()

    slopes = (state.spread * moves[:, -1:]).sum(2).cpu().numpy()
    return evaluator.tensor(model_noise(change, slopes)).norm(dim=1)


def find_map(
    evaluator: Evaluator,
    sensors: Tensor,
    data: Tensor,
    whitener: Tensor,
    tolerance: float,
    start: Tensor | None = None,
    at_start: Linearised | None = None,
) -> MapPoints:
    """Solve B cases: sensors and data (B, k), and Γ^(-1/2) as (B, k, k) or as its diagonal (B, k).

    A case has converged when its step is shorter than `tolerance` posterior standard deviations, or than what the
    model's own noise makes of it, up to `FLOOR`. The default start is the prior's mean; a `start` is x and C⁻¹x,
    (B, 2, size), or where C = I only x, (B, 1, size). `at_start` spares the first evaluation.
    """
    count = len(sensors)
    pair = data.new_zeros(count, 2, evaluator.size) if start is None else start.clone()
    state = _state(evaluator, at_start or linearised(evaluator, pair[:, 0], sensors, whitener), pair, data, whitener)
    final = _State(*(torch.empty_like(part) for part in state))
    steps = torch.ones(count, dtype=torch.long, device=data.device)
    active, move = torch.arange(count, device=data.device), state.step
    damping = torch.ones_like(state.cost)
    noise, floor = torch.zeros_like(damping), torch.zeros_like(damping)  # the model's, and the steps that it explains
    converged = torch.zeros_like(steps, dtype=torch.bool)
    slack = 100 * evaluator.rounding**0.75  # rounding in the cost must not stall the last steps

    for iteration in range(MAX_STEPS + 1):
        arrived = state.decrement <= floor.clamp(min=tolerance).square()
        going = ~arrived & state.cost.isfinite() & (damping > 1e-6) & (iteration < MAX_STEPS)
        if not going.all():
            done, kept = (~going).nonzero()[:, 0], going.nonzero()[:, 0]
            converged.index_copy_(0, active, arrived)
            for whole, part in zip(final, state, strict=True):
                whole.index_copy_(0, active[done], part.index_select(0, done))
            if not len(kept):
                break
            state = _State(*(part.index_select(0, kept) for part in state))
            active, move, damping, noise, floor, sensors, data, whitener = (
                part.index_select(0, kept) for part in (active, move, damping, noise, floor, sensors, data, whitener)
            )
        pair = state.pair + move
        trial = _state(evaluator, linearised(evaluator, pair[:, 0], sensors, whitener), pair, data, whitener)
        steps[active] += 1
        misfit = (2 * state.cost).sqrt()  # or more: times the noise of the values, it is that of the cost
        close = (trial.cost <= state.cost * (1 + slack) + misfit * floor) & (trial.decrement < state.decrement)
        accepted = close | (trial.cost < state.cost - 1e-2 * damping * state.decrement)

        change = trial.step - state.step
        secant = (_inner(change, trial.step) / _inner(change, change)).nan_to_num(0.0).clamp(-3.0, 0.9)
        move = trial.step - secant[:, None, None] * (move + change)
        damping = torch.where(accepted, (4 * damping).clamp(max=1.0), 0.4 * damping)
        if not accepted.all():
            refused = (~accepted).nonzero()[:, 0]
            for new, old in zip(trial, state, strict=True):
                new.index_copy_(0, refused, old.index_select(0, refused))
            # At the second and third refusal in a row, if noise within the floor could hide the gain.
            stuck = (~accepted & (damping < 0.2) & (damping > 0.05) & (state.decrement < FLOOR * misfit)).nonzero()[
                :, 0
            ]
            if len(stuck):
                there, length = _State(*(part[stuck] for part in state)), FLOOR * (1 - damping[stuck])
                noise[stuck] = noise[stuck].maximum(_noise(evaluator, there, sensors[stuck], whitener[stuck], length))
                floor = (JITTER * noise).clamp(max=FLOOR) * (noise <= FLOOR)
                steps[active[stuck]] += PROBE_SOLVES
        move = torch.where((damping < 1.0)[:, None, None], damping[:, None, None] * trial.step, move)
        state = trial

    converged &= final.cost.isfinite()
    pair = torch.where(converged[:, None, None], final.pair + final.step, final.pair)
    rows = final.rows if pair.shape[1] == 2 else final.spread
    gram = final.spread @ rows.mT
    return MapPoints(
        pair[:, 0], _inner(pair, pair), gram, final.spread, final.values, converged, steps, rows, pair[:, -1]
    )
