"""What a report gives beside the criterion: the linearisation's answer, the bound, and the true information."""

from dataclasses import replace

import numpy as np

from dinoed.inference.criteria.registry import INFORMATION
from dinoed.inference.nested.draws import Draws
from dinoed.inference.nested.posteriors import Posteriors
from dinoed.placement.comparison import MARGIN, RESOLUTION
from dinoed.placement.figures.assessment import Figures
from dinoed.placement.judge.contest import Contest
from dinoed.placement.proposals import LinearDesigns
from dinoed.placement.results import Bound, Estimate, InformationBounds, Linearisation, Promise
from dinoed.placement.scoring.evidence import Evidence
from dinoed.placement.scoring.scorings import Scorings
from dinoed.placement.search.constraints import Constraints, SensorSet, canonical
from dinoed.resources import in_threads

_FEWER, _PROPOSALS = 8, 32  # with proposals, this many times fewer truths get at most this many each


def linearisation(figures: Figures, promise: Promise, linear_design: SensorSet, contest: Contest) -> Linearisation:
    """The gain that one Jacobian promises for its own design, beside what that design and ours really give."""
    simulation, shares = figures.simulation, figures.shares
    criterion, linear = simulation.criterion, simulation.linearised[simulation.simplest]
    installed = simulation.request.constraints.installed
    base = linear.value_in_full(installed) if installed or criterion.needs_forecast else 0.0
    promised = linear.value([*installed, *linear_design]) - base
    if criterion.is_variance:
        before = (linear.ceiling if simulation.simplest == "ensemble" else simulation.total_variance) - base
        promised = float(np.clip(promised / before, 0, 1)) if before > 0 else np.nan
        estimator, kind, quantity = shares.estimator, shares.kind, shares.quantity
        chosen, scale = promise.removed, 1 / shares.scale
    else:
        estimator, kind, quantity = figures.estimator, figures.scoring.kind, criterion.name
        chosen, scale = figures.gain, 1.0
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
        estimator=kind,
        promise_holds=bool(abs(promised - delivered.value) <= 2 * MARGIN * size + 2 * delivered.standard_error),
        design_holds=bool(behind_ours + ours_behind <= RESOLUTION * contest.margin / MARGIN),
        tie=bool(leads.tied(contest.stakes)[0]),
    )


def bound_on_designs(
    evidence: Evidence, linear: LinearDesigns, design: SensorSet, constraints: Constraints
) -> tuple[Bound | None, str | None]:
    """By the relaxation, with the approximation that it holds under. The covariance of runs gives none."""
    simulation, installed = evidence.simulation, constraints.installed
    method = "prior_mean" if evidence.is_exact else simulation.closest
    if method == "ensemble" or (most := linear.of(method, constraints).bound) is None:
        return None, None
    utility = simulation.linearised[method]
    before = utility.value_in_full(installed)
    gain = utility.value_in_full([*installed, *design]) - before
    if not gain > 0:
        return None, None
    most = max(most, gain)  # which it can miss by rounding alone
    return Bound((before if installed else 0.0) + most, most / gain - 1), "exact" if evidence.is_exact else method


def information_bounds(scorings: Scorings, designs: dict[str, SensorSet]) -> dict[str, InformationBounds] | None:
    """Bounds on the true EIG beside its Laplace value, by the surrogate; after measurements, of what is added.

    They come from a shared pool; and where that leaves them over a nat apart, from proposals too.
    """
    simulation, predictor, model = scorings.evidence.simulation, scorings.evidence.steadier, scorings.evidence.model
    settings, fit = simulation.request.settings, simulation.belief.fit
    if (
        predictor is None
        or predictor.far_off
        or not settings.eig_outer
        or simulation.belief.space.tally.seconds_left < 0
    ):
        return None
    posteriors = predictor.new_posteriors(predictor.rng(7), settings.eig_inner)
    truths = predictor.sampler.truths(predictor.rng(47), max(2, settings.eig_outer))
    distinct = {canonical(design): design for design in designs.values()}

    def bounds(posteriors: Posteriors, truths: Draws, design: SensorSet) -> list[float]:
        found = posteriors.estimate(truths, simulation.channels_of(design))
        lower, upper = Estimate.of(found.lower[:, 0]), Estimate.of(found.upper[:, 0])
        effective = posteriors.pool.effective if fit else float(found.effective.mean())
        return [lower.value, lower.standard_error, upper.value, upper.standard_error, effective]

    def narrowest(design: SensorSet) -> list[float]:
        found = [bounds(replace(posteriors, proposals=0), truths, design)]
        if found[0][2] - found[0][0] > 1 and posteriors.proposals:
            fewer = replace(posteriors, proposals=min(posteriors.proposals, _PROPOSALS))
            found.append(bounds(fewer, truths[: max(2, len(truths) // _FEWER)], design))
        return min(found, key=lambda row: row[2] - row[0])

    rows = dict(zip(distinct, in_threads(narrowest, list(distinct.values())), strict=True))
    laplace = scorings.laplace.estimator
    laplace = laplace if model and model.maps.scored([*distinct.values()]) else laplace.quick
    table, chosen = {}, laplace.level(designs["chosen"], INFORMATION.name)
    for name, design in designs.items():
        lead = laplace.leads([design], designs["chosen"], INFORMATION.name).value[0]
        value = chosen.value + lead - (fit.criteria[INFORMATION.name] if fit else 0.0)
        table[name] = InformationBounds(value, chosen.standard_error, *rows[canonical(design)])
    return table
