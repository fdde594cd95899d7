"""What a design does for the forecasts, and whether a linearisation would have been enough."""

from dataclasses import replace

import numpy as np

from dinoed.arrays import Indices
from dinoed.inference.criteria.forecast import ForecastVariance
from dinoed.placement.study.contenders import Contenders
from dinoed.placement.study.results import Estimate, ForecastSpread, Linearisation
from dinoed.placement.study.sampling import Sampler, forecast_key
from dinoed.placement.study.setup import Setup

_PROMISE, _CHOICE = 0.1, 0.02  # the shares of the gain by which a promise may be off, and a design may fall short


def _first_order(setup: Setup, number: int, design: list[int]) -> ForecastSpread:
    """From the Jacobian at the mean."""
    scorer, forecast = setup.scorer, setup.scorer.request.watched.forecasts[number]
    criterion = ForecastVariance(int(scorer.simulation.channels.watched[number]), forecast.exceeds)
    stages = np.empty(0, np.intp), scorer.channels_of([[]])[0], scorer.channels_of([design])[0]
    linear = scorer.simulation.linearised["prior_mean"]
    prior, before, after = (max(0.0, -float(criterion.evaluate(linear.cases(channels))[0])) for channels in stages)
    left = after / before if before > 0 else np.nan
    return ForecastSpread(prior**0.5, before**0.5, after**0.5, left, 0.0, left, "first_order", forecast.exceeds)


def _variance(sampler: Sampler, key: str, channels: Indices) -> Estimate:
    """The expected posterior variance, corrected by the PDE where that has solved some of the draws."""
    if not len(channels):
        return Estimate(max(0.0, sampler.prior(key) + sampler.prior_correction(key)), 0.0)
    drop = Estimate.of(sampler.values(channels, key)).plus(Estimate.of(sampler.corrections(channels, key)))
    return Estimate(max(0.0, sampler.prior(key) - drop.value), drop.standard_error)


def _sampled(setup: Setup, sampler: Sampler, number: int, design: list[int]) -> ForecastSpread:
    key, (base, whole) = forecast_key(number), (setup.scorer.channels_of([each])[0] for each in ([], design))
    before, after = _variance(sampler, key, base), _variance(sampler, key, whole)
    scale = before.value if before.value > 0 else np.nan
    return replace(
        _first_order(setup, number, design),
        prior_std=_variance(sampler, key, base[:0]).value ** 0.5,
        std_before=before.value**0.5,
        std_after=after.value**0.5,
        variance_left=after.value / scale,
        standard_error=after.standard_error / scale,
        estimator="sampling",
        doubt=sampler.trust(whole, key).doubt,
    )


def forecast_spreads(setup: Setup, design: list[int]) -> dict[str, ForecastSpread]:
    """By sampling, unless the model is linear and the first order is exact."""
    forecasts, sampler = setup.scorer.request.watched.forecasts, setup.sampler
    exact = setup.scorer.simulation.is_linear and setup.scorer.estimator == "laplace"
    return {
        forecast.name: _first_order(setup, number, design)
        if sampler is None or exact
        else _sampled(setup, sampler, number, design)
        for number, forecast in enumerate(forecasts)
    }


def linearisation(setup: Setup, design: list[int], contenders: Contenders) -> Linearisation | None:
    """The gain that one Jacobian promises for its own design, beside what that design and ours really give."""
    if setup.source.space.problem.first_order:
        return None
    truth, linear_design = setup.truth, contenders.designs["prior_mean"]
    criterion, linear = truth.simulation.criterion, truth.simulation.linearised["prior_mean"]
    installed = truth.request.constraints.installed
    base = linear.value_in_full(installed) if installed or criterion.needs_forecast else 0.0
    promised, scale = linear.value([*installed, *linear_design]) - base, 1.0
    if criterion.is_variance:
        before = setup.laplace_variance - base
        promised, scale = promised / before if before > 0 else np.nan, setup.shares(truth).before
    chosen = truth.mean_gain(design).scaled(1 / scale)
    delivered = truth.gain_beside(linear_design, design).scaled(1 / scale)
    lead = truth.best_lead(design, linear_design).scaled(1 / scale)
    size = min(delivered.value, 1 - delivered.value) if criterion.is_variance else abs(delivered.value)
    return Linearisation(
        promised=promised,
        delivered=delivered,
        chosen=chosen,
        lead=lead,
        is_share=criterion.is_variance,
        estimator=truth.estimator,
        promise_holds=bool(abs(promised - delivered.value) <= _PROMISE * size + 2 * delivered.standard_error),
        design_holds=bool(lead.value <= max(_CHOICE * abs(chosen.value), 2 * lead.standard_error)),
    )
