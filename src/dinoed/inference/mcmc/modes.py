"""The posterior's modes, by Gauss–Newton from widely scattered starts."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from dinoed.arrays import Array
from dinoed.errors import SolveError
from dinoed.inference.mcmc.target import Data, Solved, Target
from dinoed.models.priors.protocol import Prior
from dinoed.problems.problem import Problem

_STEPS, _HALVINGS = 60, 12
_TOLERANCE = 0.05  # in posterior standard deviations
_NEGLIGIBLE = 15.0  # nats of Laplace's estimate of a mode's mass, below the heaviest
_BARRIER = 1.0  # nats


@dataclass(frozen=True, eq=False)
class Optimum:
    """The end of a descent."""

    shift: Array
    dual: Array  # C⁻¹ shift
    cost: float  # the negative log posterior
    log_mass: float  # by Laplace's approximation, up to a constant


class Linearisation:
    """The Gaussian posterior of the model linearised with these whitened `rows` (k, n)."""

    def __init__(self, prior: Prior, rows: Array) -> None:
        self.prior, self.rows = prior, rows
        self.spread = prior.covariance(rows.T).T
        gram = self.spread @ rows.T
        if not np.isfinite(gram).all():
            raise SolveError("the Jacobian is too large")
        eigenvalues, self._axes = linalg.eigh(gram)
        self.eigenvalues = np.maximum(eigenvalues, 0.0)

    def weights(self, innovation: Array) -> Array:
        """(J C Jᵀ + I)⁻¹ · innovation."""
        return self._axes @ (innovation @ self._axes / (1 + self.eigenvalues))

    def fluctuation(self, rng: np.random.Generator) -> Array:
        draw = self.prior.fluctuations(rng, 1)[:, 0]
        return draw - self.weights(self.rows @ draw + rng.standard_normal(len(self.rows))) @ self.spread


def _cost(solved: Solved, pair: Array) -> float:
    """A pair (2, n) is a shift and its dual."""
    return solved.misfit + pair[0] @ pair[1] / 2


def _backtrack(target: Target, pair: Array, step: Array, cost: float, decrement: float) -> tuple[Array, Solved] | None:
    for share in 0.5 ** np.arange(_HALVINGS):
        trial = pair + share * step
        with suppress(SolveError):
            solved = target.solve(trial[0])
            if _cost(solved, trial) < cost - 0.1 * share * decrement:
                return trial, solved
    return None


def _descend(target: Target, pair: Array) -> Optimum:
    solved = target.solve(pair[0])
    for _ in range(_STEPS):
        linear = Linearisation(target.prior, target.rows(solved))
        weights = linear.weights(linear.rows @ pair[0] - solved.residual)
        step = np.stack([weights @ linear.spread, weights @ linear.rows]) - pair
        decrement = step[0] @ step[1] + np.sum((linear.rows @ step[0]) ** 2)
        if decrement < _TOLERANCE**2:
            break
        if (better := _backtrack(target, pair, step, _cost(solved, pair), decrement)) is None:
            break
        pair, solved = better
    cost = _cost(solved, pair)
    return Optimum(pair[0], pair[1], cost, -cost - np.log1p(linear.eigenvalues).sum() / 2)


def descend(problem: Problem, data: Data, seed: int, number: int) -> tuple[Optimum | None, int]:
    """The optimum from start `number`, if it can be solved, and the solves that this took.

    The starts are pairs of opposite prior draws, every second pair at twice the prior's spread.
    """
    target, prior = Target(problem, data), problem.prior
    draw = prior.fluctuations(np.random.default_rng([seed, 21, number // 2]), 1)
    pair = np.hstack([draw, prior.precision(draw)]).T * (1, -1, 2, -2)[number % 4]
    for share in (1.0, 0.5, 0.25, 0.0):
        with suppress(SolveError), np.errstate(all="ignore"):
            return _descend(target, share * pair), target.solves
    return None, target.solves


def _joined(target: Target, first: Optimum, second: Optimum) -> bool:
    """Whether the straight path between them has no barrier."""
    ends = np.array([[first.shift, first.dual], [second.shift, second.dual]])
    for share in (0.5, 0.25, 0.75):
        pair = ends[0] + share * (ends[1] - ends[0])
        try:
            if _cost(target.solve(pair[0]), pair) > max(first.cost, second.cost) + _BARRIER:
                return False
        except SolveError:
            return False
    return True


def distinct(target: Target, optima: list[Optimum]) -> tuple[list[Optimum], list[int]]:
    """The modes that may hold some mass, and how many of the descents ended at each. The highest comes first."""
    modes: list[Optimum] = []
    hits: list[int] = []
    heaviest = max(optimum.log_mass for optimum in optima)
    for optimum in sorted(optima, key=lambda optimum: optimum.cost):
        if optimum.log_mass < heaviest - _NEGLIGIBLE:
            continue
        same = next((at for at, mode in enumerate(modes) if _joined(target, mode, optimum)), None)
        if same is None:
            modes.append(optimum)
            hits.append(1)
        else:
            hits[same] += 1
    return modes, hits
