"""A cheap check of Laplace's approximation: what does the model's curvature do to its draws?

At a draw, the whitened residual is off its linearisation by e. One Gauss–Newton step takes most of that back. If the
step is small beside the posterior's spread, and the log density that it leaves unexplained,
−rᵀe − ½ eᵀ (J C Jᵀ + I)⁻¹ e for the residual r at the MAP point, varies little, then means and standard deviations
hold. A single draw may still fit sharp measurements badly. A distant second mode goes unseen.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import SolveError
from dinoed.inference.laplace.evaluators import SurrogateEvaluator
from dinoed.inference.laplace.posterior import Posterior
from dinoed.inference.mcmc.modes import LocalFit
from dinoed.inference.mcmc.target import Data, ExactMisfit
from dinoed.models.physics.protocol import jacobian_rows
from dinoed.problems.problem import Problem
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.samples.tally import Tally

_PAIRS = 16
_MOST_MOVED, _MOST_DIVERGENCE, _MOST_FAILED = 0.5, 0.5, 0.1
_LOOSE_FIT = 1.0  # in noise standard deviations


@dataclass(frozen=True)
class LaplaceCheck:
    holds: bool
    correction: float  # of the draws, in posterior standard deviations: RMS, at the worst parameter or forecast
    divergence: float  # of the corrected draws from the posterior, in nats
    curvature: float  # e, in noise standard deviations: RMS
    draws: int
    failed_solves: int

    @property
    def status(self) -> str:
        evidence = (
            f"allowing for the model's curvature moves its samples by {self.correction:.2f} standard deviations, and "
            f"they are then {self.divergence:.2f} nats from the true posterior"
        )
        if self.failed_solves > _MOST_FAILED * self.draws:
            evidence = f"the model cannot be solved at {self.failed_solves} of {self.draws} of its draws"
        if not self.holds:
            return (
                f"Laplace's approximation does not hold here: {evidence}. Its samples, standard deviations and "
                "forecasts may be far off. Use inference.method=mcmc."
            )
        loose = f" Single samples miss the measurements by a further {self.curvature:.1f} noise standard deviations."
        return f"Laplace's approximation holds near the MAP point: {evidence}." + loose * (self.curvature > _LOOSE_FIT)

    @property
    def warnings(self) -> list[str]:
        return [] if self.holds else [self.status]


class _Probe(NamedTuple):
    """The whitened residual and Jacobians at the MAP point, and the model at the draws. NaN where a solve fails."""

    residual: Array
    rows: Array
    forecast_rows: Array
    residuals: Array
    forecasts: Array


def _by_pde(problem: Problem, data: Data, centre: Array, offsets: Array, tally: Tally | None) -> _Probe:
    target, count = ExactMisfit(problem, data, tally), len(problem.forecasts)
    residuals, forecasts = np.full((len(offsets), len(data.values)), np.nan), np.full((len(offsets), count), np.nan)
    peak = target.solve(centre)
    rows, outputs = target.rows(peak), len(peak.solution.values)
    forecast_rows = jacobian_rows(peak.solution, np.arange(outputs - count, outputs)) if count else rows[:0]
    for at, offset in enumerate(offsets):
        with suppress(SolveError):
            _, residuals[at], _, forecasts[at] = target.solve(centre + offset)
    return _Probe(peak.residual, rows, forecast_rows, residuals, forecasts)


def _by_surrogate(problem: Problem, surrogate: Surrogate, data: Data, centre: Array, offsets: Array) -> _Probe:
    evaluator, duals = SurrogateEvaluator(surrogate, problem.prior.mass), surrogate.input_basis.duals
    wanted, count = np.concatenate([data.outputs, np.arange(len(problem.readings), problem.outputs)]), len(data.values)
    point, moves, outputs = map(evaluator.tensor, (centre[None] @ duals, offsets @ duals, wanted))
    values, rows = (part[0].numpy() for part in evaluator.linearise(point, outputs[None]))
    drawn, rows = evaluator.predict(point + moves, outputs).numpy(), rows @ duals.T
    residual, residuals = data.whiten(values[:count] - data.values), data.whiten((drawn[:, :count] - data.values).T).T
    return _Probe(residual, data.whiten(rows[:count]), rows[count:], residuals, drawn[:, count:])


def _largest_share(moves: Array, stds: Array) -> float:
    uncertain = stds > 0
    return float(np.max(np.sqrt(np.mean(moves[:, uncertain] ** 2, axis=0)) / stds[uncertain], initial=0.0))


def check_laplace(
    problem: Problem,
    data: Data,
    posterior: Posterior,
    surrogate: Surrogate | None,
    seed: int,
    tally: Tally | None = None,
) -> LaplaceCheck:
    """The check by the surrogate if one is given, and else by the model, whose solves go on the `tally`."""
    prior, centre = problem.prior, posterior.shift
    offsets = posterior.sample(prior, np.random.default_rng([seed, 14]), _PAIRS) - prior.mean - centre
    offsets = np.concatenate([offsets, -offsets])
    unsolved = LaplaceCheck(False, np.inf, np.inf, np.inf, len(offsets), len(offsets))
    try:
        if surrogate:
            probe = _by_surrogate(problem, surrogate, data, centre, offsets)
        else:
            probe = _by_pde(problem, data, centre, offsets, tally)
        linear = LocalFit(prior, probe.rows)
    except SolveError:
        return unsolved
    solved = np.isfinite(probe.residuals).all(axis=1)
    if not solved.any():
        return unsolved

    errors = (probe.residuals - probe.residual - offsets @ probe.rows.T)[solved]
    weights = np.array([linear.weights(error) for error in errors])
    moves = weights @ linear.spread
    correction = max(
        _largest_share(moves, offsets.std(axis=0)),
        _largest_share(moves @ probe.forecast_rows.T, probe.forecasts[solved].std(axis=0)),
    )
    gaps = -errors @ probe.residual - np.sum(errors * weights, axis=1) / 2
    divergence = max(0.0, float(np.logaddexp.reduce(gaps) - np.log(len(gaps)) - gaps.mean()))
    failed = int((~solved).sum())
    holds = correction < _MOST_MOVED and divergence < _MOST_DIVERGENCE and failed <= _MOST_FAILED * len(offsets)
    return LaplaceCheck(holds, correction, divergence, float(np.sqrt(np.mean(errors**2))), len(offsets), failed)
