"""Many propose, and one judges: the design that is returned, and by which scores."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dinoed.models.sensing.listing import listed
from dinoed.placement.comparison import MARGIN, RESOLUTION
from dinoed.placement.judge.contest import Contest, Named, Referee
from dinoed.placement.judge.estimator import Estimator
from dinoed.placement.judge.promise import Shares
from dinoed.placement.proposals import Proposal, Proposer, out_of_reach
from dinoed.placement.results import Promise
from dinoed.placement.scoring.scoring import Scoring
from dinoed.placement.scoring.scorings import Scorings
from dinoed.placement.search.constraints import Constraints, SensorSet
from dinoed.placement.search.linearised import linearised_design
from dinoed.progress import progress_bar

Propose = Callable[[Scoring], tuple[Proposer, Proposal]]


@dataclass(frozen=True, eq=False)
class Decision:
    scoring: Scoring
    proposer: Proposer
    proposal: Proposal
    baselines: dict[str, SensorSet]
    contest: Contest
    promise: Promise
    shares: Shares
    is_judged: bool  # whether the model has tested the rivals


class _RefutedError(Exception):
    """The truths do not bear out what an estimator claims. Its designs are rivals under the next."""

    def __init__(self, promise: Promise, designs: list[Named]) -> None:
        self.promise, self.designs = promise, designs


@dataclass(eq=False)
class _Turn:
    """One estimator's turn. If it `gives_way`, it raises `_RefutedError` as soon as one of its claims fails."""

    scoring: Scoring
    gives_way: bool
    provisional: bool

    def __post_init__(self) -> None:
        self.settings, evidence = self.scoring.request.settings, self.scoring.evidence
        self.is_judged = evidence.model is not None and self.settings.verify

    def promise(self, design: SensorSet, precise: bool) -> tuple[Promise, Shares]:
        promise, shares = self.scoring.promise(design, precise)
        if self.gives_way and not promise.holds:
            raise _RefutedError(promise, [("laplace", design)])
        return promise, shares

    def try_out(self, design: SensorSet) -> None:
        """Give way before any search, if the claim for a cheap design is clearly false."""
        promise, _ = self.scoring.promise(design, precise=False)
        if promise.laplace is not None and abs(promise.laplace - promise.removed.value) - promise.within > 2 * MARGIN:
            raise _RefutedError(promise, [])

    def _first_promise(self, proposal: Proposal) -> Promise:
        if proposal.value is not None:
            choose = partial(linearised_design, constraints=proposal.constraints, restarts=True)
            self.scoring.note_selection(proposal.design, lambda utility: choose(utility).design)
        return self.promise(proposal.design, precise=bool(self.settings.target))[0]

    def meeting_target(self, proposer: Proposer, proposal: Proposal) -> Proposal:
        """With more sensors, until the target is met with two standard errors to spare."""
        removed, target = self._first_promise(proposal).removed, self.settings.target
        while target and 1 - removed.value + 2 * removed.standard_error > target:
            if (larger := proposer.extended(proposal)) is None:
                break
            proposal, removed = larger, self._first_promise(larger).removed
        return proposal

    def _is_brief(self, design: SensorSet) -> bool:
        """A surrogate that is not good may yet be trained further, so until then its rivals get few MAP solves."""
        predictor = self.scoring.evidence.predictor
        errors = predictor.errors if predictor and self.provisional and self.scoring.kind == "laplace" else None
        return not self.is_judged or (errors is not None and not errors.by_sensor(design).good_enough)

    def contest(self, proposal: Proposal, rivals: list[Named]) -> Contest:
        """A verdict comes first and the finer comparison after it, which a run's limit may cut short."""
        scoring, holder = self.scoring, (self.settings.method, proposal.design)
        is_brief = self._is_brief(proposal.design)
        estimator = scoring.for_contest(
            scoring.estimator.at_most(2) if is_brief else scoring.estimator, proposal.design
        )
        closest = self.settings.rivals if scoring.closest_swaps is None else scoring.closest_swaps
        displacing = proposal.displacing if self.is_judged else np.inf

        def held(estimator: Estimator, resolution: float, earlier: Contest | None = None) -> Contest:
            left = partial(scoring.left, estimator)
            referee = Referee(
                estimator, proposal.constraints, left, resolution, closest, displacing, proposal.is_allowed
            )
            return referee.hold((earlier.kind, earlier.design) if earlier else holder, [*rivals, holder])

        first = held(estimator, MARGIN)
        if first.is_open and not is_brief:
            further = scoring.stretched(estimator)
            if further.main.most > estimator.main.most:
                return held(further, MARGIN, first)
        finer = held(estimator, RESOLUTION, first)
        is_cut_short = scoring.simulation.belief.space.tally.reached and finer.lead_at_most > first.lead_at_most
        return first if is_cut_short else finer

    def cross_examined(self, contest: Contest, promise: Promise, constraints: Constraints) -> Promise:
        """The promise, which says so if these scores overlook what some sensors tell, and that matters."""
        found = self.scoring.overlooked(contest.design, constraints) if self.is_judged else None
        if found is None or not (found.is_better or self.gives_way):
            return promise
        sensors = listed([constraints.name(sensor) for sensor in found.design], 6)
        by = f"{found.excess:.0%} more" if found.excess < 10 else "many times as much"
        overlooked = (
            f"The Laplace approximation overlooks what some sensors tell: by the model's values alone, the design "
            f"{sensors} gains at least {by} than it claims{', and beats this one' * found.is_better}."
        )
        promise = replace(promise, overlooked=overlooked)
        if self.gives_way:
            raise _RefutedError(promise, [("laplace", contest.design), ("values", found.design)])
        return promise

    def decide(self, proposer: Proposer, proposal: Proposal, earlier: list[Named]) -> Decision:
        scoring, target = self.scoring, self.settings.target
        proposal = self.meeting_target(proposer, proposal)
        baselines, stage = proposer.baselines(proposal), scoring.estimator.main
        stage.scorer.tables([proposal.design, *baselines.values()], stage.first)
        own = scoring.rivals(proposal.constraints) if self.is_judged else []
        rivals = [
            rival for rival in (*baselines.items(), *earlier, *own) if not proposal.constraints.violations(rival[1])
        ]
        with progress_bar("comparing rivals and swaps"):
            contest = self.contest(proposal, rivals)
        if draws := scoring.estimator.surrogate:  # they cost next to nothing, and narrow every figure
            draws.scorer.tables([contest.design, []], draws.count(2))
        with progress_bar("testing the promise"):
            promise, shares = self.promise(contest.design, precise=True)
            promise = self.cross_examined(contest, promise, proposal.constraints)
        if target and not (left := 1 - promise.removed.value) <= target:
            raise out_of_reach(target, f"on fresh samples, the best {len(proposal.design)} sensors found", left)
        return Decision(scoring, proposer, proposal, baselines, contest, promise, shares, self.is_judged)


def decide(scorings: Scorings, propose: Propose, cheap: Callable[[], SensorSet], provisional: bool) -> Decision:
    """By the first estimator whose claims hold, or else the last.

    `cheap` gives a design that takes no search. A `provisional` surrogate may be trained further.
    """
    *others, last = scorings.in_turn
    earlier, given_up = list[Named](), None
    for scoring in map(scorings.named, others):
        try:
            turn = _Turn(scoring, True, provisional)
            if scoring.request.settings.method == "search" and not scoring.request.settings.target:
                turn.try_out(cheap())
            return turn.decide(*propose(scoring), earlier)
        except _RefutedError as refuted:
            earlier, given_up = refuted.designs, refuted.promise
    scoring = scorings.last_resort(last, cheap)
    decision = _Turn(scoring, False, provisional).decide(*propose(scoring), earlier)
    return replace(decision, promise=replace(decision.promise, given_up=given_up))
