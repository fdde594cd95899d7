"""From a request to a design: simulate, search, verify, score, account."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from dinoed.arrays import Array
from dinoed.inference.posterior.variance import std_fields
from dinoed.placement.study.accounting import account, hippylib_timing
from dinoed.placement.study.assessment import assess, by_worth
from dinoed.placement.study.contenders import Contenders
from dinoed.placement.study.finals import finals
from dinoed.placement.study.outcome import Outcome, settle
from dinoed.placement.study.outlook import forecast_spreads, linearisation
from dinoed.placement.study.request import Request
from dinoed.placement.study.results import DesignResult, Limits, MapSolves, Speedup
from dinoed.placement.study.search import Choice, choose
from dinoed.placement.study.setup import Setup, set_up
from dinoed.problems.limits import require_memory
from dinoed.problems.problem import Problem
from dinoed.resources import claim_device, limit_threads
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.samples.workspace import Workspace
from dinoed.surrogate.training.bases import RANK_STEP, Cost
from dinoed.surrogate.training.fitness import require_same_problem

_PICTURED = 32  # fresh samples behind the picture of the posterior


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


def _map_solves(setup: Setup, choice: Choice) -> MapSolves:
    counts = [scorer.map_solves for scorer in (setup.scorer, setup.judge) if scorer]
    counts.append((choice.effort.map_solves, choice.effort.unconverged))
    total, unconverged = map(sum, zip(*counts, strict=True))
    return MapSolves(choice.effort.map_solves, total, unconverged)


def _speedup(setup: Setup, choice: Choice, design: list[int], sweep: Cost | None) -> Speedup:
    scorer, stock = setup.scorer, None
    if choice.effort.map_solves:
        data = scorer.data[: scorer.request.settings.hippylib_cases]
        stock = hippylib_timing(setup.source.space, scorer.simulation.channels, scorer.channels_of([design])[0], data)
    costs = scorer.ledger.costs | ({"sweep": sweep} if sweep else {})
    own = setup.judge.timing(design) if setup.judge else None
    return account(costs, choice.evaluations, choice.effort.map_solves, own, stock)


def _warnings(request: Request, choice: Choice, outcome: Outcome, solves: MapSolves, failed: int) -> list[str]:
    found = [*outcome.warnings, *choice.warnings, *request.warnings]
    if solves.unconverged > 0.01 * solves.total:
        found.append(
            f"{solves.unconverged:,} of {solves.total:,} MAP solves did not converge; their last iterates were used."
        )
    if failed:
        found.append(f"{failed} PDE solves of design samples failed; those samples were left out.")
    return list(dict.fromkeys(found))


def _run(space: Workspace, request: Request, surrogate: Surrogate | None, device: str, sweep: Cost | None) -> Design:
    settings, sensors = request.settings, request.choices.sensors
    setup = set_up(space, request, surrogate, device)
    judges = [setup.shares(scorer) for scorer in (setup.scorer, setup.truth)]

    choice = finals(choose(request, setup.scorer, judges, setup.laplace_variance), setup.scorer)
    contenders = Contenders.against(choice, request, setup.scorer.simulation)
    outcome = settle(setup, choice.sensors, contenders)
    design = by_worth(outcome.sensors, outcome.scorer)
    assessment = assess(outcome.sensors, design, contenders, setup.shares(outcome.scorer), setup.source.fit)
    headline = judges[-1].headline(design, contenders.designs.get("spread"))
    forecasts, linear = forecast_spreads(setup, design), linearisation(setup, design, contenders)
    fields = std_fields(space, outcome.scorer.variance_reduction(design, _PICTURED))

    solves, failed = _map_solves(setup, choice), setup.source.ledger.failed_solves
    at_mean = setup.scorer.simulation.linearised["prior_mean"]
    lost = at_mean.digits_warning(setup.scorer.channels_of([design])[0])
    result = DesignResult(
        problem=space.problem.description,
        sensors=design,
        names=[sensors.name(sensor) for sensor in design],
        coordinates=sensors.points[design].tolist(),
        times=None if sensors.times is None else sensors.times[design].tolist(),
        installed=list(request.constraints.installed),
        cost=None if sensors.cost is None else float(sensors.cost[design].sum()),
        criterion=request.criterion.name,
        method=settings.method,
        evaluator=setup.scorer.name,
        estimator=setup.scorer.estimator,
        forecast=None if request.watched.aim is None else request.watched.forecasts[request.watched.aim].name,
        headline=headline,
        forecasts=forecasts,
        linearisation=linear,
        sampling=outcome.trust,
        race_samples=choice.race_samples,
        search_value=choice.value,
        evaluations=choice.evaluations,
        seconds=choice.seconds,
        map_solves=solves,
        failed_solves=failed,
        assessment=assessment,
        constraints=Limits(list(request.constraints.forbidden), settings.min_spacing, settings.max_cost),
        goal=settings.goal.model_dump(exclude_none=True) if settings.goal else None,
        target=judges[-1].target(design, settings.target) if settings.target else None,
        next_batch=outcome.next_batch,
        surrogate_errors=outcome.errors,
        verification=outcome.verification,
        speedup=_speedup(setup, choice, design, sweep),
        warnings=_warnings(request, choice, outcome, solves, failed) + ([lost] if lost else []),
    )
    return Design(
        result, fields, space.problem, request, surrogate, setup.source.mean, setup.scorer.simulation.readings
    )


def find_design(space: Workspace, request: Request, surrogate: Surrogate | None, sweep: Cost | None = None) -> Design:
    """With no surrogate, designs are scored by the PDE. `sweep` is the cost of the other runs of its sweep."""
    if surrogate:
        require_same_problem(surrogate, space.problem)
    rank, settings = surrogate.input_basis.rank if surrogate else RANK_STEP, request.settings
    channels = min(len(space.problem.readings), 16 * len(request.choices.sensors))
    needed = 32 * settings.samples * channels * rank + 32 * settings.eig_inner * (rank + 64)
    require_memory(needed, space.limits, "Lower design.samples, or use fewer candidates.")
    limit_threads(1)  # the batched k × k algebra is serial; more threads would only spin
    with claim_device(settings.device, space.root / "outputs" / "devices") as device:
        return _run(space, request, surrogate, device, sweep)
