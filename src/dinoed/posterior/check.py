"""A cheap check of Laplace's approximation: does the model stay linear over its draws?

At a draw, the true posterior's log density exceeds Laplace's by the linearised misfit less the true one, up to a
constant. The spread of that gap gives the Kullback–Leibler divergence. A distant second mode goes unseen.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import SolveError
from dinoed.inference.evaluators import SurrogateEvaluator
from dinoed.inference.laplace import Posterior
from dinoed.mcmc.target import Data, Target
from dinoed.problems.problem import Problem
from dinoed.surrogate.checkpoint import Surrogate

_PAIRS = 16
_LIMIT = 1.0  # nats
_MOST_FAILED = 0.1


@dataclass(frozen=True)
class LaplaceCheck:
    holds: bool
    divergence: float  # from the posterior, in nats
    draws: int
    failed_solves: int

    @property
    def status(self) -> str:
        found = f"{self.divergence:,.2g}" if self.divergence < 10 else f"{self.divergence:,.0f}"
        failed = f", of which {self.failed_solves} could not be solved" if self.failed_solves else ""
        evidence = f"it is about {found} nats from the posterior, by {self.draws} of its draws{failed}"
        if self.holds:
            return f"Laplace's approximation holds near the MAP point: {evidence}."
        return (
            f"Laplace's approximation does not hold here: {evidence}. Its samples, standard deviations and forecasts "
            "may be far off. Use inference.method=mcmc."
        )

    @property
    def warnings(self) -> list[str]:
        return [] if self.holds else [self.status]


def _by_pde(target: Target, centre: Array, offsets: Array) -> tuple[Array, Array]:
    """The whitened residuals (N, k) at centre + offsets: linearised, and true. NaN where a solve fails."""
    data = target.data
    linear, true = np.full((2, len(offsets), len(data.values)), np.nan)
    with suppress(SolveError):
        solved = target.solve(centre)
        linear = solved.residual + data.whiten(solved.solution.tangent(offsets.T)[data.outputs]).T
    for at, offset in enumerate(offsets):
        with suppress(SolveError):
            true[at] = target.solve(centre + offset).residual
    return linear, true


def _by_surrogate(
    problem: Problem, surrogate: Surrogate, data: Data, centre: Array, offsets: Array
) -> tuple[Array, Array]:
    evaluator, duals = SurrogateEvaluator(surrogate, problem.prior.mass), surrogate.input_basis.duals
    point, moves, outputs = map(evaluator.tensor, (centre[None] @ duals, offsets @ duals, data.outputs))
    values, rows = evaluator.linearise(point, outputs[None])
    linear, true = values + moves @ rows[0].T, evaluator.predict(point + moves, outputs)
    return data.whiten((linear.numpy() - data.values).T).T, data.whiten((true.numpy() - data.values).T).T


def check_laplace(
    problem: Problem, data: Data, posterior: Posterior, surrogate: Surrogate | None, seed: int
) -> LaplaceCheck:
    """By the PDE, if there is one."""
    prior, centre = problem.prior, posterior.shift
    offsets = posterior.sample(prior, np.random.default_rng([seed, 14]), _PAIRS) - prior.mean - centre
    offsets = np.concatenate([offsets, -offsets])
    if surrogate and problem.make_model is None:
        linear, true = _by_surrogate(problem, surrogate, data, centre, offsets)
    else:
        linear, true = _by_pde(Target(problem, data), centre, offsets)
    gaps = np.sum(linear**2 - true**2, axis=1) / 2
    solved = gaps[np.isfinite(gaps)]
    divergence = np.inf
    if len(solved):
        divergence = max(0.0, np.logaddexp.reduce(solved) - np.log(len(solved)) - solved.mean())
    failed = len(gaps) - len(solved)
    holds = divergence < _LIMIT and failed <= _MOST_FAILED * len(gaps)
    return LaplaceCheck(bool(holds), float(divergence), len(gaps), failed)
