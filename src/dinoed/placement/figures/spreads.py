"""What a design leaves of the variance of each forecast and of each named parameter."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dinoed.arrays import Indices
from dinoed.placement.comparison import RESOLUTION
from dinoed.placement.results import ForecastSpread
from dinoed.placement.scoring.scoring import Scoring
from dinoed.placement.search.constraints import SensorSet
from dinoed.placement.simulation.simulation import Simulation, parameter_name
from dinoed.surrogate.samples.tally import LimitReachedError


def _first_order(simulation: Simulation, design: SensorSet, variance: Callable[[Indices], float]) -> ForecastSpread:
    """`variance` is what some channels leave, by one linear model."""
    prior, before, after = map(
        variance, (np.empty(0, np.intp), simulation.channels_of([]), simulation.channels_of(design))
    )
    left = min(1.0, after / before) if before > 0 else np.nan
    return ForecastSpread(prior**0.5, before**0.5, after**0.5, left, 0.0, left, "first_order")


def _spread(
    scoring: Scoring, design: SensorSet, name: str, first_order: ForecastSpread, precision: float, unit: float = 1.0
) -> ForecastSpread:
    """Of a quantity whose variances count in this `unit`: sampled where it can be, and else to first order."""
    try:
        tracked = scoring.followed(design, name, precision)
    except LimitReachedError:
        tracked = None
    if tracked is None:
        return first_order
    removed, shares, doubt = tracked
    left, before = float(np.clip(1 - removed.value, 0, 1)), unit * float(np.nan_to_num(shares.before))
    return replace(
        first_order,
        prior_std=(unit * shares.total if scoring.request.constraints.installed else before) ** 0.5,
        std_before=before**0.5,
        std_after=float(np.nan_to_num(left) * before) ** 0.5,
        variance_left=left,
        standard_error=removed.standard_error,
        estimator="sampling",
        doubt=doubt,
    )


def forecast_spreads(scoring: Scoring, design: SensorSet) -> dict[str, ForecastSpread]:
    simulation, watched, spreads = scoring.simulation, scoring.request.watched, {}
    # After measurements, only a surrogate or a Jacobian knows a forecast under the prior.
    lacks_prior = bool(len(simulation.belief.taken_in(simulation.channels))) and scoring.evidence.predictor is None
    for number, forecast in enumerate(watched.forecasts):
        first_order = _first_order(simulation, design, partial(simulation.first_order_variance, number))
        precision = np.inf if number == watched.aim else RESOLUTION  # the aim has had its samples, for the promise
        spread = _spread(scoring, design, simulation.forecast_name(number), first_order, precision)
        if lacks_prior and spread is not first_order:
            spread = replace(spread, prior_std=np.nan)
        spreads[forecast.name] = replace(spread, exceeds=forecast.exceeds)
    return spreads


def parameter_spreads(scoring: Scoring, design: SensorSet) -> dict[str, ForecastSpread]:
    """Of the named scalars, in their own units. They take no further samples."""
    simulation, spreads = scoring.simulation, {}
    method, units = simulation.simplest, {scalar.name: scalar.variance for scalar in scoring.request.scalars}

    def variance(name: str, channels: Indices) -> float:
        row = simulation.models[method].vectors[[simulation.parameters[name]]]
        total = float(np.square(row).sum()) if method == "ensemble" else 1.0
        drop = float(simulation.linearised[method].variance_reduction(channels, row)[0])
        return units.get(name, 1.0) * max(0.0, total - drop)

    for name in simulation.parameters:
        first_order = _first_order(simulation, design, partial(variance, name))
        spread = _spread(scoring, design, parameter_name(name), first_order, np.inf, units.get(name, 1.0))
        prior = units[name] ** 0.5 if name in units else first_order.prior_std  # which is known exactly
        spread = replace(spread, prior_std=prior)
        if not (scoring.request.constraints.installed or simulation.belief.failed_solves):
            spread = replace(
                spread, std_before=prior, std_after=prior * float(np.nan_to_num(spread.variance_left)) ** 0.5
            )
        spreads[name] = spread
    return spreads
