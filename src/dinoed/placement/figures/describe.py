"""From a decision to the one result that every kind of problem gets."""

from dataclasses import replace

import numpy as np

from dinoed.placement.comparison import MARGIN
from dinoed.placement.decision import Decision
from dinoed.placement.design import Design
from dinoed.placement.figures.assessment import Figures, by_worth
from dinoed.placement.figures.cautions import cautions
from dinoed.placement.figures.costs import map_solves, model_timing, speedup
from dinoed.placement.figures.pictures import deviations, example_posterior
from dinoed.placement.figures.side_figures import bound_on_designs, information_bounds, linearisation
from dinoed.placement.figures.spreads import forecast_spreads, parameter_spreads
from dinoed.placement.judge.verdict import Grounds, verdict
from dinoed.placement.plan import Plan
from dinoed.placement.results import (
    Assessment,
    DesignResult,
    Headline,
    Limits,
    PosteriorCheck,
    Promise,
    SensorErrors,
    Target,
    Verification,
)
from dinoed.placement.scoring.evidence import Evidence
from dinoed.placement.scoring.scorings import Scorings
from dinoed.placement.search.constraints import SensorSet
from dinoed.progress import progress_bar
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.training.bases import Cost

_UNCHECKED = PosteriorCheck(None, "With no PDE, the surrogate cannot be checked under the posterior.")
_OTHER_CRITERIA = "Use the criterion EIG, A_trace, A_goal or forecast with no design.estimator."


def _surrogate_checks(evidence: Evidence, design: SensorSet) -> tuple[SensorErrors | None, PosteriorCheck | None]:
    """Its errors sensor by sensor, and what they say if the samples are from a posterior."""
    if evidence.predictor is None:
        return None, None
    if (table := evidence.predictor.errors) is None:
        return None, _UNCHECKED
    errors = table.by_sensor(design)
    return errors, table.under_posterior(errors)


def _lasting_doubts(plan: Plan, decision: Decision, design: SensorSet) -> list[str]:
    """Those that no better surrogate could remove."""
    simulation, overlooked = decision.scoring.simulation, decision.promise.overlooked
    digits = simulation.linearised[simulation.simplest].digits_warning(simulation.channels_of(design))
    return [*plan.doubts, *filter(None, [overlooked and f"{overlooked} {_OTHER_CRITERIA}", digits])]


def _verification(decision: Decision, figures: Figures, promise: Promise, doubts: list[str]) -> Verification | None:
    scoring, design, model = decision.scoring, decision.contest.design, decision.scoring.evidence.model
    if model is None or not decision.is_judged:
        return None
    is_limited = np.isfinite(scoring.simulation.belief.space.tally.most)
    count, timing = model.maps.scored([design]), model_timing(scoring.evidence, design)
    grounds = Grounds(
        truths=model.truths.count,
        more=f"run.solves, or {scoring.more}" if is_limited else scoring.more,
        doubts=doubts,
        unconverged=int((model.maps.tables([design], count)[0]["converged"] == 0).sum()) if count else 0,
        seconds_per_evaluation=timing.seconds_per_evaluation if timing else None,
    )
    worth = figures.value, figures.gain
    return verdict(scoring.estimator, decision.contest, decision.proposal.design, promise, grounds, worth)


def _assessment(
    plan: Plan, scorings: Scorings, decision: Decision, figures: Figures, errors: SensorErrors | None
) -> Assessment:
    scoring, design, request = decision.scoring, figures.design, plan.request
    baselines = figures.baselines(decision.baselines, decision.proposal.constraints, request.settings.method)
    compared = {"chosen": design} | {name: row.sensors for name, row in baselines.items() if row.sensors}
    trusts_surrogate = scoring.evidence.model is None or bool(errors and errors.good_enough)
    return Assessment(
        value=figures.value.value,
        standard_error=figures.value.standard_error,
        scored_by=scoring.by,
        scored_samples=scoring.estimator.main.count(0, [design]),
        criteria=figures.criteria((lambda: scorings.laplace) if "laplace" in plan.route.estimators else None),
        gain=figures.gain if request.constraints.installed else None,
        curve=figures.curve(),
        baselines=baselines,
        alternatives=figures.alternatives(decision.contest, trusts_surrogate),
        eig_bounds=information_bounds(scorings, compared),
    )


def _is_settled(check: Verification | None, promise: Promise, lasting: list[str]) -> bool:
    """No rival is close, and the verdict is one that a better surrogate would not change."""
    if check is None or promise.estimate == "regression":
        return False
    is_hopeless = bool(promise.overlooked) or (promise.unseen > MARGIN and not check.confirmed)
    return is_hopeless or (check.doubts == lasting and check.lead_at_most <= check.margin / 2)


def _in_order(decision: Decision) -> SensorSet:
    """The chosen sensors, in the order in which the result lists them."""
    proposal, design = decision.proposal, decision.contest.design
    if proposal.is_ordered and design == proposal.design:
        return design
    return by_worth(decision.scoring.simulation, design)


@progress_bar("working out the figures")
def describe(
    plan: Plan, scorings: Scorings, decision: Decision, surrogate: Surrogate | None, sweep: Cost | None
) -> Design:
    scoring, contest, shares, work = decision.scoring, decision.contest, decision.shares, decision.proposer.work
    evidence, simulation, request = scoring.evidence, scoring.simulation, plan.request
    belief, settings, sensors = simulation.belief, request.settings, request.choices.sensors
    design, problem = _in_order(decision), belief.space.problem

    parameters, forecasts = parameter_spreads(scoring, design), forecast_spreads(scoring, design)
    promise = decision.promise
    removed = float(np.clip(promise.removed.value, 0, 1))
    promise = replace(promise, removed=replace(promise.removed, value=removed))
    lasting, own_doubts = _lasting_doubts(plan, decision, design), scoring.doubts(design)
    figures = Figures(scoring, shares, design, removed, contest.stakes, plan.route.counts_installed)
    errors, under_posterior = _surrogate_checks(evidence, design)
    assessment = _assessment(plan, scorings, decision, figures, errors)
    opening = promise.removed if request.criterion.is_variance else figures.gain
    staging, followed = decision.proposer.outlook(evidence, design, opening) or (None, None)
    doubts = [*lasting, *belief.doubts, *own_doubts]
    verification = _verification(decision, figures, promise, doubts)

    spread = decision.baselines.get("spread")
    by_spread = figures.baseline(spread).variance_removed if spread else None
    has_linearisation = scoring.by != "first_order" and plan.route.compares_linearisation
    linear_design = decision.baselines[simulation.simplest]
    bound, bound_under = bound_on_designs(evidence, decision.proposer.linear, design, decision.proposal.constraints)
    earlier = (surrogate.costs if surrogate else {}) | ({"sweep": sweep} if sweep else {})
    result = DesignResult(
        problem=problem.description,
        sensors=design,
        names=[sensors.name(sensor) for sensor in design],
        coordinates=sensors.points[design].tolist(),
        times=None if sensors.times is None else sensors.times[design].tolist(),
        installed=list(request.constraints.installed),
        cost=None if sensors.cost is None else float(sensors.cost[design].sum()),
        criterion=request.criterion.name,
        method=settings.method,
        evaluator="surrogate" if surrogate and plan.route.surrogate else scoring.by,
        estimator=scoring.kind,
        forecast=None if request.watched.aim is None else request.watched.forecasts[request.watched.aim].name,
        headline=Headline(
            removed, by_spread, scoring.by, shares.kind, shares.estimator.main.count(0, [design]), request.unknowns.noun
        ),
        promise=promise,
        forecasts=forecasts,
        parameters=parameters,
        linearisation=linearisation(figures, promise, linear_design, contest) if has_linearisation else None,
        sampling=scoring.trust(design, request.criterion.name),
        race_samples=work.race_samples,
        search_value=decision.proposal.value,
        evaluations=work.evaluations,
        seconds=work.seconds,
        map_solves=map_solves(work, scorings.scorers),
        failed_solves=belief.failed_solves,
        assessment=assessment,
        constraints=Limits(list(request.constraints.forbidden), settings.min_spacing, settings.max_cost),
        goal=settings.goal.model_dump(exclude_none=True) if settings.goal else None,
        target=Target(settings.target, 1 - removed, promise.removed.standard_error, shares.before)
        if settings.target
        else None,
        next_batch=belief.next_batch(under_posterior),
        surrogate_errors=errors,
        verification=verification,
        speedup=speedup(evidence, work, scorings.scorers, design, earlier),
        staging=staging,
        bound=bound,
        bound_under=bound_under,
    )
    warnings = cautions(scoring, result, doubts, None if evidence.model else plan.route.unverified)
    return Design(
        result=replace(result, warnings=warnings),
        fields=deviations(evidence, design, parameters, removed),
        problem=problem,
        request=request,
        surrogate=surrogate,
        mean=belief.mean,
        readings=simulation.samples.values[:, : len(problem.readings)] if len(simulation.samples) else np.empty((0, 0)),
        example=example_posterior(scoring, design),
        present=belief.pictured(),
        followed=followed,
        is_settled=_is_settled(verification, promise, lasting),
    )
