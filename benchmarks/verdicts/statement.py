"""A case as a user would put it to dinoed: a problem, perhaps a surrogate, and the options of the design."""

from typing import Any

import numpy as np

import dinoed
from benchmarks.small_problems import complex_step, fitted_surrogate, one_layer_surrogate
from benchmarks.verdicts.case import GOOD, METHODS, POOR, SURROGATES, WRONG, Case
from benchmarks.verdicts.marginals import Normal

# The judge's own settings are the defaults. These only spare the search and the report some time.
OPTIONS = {"inner": 4096, "race_samples": 1024, "samples": 64, "random_designs": 0, "eig_outer": 0}


class Simulator:
    """The case's function with its scatter and its failures, as a model with derivatives or as a black box."""

    def __init__(self, case: Case) -> None:
        self._case, self._rng = case, np.random.default_rng(case.task.seed)

    def _fails(self, parameters: np.ndarray) -> np.ndarray:
        """Failures at random depend on the parameters' late digits, so the same run always fails again."""
        at_random = (0.5 + 1e7 * parameters.sum(axis=-1)) % 1 < self._case.failure_rate
        return at_random | self._case.fails_in(parameters) if self._case.fails_in else at_random

    def _scattered(self, outputs: np.ndarray) -> np.ndarray:
        outputs = outputs.copy()
        if np.any(self._case.scatter):
            readings = outputs[..., : len(self._case.noise)]
            readings += self._case.scatter * self._rng.standard_normal(readings.shape)
        return outputs

    def solve(self, parameter: np.ndarray) -> dinoed.DenseSolution:
        case = self._case
        if self._fails(parameter):
            raise dinoed.SolveError("The simulator did not converge.")
        if case.matrix is not None:
            return dinoed.DenseSolution(case.function(parameter), case.matrix)
        values, jacobian = complex_step(case.function, parameter)
        return dinoed.DenseSolution(self._scattered(values), jacobian)

    def values(self, unknowns: np.ndarray | dict[str, np.ndarray]) -> np.ndarray:
        """Return the outputs for a batch of draws, with NaN for a failed run."""
        parameters = np.column_stack(list(unknowns.values())) if isinstance(unknowns, dict) else unknowns
        return np.where(self._fails(parameters)[..., None], np.nan, self._scattered(self._case.function(parameters)))


def _prior(case: Case) -> tuple[dinoed.Prior, list[str]]:
    """Return the prior, and the names in it that `A_goal` aims at. A Gaussian one has names only for that."""
    variances = case.prior_stds**2
    if case.task.criterion != "A_goal" and all(isinstance(marginal, Normal) for marginal in case.marginals):
        return dinoed.GaussianPrior(0 * variances, variances), []
    if case.matrix is not None:
        parts = {"wanted": variances[: case.goal], "others": variances[case.goal :]}
        priors = {name: dinoed.GaussianPrior(0 * part, part) for name, part in parts.items()}
        return dinoed.Parameters(priors), ["wanted"]
    scalars = {f"m{at}": marginal.distribution for at, marginal in enumerate(case.marginals)}
    return dinoed.Parameters(scalars), list(scalars)[: case.goal]


def _problem(case: Case, prior: dinoed.Prior) -> dinoed.Problem:
    places = np.arange(len(case.noise), dtype=float)[:, None] if case.places is None else case.places
    sensors, forecasts = dinoed.Sensors(places, noise=case.noise), ["f"] * case.task.has_forecast
    simulator = Simulator(case)
    if case.task.has_derivatives:
        return dinoed.Problem.from_model(simulator, prior, sensors, forecasts=forecasts)
    return dinoed.Problem.from_function(simulator.values, prior, sensors, vectorized=True, forecasts=forecasts)


def _linear_surrogate(case: Case, problem: dinoed.Problem, error: float, wrong: int | None) -> dinoed.Surrogate:
    """Return the case's matrix with a relative `error` in each row. The row `wrong` is shuffled."""
    stds, rng, gentle = case.prior_stds, np.random.default_rng(0), 1e-4  # tanh is linear at so small a slope
    spread = np.linalg.norm(case.matrix * stds, axis=1)
    head = (case.matrix * stds).T / spread
    head += error * rng.standard_normal(head.shape) / len(stds) ** 0.5
    if wrong is not None:
        head[:, wrong] = -np.roll(head[:, wrong], 1)
    layer = gentle * np.eye(len(stds)), np.zeros(len(stds))
    return one_layer_surrogate(problem, layer, head / gentle, np.zeros(len(spread)), spread, stds)


def _surrogate(case: Case, problem: dinoed.Problem, useful: int) -> dinoed.Surrogate | None:
    proposer = case.task.proposer
    if proposer not in SURROGATES:
        return None
    wrong = (-1 if case.task.has_forecast else useful) if proposer == WRONG else None
    if case.matrix is not None:
        return _linear_surrogate(case, problem, 0.3 if proposer == POOR else 0.002, wrong)
    return fitted_surrogate(problem, case.of_scores, 4096 if proposer in (GOOD, WRONG) else 8, wrong)


def arguments_of(case: Case, useful: int) -> dict[str, Any]:
    """Return the arguments of `dinoed.design`. A partly wrong surrogate errs in the forecast, or else at `useful`."""
    task, (prior, goal) = case.task, _prior(case)
    problem = _problem(case, prior)
    arguments = OPTIONS | {"problem": problem, "surrogate": _surrogate(case, problem, useful), "seed": task.seed}
    arguments |= {"criterion": task.criterion, "budget": case.budget + sum(case.later_stages)}
    if task.criterion == "A_goal":
        arguments["goal"] = {"parameters": goal}
    if task.has_forecast:
        arguments["forecast"] = "f"
    if task.proposer in METHODS:
        arguments["method"] = task.proposer
    if case.installed:
        arguments["installed"] = list(case.installed)
    if case.measured:
        arguments["measurements"] = problem.candidates.points[list(case.measured)], list(case.measured.values())
    if case.later_stages:
        arguments["stages"] = 1 + len(case.later_stages)
    return arguments
