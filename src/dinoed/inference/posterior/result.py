"""A posterior, as `infer` returns it."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from dinoed.arrays import Array
from dinoed.inference.laplace.posterior import Posterior
from dinoed.inference.mcmc.outcome import Diagnostics, Outcome
from dinoed.inference.particles.populations import Agreement, Populations
from dinoed.inference.posterior.check import LaplaceCheck
from dinoed.inference.posterior.fit import Fit
from dinoed.inference.posterior.forecasts import ForecastUpdate
from dinoed.models.sensing.listing import listed
from dinoed.models.sensing.sensors import Sensors
from dinoed.problems.problem import Problem

_SURROGATE_ERROR = 0.5  # in noise standard deviations


@dataclass(frozen=True, eq=False)
class Inference:
    """Readings and parameters are in their own units, except inside `posterior`, `fit` and `support`.

    `fields` holds posterior_std, prior_std and samples; map unless it is by particles; and posterior_mean unless it is
    by Laplace. `measurements` have the noise that was used. `posterior` and `fit` are Laplace's, also with MCMC.
    """

    problem: Problem
    measurements: Sensors
    posterior: Posterior | None
    fit: Fit | None
    fields: dict[str, Array]
    noise_std: Array
    predicted: Array  # the measured readings at the MAP point; by particles, their posterior mean
    evaluator: str  # "fem" or "surrogate"
    support: LaplaceCheck | Outcome | Populations  # what the method has to show for itself
    forecasts: tuple[ForecastUpdate, ...] = ()
    parameters: tuple[ForecastUpdate, ...] = ()  # the named scalars
    draws: dict[str, Array] = field(default_factory=dict)  # of those, equally weighted
    surrogate_error: float | None = None  # against the PDE at the MAP point, in noise standard deviations

    @property
    def chains(self) -> Outcome | None:
        return self.support if isinstance(self.support, Outcome) else None

    @property
    def particles(self) -> Populations | None:
        return self.support if isinstance(self.support, Populations) else None

    @property
    def method(self) -> str:
        return "mcmc" if self.chains else "particles" if self.particles else "laplace"

    @property
    def diagnostics(self) -> LaplaceCheck | Diagnostics | Agreement:
        return self.support if isinstance(self.support, LaplaceCheck) else self.support.diagnostics

    @property
    def status(self) -> str:
        """Whether to trust it, in a sentence or two."""
        return self.diagnostics.status

    @property
    def warnings(self) -> list[str]:
        found = [*self.problem.warnings, *self.measurements.warnings, *(self.fit.warnings if self.fit else ())]
        if self.surrogate_error is not None and self.surrogate_error > _SURROGATE_ERROR:
            found.append(
                f"At the MAP point the surrogate differs from the model by {self.surrogate_error:.1f} noise standard "
                "deviations. Use evaluator=fem."
            )
        found += self.diagnostics.warnings
        if heavy := [each.forecast.name for each in (*self.parameters, *self.forecasts) if each.after.heavy_tailed]:
            found.append(
                f"Rare draws decide the mean and standard deviation of {listed(heavy)}, which may be further off "
                "than the Monte Carlo error says. Use the quantiles."
            )
        return list(dict.fromkeys(found))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of posterior.json."""
        header = {
            "problem": self.problem.description,
            "method": self.method,
            "evaluator": self.evaluator,
            "noise_std": self.noise_std.tolist(),
        }
        checked = {} if self.surrogate_error is None else {"surrogate_error_in_noise_std": self.surrogate_error}
        found = self.diagnostics
        diagnostics = found.as_json() if isinstance(found, Diagnostics) else asdict(found)
        added = {
            "predicted": self.predicted.tolist(),
            "diagnostics": diagnostics | {"status": self.status},
            "parameters": {update.forecast.name: update.as_json() for update in self.parameters},
            "forecasts": {update.forecast.name: update.as_json() for update in self.forecasts},
            "warnings": self.warnings,
        }
        return header | (self.fit.as_json() if self.fit else {}) | checked | added
