"""What the report's pictures show of the unknowns: their standard deviations, and one posterior."""

from contextlib import suppress

import numpy as np

from dinoed.arrays import Array
from dinoed.inference.laplace.posterior import score
from dinoed.placement.results import ForecastSpread
from dinoed.placement.scoring.evidence import Evidence
from dinoed.placement.scoring.scoring import Scoring
from dinoed.placement.search.constraints import SensorSet
from dinoed.placement.simulation.simulation import Simulation
from dinoed.surrogate.samples.tally import LimitReachedError

_PICTURED = 32  # samples behind the picture of the standard deviation
_DRAWS = 1024  # of a posterior


def _by_ensemble(simulation: Simulation, design: SensorSet, removed: float) -> Array:
    """The covariance of runs overstates what is learnt, so the new sensors' drop is scaled to the one that holds."""
    linear, vectors = simulation.linearised["ensemble"], simulation.models["ensemble"].vectors
    variance, weights = np.square(vectors).sum(axis=1), simulation.request.weight.diagonal()
    before, after = (
        variance - linear.variance_reduction(simulation.channels_of(each), vectors) for each in ([], design)
    )
    claimed = float(weights @ (before - after)) / max(float(weights @ before), 1e-300)
    left = before - (before - after) * (min(1.0, removed / claimed) if claimed > 0 else 0.0)
    return simulation.belief.variance_before() * np.divide(left, variance, out=np.ones(len(left)), where=variance > 0)


def _variance_left(evidence: Evidence, design: SensorSet, removed: float) -> Array:
    """The mean pointwise variance, by a Gaussian approximation."""
    simulation, model, steadier = evidence.simulation, evidence.model, evidence.steadier
    channels, method = simulation.channels_of(design), simulation.closest
    if model and (count := model.maps.scored([design])):
        reduction = np.nanmean(model.maps.tables([design], count)[0]["reduction"], axis=0, dtype=float)
    elif steadier:
        data = simulation.search_data[:_PICTURED]
        scores = score(steadier.exact, simulation.channels.noise, channels[None], data, details=True)
        reduction = np.nanmean(scores.details["reduction"][:, 0], axis=0)
    elif method == "ensemble":
        return _by_ensemble(simulation, design, removed)
    else:
        reduction = simulation.linearised[method].variance_reduction(channels, simulation.models[method].vectors)
    return simulation.belief.prior_variance() - reduction


def deviations(
    evidence: Evidence, design: SensorSet, parameters: dict[str, ForecastSpread], removed: float
) -> dict[str, Array]:
    """prior_std and the expected posterior_std, in own units. `removed` is the share of the variance that holds."""
    simulation, left = evidence.simulation, _variance_left(evidence, design, removed)
    fields = {"prior_std": np.sqrt(simulation.belief.prior_variance()), "posterior_std": np.sqrt(np.maximum(left, 0.0))}
    for scalar in simulation.request.scalars:
        for field in fields.values():
            field[scalar.place] *= np.sqrt(scalar.variance)
    for name, place in simulation.parameters.items():
        fields["posterior_std"][place] = parameters[name].std_after
    return fields


def example_posterior(scoring: Scoring, design: SensorSet) -> dict[str, Array]:
    """Draws of the named scalars, given what the design would read of one simulated truth."""
    with suppress(LimitReachedError):
        if (scalars := scoring.request.scalars) and (points := scoring.example(design, _DRAWS)) is not None:
            return {scalar.name: scalar.value(points[:, number].astype(float)) for number, scalar in enumerate(scalars)}
    return {}
