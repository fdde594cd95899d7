"""Whether Laplace's approximation can stand for the posterior of some measurements."""

from dinoed.arrays import Array, Indices
from dinoed.inference.laplace.evaluators import PDEEvaluator
from dinoed.inference.mcmc.modes import descend, distinct
from dinoed.inference.mcmc.target import Data, ExactMisfit
from dinoed.inference.posterior.check import check_laplace
from dinoed.inference.posterior.fit import fit_posterior
from dinoed.models.sensing.noise import Noise
from dinoed.problems.problem import Problem
from dinoed.surrogate.samples.tally import Tally

_STARTS = 8  # of the search for a second mode


def why_laplace_fails(
    problem: Problem, tally: Tally, readings: Indices, values: Array, noise: Noise, seed: int
) -> str | None:
    """The fault of Laplace's posterior, as the rest of a sentence about it, or None if none is found.

    The model must have derivatives, and `noise` is that of the measurements, in their order. Every solve goes on the
    tally before it is made, so a limit ends the test with `LimitReachedError`.
    """
    data = Data(values, noise, readings, None)
    evaluator = PDEEvaluator(data.model(problem), problem.prior, None, tally)
    posterior, _ = fit_posterior(evaluator, readings, values, noise)
    if not check_laplace(problem, data, posterior, None, seed, tally).holds:
        return "does not hold, since the model is too far from linear over it"
    optima = [descend(problem, data, seed, start, tally).optimum for start in range(_STARTS)]
    modes, _ = distinct(ExactMisfit(problem, data, tally), [each for each in optima if each and each.converged])
    return "misses a second mode" if len(modes) > 1 else None
