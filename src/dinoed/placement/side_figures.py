"""What a report gives beside the criterion: forecasts, what a linearisation would have said, and bounds on the EIG."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dinoed.arrays import Indices
from dinoed.inference.criteria.registry import INFORMATION
from dinoed.inference.nested.clouds import Clouds
from dinoed.inference.nested.draws import Outer
from dinoed.inference.nested.estimates import estimate
from dinoed.inference.nested.goals import InformationInterval
from dinoed.placement.assessment import Figures
from dinoed.placement.comparison import MARGIN, RESOLUTION
from dinoed.placement.judge.contest import Contest
from dinoed.placement.judge.promise import Shares
from dinoed.placement.judge.verdict import trust
from dinoed.placement.results import Estimate, ForecastSpread, InformationBounds, Linearisation, Promise
from dinoed.placement.scoring.scorer import Design
from dinoed.placement.scoring.setup import Setup, parameter_name
from dinoed.placement.search.constraints import canonical
from dinoed.resources import in_threads

_FEWER, _PROPOSALS = 8, 32  # with proposals, this many times fewer outer draws get at most this many each


def _first_order(setup: Setup, design: Design, variance: Callable[[Indices], float]) -> ForecastSpread:
    """`variance` is what some channels leave, by one linear model."""
    stages = np.empty(0, np.intp), setup.simulation.channels_of([[]])[0], setup.simulation.channels_of([design])[0]
    prior, before, after = map(variance, stages)
    left = min(1.0, after / before) if before > 0 else np.nan
    return ForecastSpread(prior**0.5, before**0.5, after**0.5, left, 0.0, left, "first_order")


def _spread(
    figures: Figures,
    name: str,
    variance: Callable[[Indices], float],
    measure: Callable[[Shares], Estimate],
    unit: float = 1.0,
) -> ForecastSpread:
    """Of a quantity whose variances count in this `unit`. It is sampled, unless the first order is exact."""
    setup, design = figures.setup, figures.design
    first_order = _first_order(setup, design, lambda channels: unit * variance(channels))
    if figures.estimator.kind == "laplace" and setup.simulation.is_linear:
        return first_order
    estimator = figures.estimator if figures.estimator.kind == "sampling" else setup.forecasting
    shares = Shares(estimator, name, setup.totals[name])
    removed, sampled = measure(shares), trust(setup, estimator, design, name)
    left, before = float(np.clip(1 - removed.value, 0, 1)), unit * float(np.nan_to_num(shares.before))
    return replace(
        first_order,
        prior_std=(unit * shares.total if setup.simulation.request.constraints.installed else before) ** 0.5,
        std_before=before**0.5,
        std_after=float(np.nan_to_num(left) * before) ** 0.5,
        variance_left=left,
        standard_error=removed.standard_error,
        estimator="sampling",
        doubt=sampled.doubt if sampled else None,
    )


def forecast_spreads(figures: Figures, promise: Promise) -> dict[str, ForecastSpread]:
    setup, watched, spreads = figures.setup, figures.setup.simulation.request.watched, {}

    def measure(is_aim: bool, shares: Shares) -> Estimate:
        return promise.removed if is_aim else shares.measured(figures.design, RESOLUTION)[0]

    for number, forecast in enumerate(watched.forecasts):
        variance = partial(setup.simulation.first_order_variance, number)
        spread = _spread(figures, setup.forecast_name(number), variance, partial(measure, number == watched.aim))
        spreads[forecast.name] = replace(spread, exceeds=forecast.exceeds)
    return spreads


def parameter_spreads(figures: Figures) -> dict[str, ForecastSpread]:
    """Of the named scalars, in their own units. They take no further samples."""
    simulation, spreads = figures.setup.simulation, {}
    method, units = simulation.first_order, {scalar.name: scalar.variance for scalar in simulation.scalars}

    def variance(place: int, channels: Indices) -> float:
        row = simulation.models[method].vectors[[place]]
        total = float(np.square(row).sum()) if method == "ensemble" else 1.0
        return max(0.0, total - float(simulation.linearised[method].variance_reduction(channels, row)[0]))

    def measure(shares: Shares) -> Estimate:
        return shares.removed(figures.design)[0]

    for name, place in figures.setup.parameters.items():
        spread = _spread(figures, parameter_name(name), partial(variance, place), measure, units.get(name, 1.0))
        if not simulation.request.constraints.installed:  # the prior's is known exactly
            prior = (units.get(name) or figures.setup.totals[parameter_name(name)]) ** 0.5
            after = prior * float(np.nan_to_num(spread.variance_left)) ** 0.5
            spread = replace(spread, prior_std=prior, std_before=prior, std_after=after)
        spreads[name] = spread
    return spreads


def linearisation(figures: Figures, promise: Promise, linear_design: Design, contest: Contest) -> Linearisation:
    """The gain that one Jacobian promises for its own design, beside what that design and ours really give."""
    simulation = figures.setup.simulation
    criterion, linear = simulation.criterion, simulation.linearised[simulation.first_order]
    installed = simulation.request.constraints.installed
    base = linear.value_in_full(installed) if installed or criterion.needs_forecast else 0.0
    promised = linear.value([*installed, *linear_design]) - base
    estimator, quantity, chosen, scale = figures.estimator, criterion.name, figures.gain, 1.0
    if criterion.is_variance:
        before = simulation.total_variance - base
        promised = float(np.clip(promised / before, 0, 1)) if before > 0 else np.nan
        estimator, quantity, scale = figures.shares.estimator, figures.shares.quantity, 1 / figures.shares.scale
        chosen = promise.removed
    leads = estimator.leads([linear_design], figures.design, quantity)
    lead = leads[0].scaled(-1 / scale)
    delivered = Estimate(chosen.value - lead.value, chosen.standard_error)
    size = min(delivered.value, 1 - delivered.value) if criterion.is_variance else abs(delivered.value)
    behind_ours = -leads.upper[0] / scale / abs(chosen.value) if chosen.value else 0.0
    ours_behind = contest.leads.lower.max(initial=0) / contest.gain if contest.gain else 0.0
    return Linearisation(
        promised=promised,
        delivered=delivered,
        chosen=chosen,
        lead=lead,
        is_share=criterion.is_variance,
        estimator=estimator.kind,
        promise_holds=bool(abs(promised - delivered.value) <= 2 * MARGIN * size + 2 * delivered.standard_error),
        design_holds=bool(behind_ours + ours_behind <= RESOLUTION),
        tie=bool(leads.tied(abs(chosen.value) * scale)[0]),
    )


def information_bounds(setup: Setup, designs: dict[str, Design]) -> dict[str, InformationBounds] | None:
    """Bounds on the true EIG beside its Laplace value, by the surrogate; after measurements, of what is added.

    They come from a shared pool; and where that leaves them over a nat apart, from proposals too.
    """
    simulation, predictor, settings = setup.simulation, setup.predictor, setup.simulation.request.settings
    if predictor is None or predictor.far_off or not setup.uses_surrogate or not settings.eig_outer:
        return None
    clouds = predictor.sampler.clouds(predictor.rng(7), settings.eig_inner)
    outer = predictor.sampler.outer(predictor.rng(47), max(2, settings.eig_outer))
    distinct, fit = {canonical(design): design for design in designs.values()}, simulation.source.fit

    def bounds(clouds: Clouds, outer: Outer, design: Design) -> list[float]:
        found = estimate(clouds, outer, [InformationInterval()], simulation.channels_of([design])[0])
        upper, lower = map(Estimate.of, found.values[0, :, 0].T)
        effective = clouds.effective_of_measured if fit else float(found.effective.mean())
        return [lower.value, lower.standard_error, upper.value, upper.standard_error, effective]

    def narrowest(design: Design) -> list[float]:
        found = [bounds(replace(clouds, proposals=0), outer, design)]
        if found[0][2] - found[0][0] > 1 and clouds.proposals:
            some = outer.take(slice(max(2, len(outer) // _FEWER)))
            found.append(bounds(replace(clouds, proposals=min(clouds.proposals, _PROPOSALS)), some, design))
        return min(found, key=lambda row: row[2] - row[0])

    rows = dict(zip(distinct, in_threads(narrowest, list(distinct.values())), strict=True))
    laplace = setup.laplace if setup.model and setup.model.scored([*distinct.values()]) else setup.laplace.quick
    table, chosen = {}, laplace.level(designs["chosen"], INFORMATION.name)
    for name, design in designs.items():
        lead = laplace.leads([design], designs["chosen"], INFORMATION.name).value[0]
        value = chosen.value + lead - (fit.criteria[INFORMATION.name] if fit else 0.0)
        table[name] = InformationBounds(value, chosen.standard_error, *rows[canonical(design)])
    return table
