"""From measurements to the posterior's fields, by the PDE or by the surrogate."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.inference.evaluators import Evaluator, PDEEvaluator, SurrogateEvaluator
from dinoed.inference.laplace import Posterior
from dinoed.posterior.fit import Fit, fit_posterior
from dinoed.posterior.variance import std_fields
from dinoed.problems.limits import require_memory
from dinoed.problems.matching import as_readings, match_readings, measurement_noise, with_noise
from dinoed.problems.noise import NoiseSettings
from dinoed.problems.problem import Problem
from dinoed.readers.tables import FileSettings
from dinoed.samples.workspace import Workspace
from dinoed.sensing.sensors import Sensors
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.training.fitness import require_same_problem

_SURROGATE_ERROR = 0.5  # in noise standard deviations


@dataclass(frozen=True, eq=False)
class Inference:
    """`fields` holds map, posterior_std, prior_std and samples. `measurements` have the noise that was used."""

    problem: Problem
    measurements: Sensors
    posterior: Posterior
    fit: Fit
    fields: dict[str, Array]
    noise_std: Array
    evaluator: str  # "fem" or "surrogate"
    surrogate_error: float | None = None  # against the PDE at the MAP point, in noise standard deviations

    @property
    def warnings(self) -> list[str]:
        found = [*self.problem.warnings, *self.measurements.warnings, *self.fit.warnings]
        if self.surrogate_error is not None and self.surrogate_error > _SURROGATE_ERROR:
            found.append(
                f"At the MAP point the surrogate is off the PDE by {self.surrogate_error:.1f} noise standard "
                "deviations. Use evaluator=fem."
            )
        return list(dict.fromkeys(found))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of posterior.json."""
        header = {
            "problem": self.problem.description,
            "evaluator": self.evaluator,
            "noise_std": self.noise_std.tolist(),
        }
        checked = {} if self.surrogate_error is None else {"surrogate_error_in_noise_std": self.surrogate_error}
        return header | self.fit.as_json() | checked | {"warnings": self.warnings}


def _matched(problem: Problem, taken: Sensors, needed: bool) -> Indices | None:
    remedy = "Use evaluator=fem, which takes any point in the domain." if problem.movable else "Correct it."
    try:
        return match_readings(problem, taken, remedy)
    except DinoedError:
        if needed:
            raise
        return None


def infer(
    space: Workspace,
    measurements: Sensors,
    surrogate: Surrogate | None,
    noise_settings: NoiseSettings,
    files: FileSettings,
    samples: int,
    seed: int,
) -> Inference:
    """With no surrogate the PDE is used, and then the measurements may be anywhere in the domain, at any time."""
    problem, prior, values = space.problem, space.problem.prior, np.asarray(measurements.values, dtype=float)
    require_memory(80 * len(values) * (len(prior.mean) + len(values)), space.limits, "Use fewer measurements.")
    taken, anywhere = with_noise(problem, measurements, noise_settings), surrogate is None and problem.movable
    matched = _matched(problem, taken, needed=not anywhere)
    noise = measurement_noise(problem, taken, matched, noise_settings, files)

    outputs = np.arange(len(values)) if anywhere or matched is None else matched
    evaluator: Evaluator
    if surrogate:
        require_same_problem(surrogate, problem)
        evaluator = SurrogateEvaluator(surrogate, prior.mass)
    else:
        evaluator = PDEEvaluator(problem.require_model()(as_readings(taken)) if anywhere else problem.model, prior)
    posterior, fit = fit_posterior(evaluator, outputs, values, noise)

    fields = {"map": prior.mean + posterior.shift, **std_fields(space, posterior.variance_reduction)}
    if samples:
        fields["samples"] = posterior.sample(prior, np.random.default_rng([seed, 13]), samples)
    error = None
    if surrogate and problem.make_model:
        gap = problem.model.solve(fields["map"]).values[outputs] - fit.predicted
        error = float(np.sqrt(np.mean((gap / noise.std) ** 2)))
    return Inference(problem, taken, posterior, fit, fields, noise.std, "surrogate" if surrogate else "fem", error)
