"""The posterior's modes, by Gauss–Newton from widely scattered starts."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from dinoed.arrays import Array
from dinoed.errors import SolveError
from dinoed.inference.criteria.registry import CRITERIA
from dinoed.inference.laplace.evaluators import PDEEvaluator
from dinoed.inference.laplace.map_point import find_map
from dinoed.inference.laplace.posterior import criteria
from dinoed.inference.mcmc.target import Data, ExactMisfit
from dinoed.models.priors.protocol import Prior
from dinoed.problems.problem import Problem
from dinoed.surrogate.samples.tally import Tally

_TOLERANCE = 0.05  # in posterior standard deviations
_NEGLIGIBLE = 15.0  # nats of Laplace's estimate of a mode's mass, below the heaviest
_APART = 2.0  # standard deviations: two like Gaussians that are nearer have one peak together


@dataclass(frozen=True, eq=False)
class Optimum:
    """The end of a descent."""

    shift: Array
    dual: Array  # C⁻¹ shift
    cost: float  # the negative log posterior
    log_mass: float  # by Laplace's approximation, up to a constant
    converged: bool  # to within `_TOLERANCE`
    steps: int


class Descent(NamedTuple):
    optimum: Optimum | None  # None if the model cannot be solved there
    solves: int


class LocalFit:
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


def descend(problem: Problem, data: Data, seed: int, number: int, tally: Tally | None = None) -> Descent:
    """From start `number`. The starts are pairs of opposite prior draws, every second pair at twice the spread."""
    target, prior = ExactMisfit(problem, data, tally), problem.prior
    evaluator, before = PDEEvaluator(data.model(problem), prior, None, target.tally), target.tally.solves
    whitener = data.noise.whitener(np.arange(len(data.values)))
    outputs, values, whitened = (evaluator.tensor(each[None]) for each in (data.outputs, data.values, whitener))
    draw = prior.fluctuations(np.random.default_rng([seed, 21, number // 2]), 1)
    start = np.hstack([draw, prior.precision(draw)]).T * (1, -1, 2, -2)[number % 4]
    for share in (1.0, 0.5, 0.25, 0.0):
        with suppress(SolveError), np.errstate(all="ignore"):
            found = find_map(evaluator, outputs, values, whitened, _TOLERANCE, evaluator.tensor(share * start[None]))
            shift, dual = found.points[0].numpy(), found.duals[0].numpy()
            cost = target.solve(shift).misfit + float(found.norm_squared) / 2
            if np.isfinite(log_mass := -cost - float(criteria(evaluator, found, [CRITERIA["D"]])["D"][0]) / 2):
                optimum = Optimum(shift, dual, cost, log_mass, bool(found.converged), int(found.steps))
                return Descent(optimum, target.tally.solves - before)
    return Descent(None, target.tally.solves - before)


def _same(target: ExactMisfit, first: Optimum, second: Optimum) -> bool:
    """Whether each lies in the bulk of the other's Laplace approximation.

    Nothing less shows that a chain can pass between them. Warm-up joins the modes between which chains do pass.
    """
    gap = second.shift - first.shift
    room = _APART**2 - gap @ (second.dual - first.dual)
    try:
        return room > 0 and all(
            np.sum(target.tangent(target.solve(end.shift), gap) ** 2) < room for end in (first, second)
        )
    except SolveError:
        return False


def distinct(target: ExactMisfit, optima: list[Optimum]) -> tuple[list[Optimum], list[int]]:
    """The modes that may hold some mass, and how many of the descents ended at each. The heaviest comes first."""
    modes: list[Optimum] = []
    hits: list[int] = []
    for optimum in sorted(optima, key=lambda optimum: -optimum.log_mass):
        if modes and optimum.log_mass < modes[0].log_mass - _NEGLIGIBLE:
            break
        same = next((at for at, mode in enumerate(modes) if _same(target, mode, optimum)), None)
        if same is None:
            modes.append(optimum)
            hits.append(1)
        else:
            hits[same] += 1
    return modes, hits
