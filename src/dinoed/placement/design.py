"""A design with all its figures, gathered once the judge has decided."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dinoed.arrays import Array
from dinoed.placement.accounting import Ledger, account, hippylib_timing
from dinoed.placement.assessment import Figures, by_worth
from dinoed.placement.cautions import cautions
from dinoed.placement.decision import Decision
from dinoed.placement.ensemble import table_unknowns
from dinoed.placement.judge.verdict import doubts_beside_the_contest, trust, verdict
from dinoed.placement.pictures import deviations, example_posterior
from dinoed.placement.proposals import Proposer
from dinoed.placement.request import Request
from dinoed.placement.results import (
    Assessment,
    DesignResult,
    Headline,
    Limits,
    MapSolves,
    NextBatch,
    PosteriorCheck,
    Speedup,
    Target,
)
from dinoed.placement.scoring.setup import Setup
from dinoed.placement.side_figures import forecast_spreads, information_bounds, linearisation, parameter_spreads
from dinoed.problems.problem import Problem
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.training.bases import Cost

_UNCHECKED = PosteriorCheck(None, "With no PDE, the surrogate cannot be checked under the posterior.")


class Followed(NamedTuple):
    """One simulated campaign, by the named scalars."""

    truth: dict[str, float]
    sensors: list[list[int]]  # of each stage
    draws: list[dict[str, Array]]  # after each stage


@dataclass(frozen=True, eq=False)
class Design:
    """`fields` holds prior_std and the expected posterior_std."""

    result: DesignResult
    fields: dict[str, Array]
    problem: Problem
    request: Request
    surrogate: Surrogate | None
    mean: Array  # of the field, given the measurements so far
    readings: Array  # what all candidates would read in some draws of the field, (count, d)
    example: dict[str, Array]  # draws of the named scalars from the posterior of one simulated truth
    present: dict[str, Array] = field(default_factory=dict)  # of a campaign: such draws given the measurements so far
    followed: Followed | None = None

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of design.json."""
        return self.result.as_json()

    @property
    def sensors(self) -> list[int]:
        """The new sensors, as 0-based numbers of candidates; with `each_time`, of readings."""
        return self.result.sensors

    @property
    def value(self) -> float:
        return self.result.assessment.value

    @property
    def noise_std(self) -> Array:
        """Of each reading."""
        return self.request.noise.std


def _costs(setup: Setup, search: Proposer, design: list[int], sweep: Cost | None) -> tuple[MapSolves, int, Speedup]:
    """With the number of the search's evaluations."""
    simulation, source, greedy = setup.simulation, setup.simulation.source, search.greedy
    ledger = Ledger()
    for costs in (setup.predictor.surrogate.costs if setup.predictor else {}, source.ledger.costs):
        for line, cost in costs.items():
            ledger.charge(line, cost)
    if "search" not in ledger.costs:  # the model's workers have reported their own time
        ledger.charge("search", {"cpu_seconds": search.cpu_seconds})
    ledger.charge(
        "scoring", {"cpu_seconds": sum(each.cpu_seconds for each in setup.scorers if each is not setup.model)}
    )
    efforts = [search.raced, *([greedy.objective.effort] if greedy else [])]
    searched = sum(effort.map_solves for effort in efforts)
    efforts += [scorer.effort for scorer in setup.scorers]
    solves = MapSolves(searched, sum(each.map_solves for each in efforts), sum(each.unconverged for each in efforts))
    evaluations, stock = (greedy.evaluations if greedy else 0) + search.raced.map_solves, None
    if searched:
        data = simulation.search_data[: simulation.request.settings.hippylib_cases]
        stock = hippylib_timing(source.space, simulation.channels, simulation.channels_of([design])[0], data)
    own = setup.model.timing(design) if setup.model and setup.predictor else None
    costs = ledger.costs | ({"sweep": sweep} if sweep else {})
    return solves, evaluations, account(costs, evaluations, searched, own, stock)


def describe(setup: Setup, decision: Decision, sweep: Cost | None) -> Design:
    simulation, predictor, source = setup.simulation, setup.predictor, setup.simulation.source
    request, settings, sensors = source.request, source.request.settings, source.request.choices.sensors
    estimator, search, proposed, others, contest, promise, shares, given_up = decision
    design, problem = by_worth(setup, contest.design), source.space.problem
    table = predictor.errors if predictor else None
    errors = table.by_sensor(design) if table else None
    under_posterior = table.under_posterior(errors) if table and errors else None if source.is_truth else _UNCHECKED

    sampling = trust(setup, shares.estimator, design, simulation.criterion.name)
    doubts = [*request.doubts, *doubts_beside_the_contest(setup, design, sampling)]

    removed = float(np.clip(promise.removed.value, 0, 1))
    promise = replace(promise, removed=replace(promise.removed, value=removed), given_up=given_up)
    figures = Figures(setup, estimator, shares, design, estimator.level(design), estimator.gain(design), removed)
    parameters, forecasts = parameter_spreads(figures), forecast_spreads(figures, promise)
    figures = replace(figures, value=estimator.level(design), gain=estimator.gain(design))  # the pool may have grown
    is_judged = setup.model is not None and settings.verify
    verification = verdict(setup, estimator, contest, proposed, promise, doubts) if is_judged else None
    baselines = figures.baselines(others, search.constraints_of(design))
    by = "first_order" if problem.first_order else "runs" if setup.table else "fem" if estimator.model else "surrogate"
    assessment = Assessment(
        value=figures.value.value,
        standard_error=figures.value.standard_error,
        scored_by=by,
        scored_samples=estimator.main.count(0, [design]),
        criteria=figures.criteria(),
        gain=figures.gain if request.constraints.installed else None,
        curve=figures.curve(),
        baselines=baselines,
        alternatives=figures.alternatives(contest, setup.model is None or bool(errors and errors.good_enough)),
        eig_bounds=information_bounds(
            setup, {"chosen": design} | {name: row.sensors for name, row in baselines.items() if row.sensors}
        ),
    )
    by_spread = figures.baseline(others["spread"]).variance_removed if "spread" in others else None
    linear = None if problem.first_order else linearisation(figures, promise, others[simulation.first_order], contest)
    fields, example = deviations(setup, design, parameters, removed), example_posterior(setup, estimator, design)
    noun = table_unknowns(problem).noun if setup.table else "parameters" if simulation.scalars else "field"
    judged_on = shares.estimator.main.count(0, [design])
    solves, evaluations, speedup = _costs(setup, search, design, sweep)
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
        evaluator="surrogate" if predictor else by,
        estimator=estimator.kind,
        forecast=None if request.watched.aim is None else request.watched.forecasts[request.watched.aim].name,
        headline=Headline(removed, by_spread, by, shares.estimator.kind, judged_on, noun),
        promise=promise,
        forecasts=forecasts,
        parameters=parameters,
        linearisation=linear,
        sampling=sampling,
        race_samples=search.race_samples,
        search_value=search.value,
        evaluations=evaluations,
        seconds=search.seconds,
        map_solves=solves,
        failed_solves=source.ledger.failed_solves,
        assessment=assessment,
        constraints=Limits(list(request.constraints.forbidden), settings.min_spacing, settings.max_cost),
        goal=settings.goal.model_dump(exclude_none=True) if settings.goal else None,
        target=Target(settings.target, 1 - removed, promise.removed.standard_error, shares.before)
        if settings.target
        else None,
        next_batch=NextBatch(source.fit.as_json(), under_posterior) if source.fit else None,
        surrogate_errors=errors,
        verification=verification,
        speedup=speedup,
    )
    result = replace(result, warnings=cautions(setup, result, doubts))
    surrogate = predictor.surrogate if predictor else None
    return Design(result, fields, problem, request, surrogate, source.mean, simulation.readings, example)
