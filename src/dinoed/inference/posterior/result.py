"""A posterior, as `infer` returns it."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from dinoed.arrays import Array
from dinoed.inference.laplace.posterior import Posterior
from dinoed.inference.mcmc.outcome import Outcome
from dinoed.inference.posterior.check import LaplaceCheck
from dinoed.inference.posterior.fit import Fit
from dinoed.inference.posterior.forecasts import ForecastUpdate
from dinoed.models.sensing.listing import listed
from dinoed.models.sensing.sensors import Sensors
from dinoed.problems.problem import Problem

_SURROGATE_ERROR = 0.5  # in noise standard deviations


@dataclass(frozen=True, eq=False)
class Inference:
    """`fields` holds map, posterior_std, prior_std and samples, and from MCMC posterior_mean.

    `measurements` have the noise that was used. `posterior` and `fit` are Laplace's, whatever the method.
    """

    problem: Problem
    measurements: Sensors
    posterior: Posterior
    fit: Fit
    fields: dict[str, Array]
    noise_std: Array
    evaluator: str  # "fem" or "surrogate"
    support: LaplaceCheck | Outcome  # what the method has to show for itself
    forecasts: tuple[ForecastUpdate, ...] = ()
    surrogate_error: float | None = None  # against the PDE at the MAP point, in noise standard deviations

    @property
    def chains(self) -> Outcome | None:
        return self.support if isinstance(self.support, Outcome) else None

    @property
    def status(self) -> str:
        """Whether to trust it, in a sentence or two."""
        return self.support.diagnostics.status if isinstance(self.support, Outcome) else self.support.status

    @property
    def warnings(self) -> list[str]:
        found = [*self.problem.warnings, *self.measurements.warnings, *self.fit.warnings]
        if self.surrogate_error is not None and self.surrogate_error > _SURROGATE_ERROR:
            found.append(
                f"At the MAP point the surrogate is off the PDE by {self.surrogate_error:.1f} noise standard "
                "deviations. Use evaluator=fem."
            )
        found += self.support.diagnostics.warnings if isinstance(self.support, Outcome) else self.support.warnings
        if heavy := [update.forecast.name for update in self.forecasts if update.after.heavy_tailed]:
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
            "method": "mcmc" if self.chains else "laplace",
            "evaluator": self.evaluator,
            "noise_std": self.noise_std.tolist(),
        }
        checked = {} if self.surrogate_error is None else {"surrogate_error_in_noise_std": self.surrogate_error}
        support = self.support
        diagnostics = support.diagnostics.as_json() if isinstance(support, Outcome) else asdict(support)
        added = {
            "diagnostics": diagnostics | {"status": self.status},
            "forecasts": {update.forecast.name: update.as_json() for update in self.forecasts},
            "warnings": self.warnings,
        }
        return header | self.fit.as_json() | checked | added
