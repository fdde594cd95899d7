"""What the report's pictures show of the unknowns: their standard deviations, and one posterior."""

import numpy as np

from dinoed.arrays import Array
from dinoed.inference.laplace.posterior import score
from dinoed.inference.posterior.variance import std_fields
from dinoed.placement.ensemble import table_unknowns
from dinoed.placement.results import ForecastSpread
from dinoed.placement.scoring.estimator import Estimator
from dinoed.placement.scoring.sampled import SampledScorer
from dinoed.placement.scoring.setup import Setup

_PICTURED = 32  # samples behind the picture of the standard deviation
_DRAWS = 1024  # of a posterior


def _variance_reduction(setup: Setup, design: list[int]) -> Array:
    """The mean drop in the pointwise variance, by Laplace's approximation."""
    simulation, channels = setup.simulation, setup.simulation.channels_of([design])
    if setup.model and (count := setup.model.scored([design])):
        return np.nanmean(setup.model.tables([design], count)[0]["reduction"], axis=0, dtype=float)
    if setup.predictor and setup.uses_surrogate:
        data = simulation.search_data[:_PICTURED]
        scores = score(setup.predictor.exact, simulation.channels.noise, channels, data, details=True)
        return np.nanmean(scores.details["reduction"][:, 0], axis=0)
    method = simulation.best_linear
    return simulation.linearised[method].variance_reduction(channels[0], simulation.models[method].vectors)


def deviations(
    setup: Setup, design: list[int], parameters: dict[str, ForecastSpread], removed: float
) -> dict[str, Array]:
    """prior_std and the expected posterior_std, in own units. `removed` is the share of the variance that holds."""
    simulation, reduction = setup.simulation, _variance_reduction(setup, design)
    if setup.table:  # the runs' covariance overstates what is learnt, so its drop is scaled to the validated one
        variance, weights = table_unknowns(simulation.problem).values.var(axis=0, ddof=1), simulation.request.weight
        claimed = float(weights.diagonal() @ reduction) / float(weights.diagonal() @ variance)
        left = variance - reduction * (min(1.0, removed / claimed) if claimed > 0 else 0.0)
        fields = {"prior_std": np.sqrt(variance), "posterior_std": np.sqrt(np.maximum(left, 0.0))}
    else:
        fields = std_fields(simulation.source.space, reduction)
    for scalar in simulation.scalars:
        for field in fields.values():
            field[scalar.place] *= np.sqrt(scalar.variance)
    for name, place in setup.parameters.items():
        fields["posterior_std"][place] = parameters[name].std_after
    return fields


def example_posterior(setup: Setup, estimator: Estimator, design: list[int]) -> dict[str, Array]:
    """Draws of the named scalars, given what the design would read of one simulated truth."""
    if not (scalars := setup.simulation.scalars) or (estimator.kind == "laplace" and not setup.predictor):
        return {}
    stage = (estimator if estimator.kind == "sampling" else setup.forecasting).quick.main
    assert isinstance(stage.scorer, SampledScorer)
    points = stage.scorer.example(design, stage.count(0, [design]), _DRAWS).astype(float)
    return {scalar.name: scalar.value(points[:, number]) for number, scalar in enumerate(scalars)}
