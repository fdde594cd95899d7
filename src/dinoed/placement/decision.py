"""Many propose, one judges: the design that is returned, and by which estimator."""

from typing import NamedTuple

from dinoed.placement.comparison import MARGIN, RESOLUTION
from dinoed.placement.judge.contest import Contest, Referee
from dinoed.placement.judge.promise import Shares, check_promise
from dinoed.placement.judge.verdict import pool_size
from dinoed.placement.proposals import Proposer, out_of_reach
from dinoed.placement.results import Promise
from dinoed.placement.scoring.estimator import Estimator
from dinoed.placement.scoring.setup import Setup

_AMPLE = 32.0  # effective samples of a posterior


class Decision(NamedTuple):
    estimator: Estimator
    search: Proposer
    proposed: list[int]
    others: dict[str, list[int]]  # the baselines' designs
    contest: Contest
    promise: Promise
    shares: Shares
    given_up: Promise | None  # Laplace's, if it failed and sampling took over


def _kinds(setup: Setup) -> list[str]:
    """The estimators to try in turn. Where MAP points cannot serve, a nonlinear model is sampled at once."""
    simulation = setup.simulation
    criterion, chosen = simulation.criterion, simulation.request.settings.estimator
    if chosen or criterion.sampled_as is None or simulation.is_linear:
        return ["laplace" if simulation.problem.first_order else chosen or "laplace"]
    return ["sampling"] if simulation.must_sample else ["laplace", "sampling"]


def _meets(promise: Promise, target: float) -> bool:
    return 1 - promise.removed.value + 2 * promise.removed.standard_error <= target


def _by(
    setup: Setup, kind: str, is_last: bool, earlier: list[int] | None, provisional: bool
) -> Decision | tuple[list[int], Promise]:
    """Unless it `is_last`, an estimator whose promise fails gives only its design and that promise."""
    estimator, settings = setup.laplace if kind == "laplace" else setup.sampling, setup.simulation.request.settings
    search = Proposer(setup, estimator, setup.spares_search and bool(setup.predictor and setup.predictor.far_off))

    def promise_of(design: list[int]) -> Promise:
        search.cross_validate(design)
        return check_promise(setup, estimator, design, precise=bool(settings.target))[0]

    promise = promise_of(design := search.design())
    if not (promise.holds or is_last):
        return design, promise
    while settings.target and not _meets(promise, settings.target) and (larger := search.extended(design)):
        design, promise = larger, promise_of(larger)

    others, constraints = search.rivals(design), search.constraints_of(design)
    estimator.main.scorer.tables([design, *others.values()], estimator.main.first)
    rivals = [*others.items(), *([("laplace", earlier)] if earlier else [])]
    rivals = [(name, other) for name, other in rivals if not constraints.violations(other)]
    is_judged = setup.model is not None and settings.verify
    may_change = is_judged and settings.method == "search"
    errors = setup.predictor.errors if setup.predictor else None
    is_brief = not is_judged or (provisional and errors is not None and not errors.by_sensor(design).good_enough)
    judge = estimator.at_most(2) if is_brief else estimator
    # A thin pool makes all designs look alike.
    if kind == "sampling" and setup.model and judge.model and not judge.always_steadied:
        judge = judge.starting_at(pool_size(judge, design, _AMPLE)[0])
    # A verdict comes first and the finer comparison after it, which a run's limit may cut short.
    closest = 0 if setup.table else settings.rivals  # there a swap would keep the luck of the selection
    contest = Referee(judge, MARGIN, closest, may_change).hold((settings.method, design), rivals)
    rivals.append((settings.method, design))
    finer = Referee(judge, RESOLUTION, closest, may_change).hold((contest.kind, contest.design), rivals)
    if not setup.simulation.source.space.tally.reached or finer.lead_at_most <= contest.lead_at_most:
        contest = finer
    if draws := estimator.surrogate:  # they cost next to nothing, and narrow every figure
        draws.scorer.tables([contest.design, []], draws.count(2))
    promise, shares = check_promise(setup, estimator, contest.design)
    if not (promise.holds or is_last):
        return contest.design, promise
    if settings.target and not (left := 1 - promise.removed.value) <= settings.target:
        raise out_of_reach(settings.target, f"on fresh samples, the best {len(design)} sensors found", left)
    return Decision(estimator, search, design, others, contest, promise, shares, None)


def decide(setup: Setup, provisional: bool) -> Decision:
    """If `provisional`, a surrogate that is not good may be trained further, so its rivals get few solves."""
    if setup.simulation.request.watched.forecasts and not setup.simulation.is_linear:
        _ = setup.totals  # their first draws, before the open-ended checks can use up a run's limits
    first, *fallback = _kinds(setup)
    outcome = _by(setup, first, not fallback, None, provisional)
    if isinstance(outcome, Decision):
        return outcome
    design, given_up = outcome
    decision = _by(setup, fallback[0], True, design, provisional)
    assert isinstance(decision, Decision)
    return decision._replace(given_up=given_up)
