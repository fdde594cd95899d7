"""Rounds of training, each larger than the last, while a better surrogate could change the design."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace

from dinoed.arrays import digest
from dinoed.clock import Stopwatch
from dinoed.errors import DinoedError
from dinoed.files.archive.npz import lock_for
from dinoed.placement.design import Design
from dinoed.placement.plan import Plan, checked
from dinoed.placement.results import DesignResult, Growth, Round
from dinoed.placement.run.ahead import solving_ahead
from dinoed.placement.run.allotment import allotted
from dinoed.placement.run.direct import direct_plan, fitted, stands
from dinoed.placement.run.findings import findings_of, worst_error
from dinoed.placement.run.journal import Journal
from dinoed.placement.run.settings import RunSettings
from dinoed.placement.run.sizes import Findings, Sizes, expected_cost, grown
from dinoed.placement.scoring.surrogate_errors import FAR_OFF, GOOD
from dinoed.placement.study import SAMPLES, Designer, find_design
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.samples.tally import LimitReachedError
from dinoed.surrogate.samples.workspace import Workspace
from dinoed.surrogate.training.fitness import require_same_problem
from dinoed.surrogate.training.learning import SIGNAL_SOLVES
from dinoed.surrogate.training.settings import TrainSettings
from dinoed.surrogate.training.stages import (
    Prepared,
    prepare,
    require_room,
    resumable,
    train_surrogate,
)

Train = Callable[[Workspace, Prepared, TrainSettings], Surrogate]
_FOR_TRAINING, _FOR_THE_MODEL = 0.6, 0.9  # shares of a limit, by which the last round and the last check must end
_WITHIN_REACH = 4 * GOOD  # an error that one round, with four times the samples and steps, may bring down to good
_STALLED = 0.9  # two rounds that leave more of the error than this have not helped
log = logging.getLogger(__name__)


def train_untracked(space: Workspace, prepared: Prepared, settings: TrainSettings) -> Surrogate:
    with resumable(space, prepared, settings) as progress:
        return train_surrogate(space, prepared, settings, progress)


def _confirmed(result: DesignResult) -> bool:
    return result.verification is not None and result.verification.confirmed


def _standing(result: DesignResult) -> tuple[bool, bool]:
    return _confirmed(result), result.verification is not None


def could_change(design: Design) -> bool:
    """Whether a better surrogate could: this one is not good, and the model leaves room for a better design."""
    errors = design.result.surrogate_errors
    return errors is not None and not errors.good_enough and not design.is_settled


@dataclass
class _Run:
    space: Workspace
    plan: Plan
    training: TrainSettings
    settings: RunSettings
    train: Train
    journal: Journal
    started: float
    most_samples: int | None  # that run.solves leaves a model with no derivatives to learn from
    rounds: list[Round] = field(default_factory=list)
    best: tuple[float, Surrogate] | None = None  # by its error
    design: Design | None = None  # the latest

    def __post_init__(self) -> None:
        self.request, self.designer = self.plan.request, Designer(self.space, self.plan)
        self.guides = self.plan.route.surrogate == "guides"  # then it may be asked about any reading, at any stage

    def _allow(self, share: float) -> None:
        self.space.tally.deadline = self.started + share * 60 * self.settings.minutes

    def _search_samples(self, trained_on: int) -> int:
        return self.request.settings.samples or min(SAMPLES, max(32, trained_on // 2))

    def _design(self, surrogate: Surrogate, provisional: bool) -> Design:
        """At a limit, the better-checked design stands."""
        self._allow(_FOR_THE_MODEL)
        samples = self._search_samples(surrogate.metrics.get("train_samples", 0))
        design = self.designer.design(surrogate, samples, provisional=provisional)
        if (
            self.design is None
            or not self.space.tally.reached
            or _standing(design.result) >= _standing(self.design.result)
        ):
            self.design = design
        return self.design

    def _rank(self, error: float, surrogate: Surrogate) -> float:
        """A guide is ranked over all readings, and any other surrogate by the worst that a design may use."""
        return surrogate.metrics["validation_error"] if self.guides else error

    def _suffices(self, surrogate: Surrogate, error: float) -> bool:
        """The first surrogate gets a design however poor it is, since the model alone may settle the matter.

        Later stages rest on a guide, so its design waits for a fair one or for the last. It need not be good, since
        the model corrects it for each posterior. And a design that the model confirms is left as it is, unless a
        good surrogate is within reach.
        """
        if self.best is None or self._rank(error, surrogate) < self._rank(*self.best):
            self.best = error, surrogate
        is_worth_a_design = error <= FAR_OFF if self.guides else error <= GOOD or not self.design
        if not is_worth_a_design:
            return False
        design = self._design(surrogate, provisional=True)
        return not could_change(design) or (_confirmed(design.result) and (self.guides or error > _WITHIN_REACH))

    def _trained(self, sizes: Sizes, training: TrainSettings) -> tuple[Surrogate, Findings]:
        space, settings, watch = self.space.with_data(train=sizes.samples), sizes.applied_to(training), Stopwatch()
        require_room(space, settings)
        prepared = prepare(space, settings, self.request.noise.std, clip_ranks=settings.reducer != training.reducer)
        ahead = solving_ahead(space, self.plan, prepared.inputs, self._search_samples(prepared.train.count))
        with ahead if training is self.training else nullcontext():  # a fit is over at once
            surrogate = self.train(space, prepared, settings)
        found = findings_of(self.request, sizes, prepared, surrogate)
        ranks = prepared.inputs.rank, prepared.outputs.rank
        errors = found.error, found.median_error, found.validation_error
        self.rounds.append(Round(found.sizes.samples, sizes.steps, sizes.width, *ranks, *errors, watch.wall))
        return surrogate, found

    def _round(self, sizes: Sizes) -> tuple[Surrogate, float]:
        """With its error."""
        log.info(
            "Round %d: %d samples, %d steps, width %d.", len(self.rounds) + 1, sizes.samples, sizes.steps, sizes.width
        )
        surrogate, found = self._trained(sizes, self.training)
        self.journal.record(found, surrogate)
        log.info("Its error is up to %.2g noise standard deviations.", found.error)
        return surrogate, found.error

    def directly(self, earlier: list[Surrogate]) -> Design | None:
        """The design by the model alone, if that is cheaper and will do. It comes with a surrogate all the same."""
        if (plan := direct_plan(self.space, self.plan, self.training, self.settings)) is None:
            return None
        self._allow(_FOR_TRAINING)
        design, tally = find_design(self.space, plan, None), self.space.tally
        if tally.reached or not stands(design):
            tally.reached = None
            return None
        self._allow(math.inf)
        return replace(design, surrogate=earlier[0] if earlier else self._trained(*fitted(plan, self.training))[0])

    def _next(self) -> Sizes | str:
        """The sizes of the next round, four times the last or else twice; or what rules it out."""
        space, settings, last = self.space, self.settings, self.journal.last
        if last is None:
            return Sizes(settings.first_samples, settings.first_steps, self.training.network.width)
        if len(self.rounds) > 2:
            old, new = self.rounds[-3], self.rounds[-1]
            if new.error > _STALLED * old.error and new.validation_error > _STALLED * old.validation_error:
                return "no_progress"
        for factor in (4, 2):
            sizes = grown(last, factor, space.problem, self.training)
            sizes = replace(sizes, samples=min(sizes.samples, self.most_samples or sizes.samples))
            seconds, solves = expected_cost(last, sizes, space.data.validation + space.data.basis, space.workers.count)
            if time.time() - self.started + seconds > _FOR_TRAINING * 60 * settings.minutes:
                obstacle = "minutes"
            elif not self.most_samples and space.tally.after(solves) > _FOR_TRAINING * space.tally.most:
                obstacle = "solves"
            else:
                try:
                    require_room(space.with_data(train=sizes.samples), sizes.applied_to(self.training))
                    return sizes
                except DinoedError:
                    obstacle = "room"
        return obstacle

    def _grow(self) -> str | None:
        """The limit that ended the rounds, if one did."""
        while isinstance(sizes := self._next(), Sizes):
            self._allow(_FOR_THE_MODEL if self.journal.last else math.inf)
            try:
                surrogate, error = self._round(sizes)
            except (LimitReachedError, MemoryError) as stop:
                if self.best is None:
                    raise
                return "room" if isinstance(stop, MemoryError) else self.space.tally.reached
            if self._suffices(surrogate, error):
                return None
        return sizes

    def until_stopped(self, earlier: list[Surrogate]) -> tuple[Design, str | None]:
        """The design, and the limit that ended the run, if one did."""
        errors = [worst_error(self.space, self.request, surrogate) for surrogate in earlier]
        limit = None
        if not (earlier and self._suffices(earlier[errors.index(min(errors))], min(errors))):
            limit = self._grow()
        assert self.best is not None
        (error, surrogate), study = self.best, self.designer.study
        if error > GOOD and self.design and study and study.model and not study.serves(surrogate):
            surrogate = self.design.surrogate or surrogate  # the model's scores so far are worth more than the gain
        if self.design is None or (limit and not (self.space.tally.reached and self.design.surrogate is surrogate)):
            self._design(surrogate, provisional=False)
        assert self.design is not None
        return self.design, limit or self.space.tally.reached


def _how_far(rounds: int, is_direct: bool) -> str:
    if is_direct:
        return "after a search on the model itself, which is cheaper than training"
    return f"after {rounds} round{'s' * (rounds > 1)} of training" if rounds else "with an earlier surrogate"


def _stop_reason(design: Design, limit: str | None, settings: RunSettings, how_far: str) -> tuple[str, str]:
    """A word for programs, and a sentence."""
    stopped = f"The run stopped {how_far}"
    go_on = "Raise that and run again, to go on from here"
    causes = {
        "minutes": f"no more fits into run.minutes={settings.minutes:g}. {go_on}",
        "solves": f"no more fits into run.solves={settings.solves}. {go_on}",
        "room": "a larger round needs more memory or disk than there is (limits.memory, limits.disk)",
        "no_progress": "two larger rounds did not lower the surrogate's error. Try `dinoed train search=architecture`",
    }
    if _confirmed(design.result):
        further = (
            f" More training might still gain a little, but {causes[limit]}." if limit and could_change(design) else ""
        )
        return "confirmed", f"{stopped}, with a design that the model confirms.{further}"
    if limit is None and design.is_settled:
        return "good_enough", f"{stopped}: what stands against the design is nothing that more training would mend."
    if limit is None:
        return "good_enough", f"{stopped}: no check faults the surrogate, so more training would not help."
    return limit, f"{stopped} with the best design so far, because {causes[limit]}."


def _require_first_round(space: Workspace, settings: RunSettings) -> None:
    samples = settings.first_samples + min(settings.first_samples, space.data.basis) + space.data.validation
    least = samples + SIGNAL_SOLVES
    if settings.solves and settings.solves < space.tally.after(least):
        raise DinoedError(
            f"run.solves={settings.solves} is too few: the first round alone may take {space.tally.after(least):,}. "
            "Raise it, or lower run.first_samples, data.basis and data.validation."
        )


def grow_and_design(
    space: Workspace,
    plan: Plan,
    training: TrainSettings,
    settings: RunSettings,
    train: Train = train_untracked,
    earlier: Surrogate | None = None,
) -> Design:
    """`earlier` is a surrogate to try first."""
    if earlier:
        require_same_problem(earlier, space.problem)
    space = space.with_data(test=0)
    space.tally.most = settings.solves or math.inf
    space, plan, most_samples = allotted(space, checked(plan, space.problem, space.tally), settings)
    if most_samples:
        settings = settings.model_copy(update={"first_samples": min(settings.first_samples, most_samples)})
    elif plan.route.gives_truths:
        _require_first_round(space, settings)
    first = Sizes(settings.first_samples, settings.first_steps, training.network.width).applied_to(training)
    data = space.data.identity(without="train")
    folder = space.folder / f"run-{digest(first.outcome_keys(), settings.first_samples, data, plan.request.noise.std)}"
    with lock_for(folder / "journal.npz"):  # the limits start once it is ours
        journal = Journal.open(folder, training.network.target) if settings.reuse else Journal(folder)
        run = _Run(space, plan, training, settings, train, journal, time.time(), most_samples)
        # The best run in MLflow is often the journal's last.
        known = {each.metrics.get("run_id") or id(each): each for each in (earlier, journal.surrogate) if each}
        direct = run.directly(list(known.values()))
        design, limit = (direct, None) if direct else run.until_stopped(list(known.values()))
    stopped_by, reason = _stop_reason(design, limit, settings, _how_far(len(run.rounds), bool(direct)))
    growth = Growth(stopped_by, reason, run.rounds, time.time() - run.started, space.tally.solves)
    warnings = [*design.result.warnings, *([reason] if stopped_by == limit else [])]
    return replace(design, result=replace(design.result, run=growth, warnings=warnings))


def design_untrained(space: Workspace, plan: Plan, settings: RunSettings) -> Design:
    """A `run` that trains nothing. It keeps the same limits."""
    tally = space.tally
    tally.most, tally.deadline = settings.solves or math.inf, time.time() + _FOR_THE_MODEL * 60 * settings.minutes
    space, plan, _ = allotted(space, plan, settings)
    design = find_design(space, plan, None)
    if tally.reached is None or _confirmed(design.result):
        return design
    limit = f"run.{tally.reached}={getattr(settings, tally.reached):g}"
    warning = f"The run stopped with the best design so far, because no more fits into {limit}. Raise that."
    return replace(design, result=replace(design.result, warnings=[*design.result.warnings, warning]))
