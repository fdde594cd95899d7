"""The Laplace posterior of one set of measurements."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.inference.laplace.evaluators import Evaluator
from dinoed.inference.laplace.map_point import find_map
from dinoed.inference.laplace.posterior import Posterior, criteria
from dinoed.inference.mcmc.modes import Optimum
from dinoed.models.sensing.noise import Noise

_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Fit:
    """How the posterior fits its measurements. `predicted` is in their order."""

    eigenvalues: list[float]
    criteria: dict[str, float]
    map_prior_norm_squared: float
    predicted: list[float]
    misfit_squared: float
    converged: bool
    steps: int

    @property
    def chi_squared(self) -> float:
        """If the model is linear, it has one degree of freedom per measurement."""
        return self.misfit_squared + self.map_prior_norm_squared

    @property
    def warnings(self) -> list[str]:
        found, count = [], len(self.predicted)
        if not self.converged:
            found.append(f"The MAP solve did not converge in {self.steps} steps; this is its last iterate.")
        total = self.chi_squared
        if total > count + 5 * np.sqrt(2 * count) + 10:
            found.append(
                f"The measurements are very unlikely under this model, prior and noise (χ² = {total:.0f} for "
                f"{count} values). Check their units, the prior and noise.std."
            )
        return found

    def as_json(self) -> dict[str, Any]:
        values = asdict(self)
        return values.pop("criteria") | values | {"warnings": self.warnings}


Fitted = tuple[Posterior, Fit]


def fit_posterior(
    evaluator: Evaluator, readings: Indices, values: Array, noise: Noise, mode: Optimum | None = None
) -> Fitted:
    """`noise` is that of the measurements, in their order. The descent starts at `mode`, or at the prior's mean."""
    whitener, tensor = noise.whitener(np.arange(len(readings))), evaluator.tensor
    start = tensor(np.array([[mode.shift, mode.dual]])) if mode else None
    found = find_map(evaluator, tensor(readings[None]), tensor(values[None]), tensor(whitener[None]), _TOLERANCE, start)
    predicted = found.values[0].cpu().numpy()
    if not np.isfinite(predicted).all():
        raise DinoedError("The model cannot be solved at the prior's mean. Check it with `dinoed check`.")
    posterior = Posterior.of_case(evaluator, found, 0)
    return posterior, Fit(
        eigenvalues=posterior.eigenvalues.tolist(),
        criteria={name: float(value[0]) for name, value in criteria(evaluator, found).items()},
        map_prior_norm_squared=float(found.norm_squared[0]),
        predicted=predicted.tolist(),
        misfit_squared=float(((whitener @ (values - predicted)) ** 2).sum()),
        converged=bool(found.converged[0]),
        steps=int(found.steps[0]),
    )
