"""The posterior given measurements, by the PDE or by the surrogate."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from dinoed.arrays import Array, Indices, digest
from dinoed.errors import DinoedError
from dinoed.inference.evaluators import Evaluator, PDEEvaluator, SurrogateEvaluator
from dinoed.inference.laplace import Posterior, criteria
from dinoed.inference.map_point import find_map
from dinoed.priors.variance import covariance_diagonal
from dinoed.problems.limits import require_memory
from dinoed.problems.noise import NoiseSettings, build_noise
from dinoed.readers.tables import FileSettings
from dinoed.samples.workspace import Workspace
from dinoed.sensing.noise import Noise
from dinoed.sensing.readings import Readings
from dinoed.sensing.sensors import Sensors
from dinoed.storage.archive import Archive
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.training.stages import require_same_problem

log = logging.getLogger(__name__)
_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Inference:
    """`summary` is the content of posterior.json. `fields` holds map, posterior_std, prior_std and samples."""

    summary: dict[str, Any]
    fields: dict[str, Array]
    measurements: Sensors


def prior_variance(space: Workspace, weight: Any = None) -> Array:
    """`covariance_diagonal` of the problem's prior, cached."""
    key = "pointwise" if weight is None else digest(weight.indptr, weight.indices, weight.data)
    entry = space.cached(
        f"variance-{key}", "field", lambda: Archive({"": covariance_diagonal(space.problem.prior, weight)}, {})
    )
    return entry.arrays[""]


def std_fields(space: Workspace, reduction: Array) -> dict[str, Array]:
    """The pointwise standard deviation, before and after this drop in the variance."""
    variance = prior_variance(space)
    return {"prior_std": np.sqrt(variance), "posterior_std": np.sqrt(np.maximum(variance - reduction, 0.0))}


def fit_posterior(
    evaluator: Evaluator, sensors: Indices, values: Array, noise: Noise
) -> tuple[Posterior, dict[str, Any]]:
    """The Laplace posterior and its summary. `noise` is that of the measurements, in their order."""
    whitener, tensor = noise.whitener(np.arange(len(sensors))), evaluator.tensor
    found = find_map(evaluator, tensor(sensors[None]), tensor(values[None]), tensor(whitener[None]), _TOLERANCE)
    predicted = found.values[0].cpu().numpy()
    if not np.isfinite(predicted).all():
        raise DinoedError("The model cannot be solved at the prior's mean. Check it with `dinoed check`.")
    posterior, norm = Posterior.of_case(evaluator, found, 0), float(found.norm_squared[0])
    misfit, warnings = float(((whitener @ (values - predicted)) ** 2).sum()), []
    if not found.converged[0]:
        warnings.append(f"The MAP solve did not converge in {int(found.steps[0])} steps; this is its last iterate.")
    if misfit + norm > len(values) + 5 * np.sqrt(2 * len(values)) + 10:  # χ² with k degrees of freedom, if linear
        warnings.append(
            f"The measurements are very unlikely under this model, prior and noise (χ² = {misfit + norm:.0f} for "
            f"{len(values)} values). Check their units, the prior and noise.std."
        )
    return posterior, {
        "eigenvalues": posterior.eigenvalues.tolist(),
        **{name: float(value[0]) for name, value in criteria(evaluator, found).items()},
        "map_prior_norm_squared": norm,
        "predicted": predicted.tolist(),
        "misfit_squared": misfit,
        "converged": bool(found.converged[0]),
        "steps": int(found.steps[0]),
        "warnings": warnings,
    }


def infer(
    space: Workspace,
    measurements: Sensors,
    surrogate: Surrogate | None,
    noise_settings: NoiseSettings,
    files: FileSettings,
    samples: int,
    seed: int,
) -> Inference:
    """With no surrogate the PDE is used, and then the measurements may be anywhere in the domain."""
    problem, prior, values = space.problem, space.problem.prior, np.asarray(measurements.values, dtype=float)
    require_memory(80 * len(values) * (len(prior.mean) + len(values)), space.limits, "Use fewer measurements.")
    anywhere = surrogate is None and problem.movable
    if problem.mesh and problem.movable:
        measurements.require_inside(problem.mesh)
    try:
        remedy = "Use evaluator=fem, which takes any point in the domain." if problem.movable else "Correct it."
        sensors = problem.candidates.match(measurements, remedy)
    except DinoedError:
        if not anywhere:
            raise
        noise = build_noise(measurements, noise_settings, files, problem.noise_std)
        if problem.candidates.noise is not None and measurements.noise is None and noise_settings == NoiseSettings():
            log.warning(
                "Not every measurement is at a candidate, so all get noise %g. Add a noise column.", noise.std[0]
            )
    else:
        noise = build_noise(problem.candidates, noise_settings, files, problem.noise_std, (sensors, measurements))
        own = measurements.noise if noise_settings.std is None else None
        if noise.matrix is None:
            noise = Noise(noise.std[sensors] if own is None else np.asarray(own, dtype=float))
        else:
            noise = Noise.from_matrix(noise.block(sensors, sensors), "With correlated noise, list each sensor once.")

    evaluator: Evaluator
    if surrogate:
        require_same_problem(surrogate, space)
        evaluator = SurrogateEvaluator(surrogate, prior.mass)
    elif anywhere and problem.make_model:
        evaluator, sensors = (
            PDEEvaluator(problem.make_model(Readings.of_rows(measurements)), prior),
            np.arange(len(values)),
        )
    else:
        evaluator = PDEEvaluator(problem.model, prior)
    posterior, summary = fit_posterior(evaluator, sensors, values, noise)
    if surrogate and problem.make_model:
        gap = problem.model.solve(prior.mean + posterior.shift).values[sensors] - summary["predicted"]
        summary["surrogate_error_in_noise_std"] = error = float(np.sqrt(np.mean((gap / noise.std) ** 2)))
        if error > 0.5:
            summary["warnings"].append(
                f"At the MAP point the surrogate is off the PDE by {error:.1f} noise standard deviations. "
                "Use evaluator=fem."
            )
    fields = {"map": prior.mean + posterior.shift, **std_fields(space, posterior.variance_reduction)}
    if samples:
        fields["samples"] = posterior.sample(prior, np.random.default_rng([seed, 13]), samples)
    header = {
        "problem": problem.description,
        "evaluator": "surrogate" if surrogate else "fem",
        "noise_std": noise.std.tolist(),
    }
    return Inference(header | summary, fields, measurements)
