"""Rounds of training, each larger than the last, until a design is confirmed or a limit is reached."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from dinoed.arrays import digest
from dinoed.clock import Stopwatch
from dinoed.files.archive.npz import lock_for
from dinoed.placement.run.budget import Budget
from dinoed.placement.run.findings import findings_of, worst_error
from dinoed.placement.run.journal import Journal
from dinoed.placement.run.settings import RunSettings
from dinoed.placement.run.sizes import Findings, Outlay, Sizes
from dinoed.placement.run.verdict import stop_reason, surrogate_at_fault
from dinoed.placement.study.design import Design, find_design
from dinoed.placement.study.request import Request
from dinoed.placement.study.results import Growth, Round
from dinoed.placement.study.settings import DesignSettings
from dinoed.placement.study.surrogate_errors import ELSEWHERE
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.samples.workspace import Workspace
from dinoed.surrogate.training.fitness import require_same_problem
from dinoed.surrogate.training.settings import TrainSettings
from dinoed.surrogate.training.stages import Prepared, prepare, require_room, resumable, train_surrogate

Train = Callable[[Workspace, Prepared, TrainSettings], Surrogate]
_LEAST_CHECKED = 32  # samples of the search and of the surrogate's check
_SHORT_RACE = 512  # samples, against the linearised designs alone
_STALLED = 0.9  # two rounds that leave more of the error than this have not helped
log = logging.getLogger(__name__)


def train_untracked(space: Workspace, prepared: Prepared, settings: TrainSettings) -> Surrogate:
    with resumable(space, prepared, settings) as progress:
        return train_surrogate(space, prepared, settings, progress)


def _in_proportion(request: Request, trained_on: int, coarse: bool = False) -> Request:
    """A design solves at most half as many samples as its surrogate saw. A `coarse` one is not worth a fine search.

    Sizes that the user has set stay.
    """
    usual = DesignSettings()
    sizes = {"samples": min(usual.samples, max(_LEAST_CHECKED, trained_on // 2))}
    if coarse:
        sizes = {"samples": _LEAST_CHECKED, "race_samples": _SHORT_RACE, "restarts": 0}
    unset = {key: size for key, size in sizes.items() if getattr(request.settings, key) == getattr(usual, key)}
    return replace(
        request, settings=request.settings.model_copy(update=unset), races_swaps=unset.get("race_samples") is None
    )


@dataclass
class _Run:
    space: Workspace
    request: Request
    training: TrainSettings
    train: Train
    budget: Budget
    journal: Journal
    rounds: list[Round] = field(default_factory=list)
    best: tuple[float, Surrogate] | None = None  # by its error
    design: Design | None = None  # the latest

    def _design(self, surrogate: Surrogate, error: float) -> Design:
        watch, solves = Stopwatch(), self.space.tally.solves
        request = _in_proportion(self.request, surrogate.metrics.get("train_samples", 0), error > ELSEWHERE)
        self.design = find_design(self.space, request, surrogate)
        self.budget.design = Outlay(1.5 * watch.wall, max(self.space.tally.solves - solves, self.budget.design.solves))
        return self.design

    def _suffices(self, surrogate: Surrogate, error: float) -> bool:
        """A surrogate that is off by more than the noise gets no design, which could not be confirmed."""
        if self.best is None or error < self.best[0]:
            self.best = error, surrogate
        return error <= ELSEWHERE and not surrogate_at_fault(self._design(surrogate, error).result)

    def _round(self, sizes: Sizes) -> tuple[Findings, Surrogate]:
        space, settings, watch = self.space.with_data(train=sizes.samples), sizes.applied_to(self.training), Stopwatch()
        log.info(
            "Round %d: %d samples, %d steps, width %d.", len(self.rounds) + 1, sizes.samples, sizes.steps, sizes.width
        )
        require_room(space, settings)
        self.journal.begin(sizes)
        prepared = prepare(
            space, settings, self.request.noise.std, clip_ranks=settings.reducer != self.training.reducer
        )
        surrogate = self.train(space, prepared, settings)
        found = findings_of(self.request, sizes, prepared, surrogate)
        self.journal.end(found, surrogate)
        log.info("Its error is up to %.2g noise standard deviations.", found.error)
        ranks = prepared.inputs.rank, prepared.outputs.rank
        errors = found.error, found.median_error, found.validation_error
        self.rounds.append(Round(found.sizes.samples, sizes.steps, sizes.width, *ranks, *errors, watch.wall))
        return found, surrogate

    def _stalled(self) -> bool:
        if len(self.rounds) < 3:
            return False
        old, new = self.rounds[-3], self.rounds[-1]
        return new.error > _STALLED * old.error and new.validation_error > _STALLED * old.validation_error

    def _next(self) -> Sizes | str:
        journal, settings = self.journal, self.budget.settings
        if journal.planned or journal.last is None:
            return journal.planned or Sizes(settings.first_samples, settings.first_steps, self.training.network.width)
        return "no_progress" if self._stalled() else self.budget.next_round(self.space, journal.last, self.training)

    def until_stopped(self, earlier: list[Surrogate]) -> tuple[Design, str | None]:
        """The design, and the limit that ended the run, if one did."""
        if earlier:
            errors = [worst_error(self.space, self.request, surrogate) for surrogate in earlier]
            if self._suffices(earlier[errors.index(min(errors))], min(errors)) and self.design:
                return self.design, None
        while isinstance(sizes := self._next(), Sizes):
            found, surrogate = self._round(sizes)
            if self._suffices(surrogate, found.error) and self.design:
                return self.design, None
        if self.best and (self.design is None or self.design.surrogate is not self.best[1]):
            self._design(self.best[1], self.best[0])
        assert self.design is not None  # the loop is skipped only where the journal has a surrogate
        return self.design, sizes if surrogate_at_fault(self.design.result) else None


def _distinct(*surrogates: Surrogate | None) -> list[Surrogate]:
    """The best run in MLflow is often the journal's last."""
    return list({each.metrics.get("run_id") or id(each): each for each in surrogates if each}.values())


def grow_and_design(
    space: Workspace,
    request: Request,
    training: TrainSettings,
    settings: RunSettings,
    train: Train = train_untracked,
    earlier: Surrogate | None = None,
) -> Design:
    """`earlier` is a surrogate to try first."""
    if earlier:
        require_same_problem(earlier, space.problem)
    space = space.with_data(test=0)
    budget = Budget.of(space, settings, _in_proportion(request, settings.first_samples).settings)
    first = Sizes(settings.first_samples, settings.first_steps, training.network.width).applied_to(training)
    data = space.data.identity(without="train")
    folder = space.folder / f"run-{digest(first.outcome_keys(), settings.first_samples, data, request.noise.std)}"
    with lock_for(folder / "journal.npz"):
        journal = Journal.open(folder) if settings.reuse else Journal(folder)
        run = _Run(space, request, training, train, budget, journal)
        design, limit = run.until_stopped(_distinct(earlier, journal.surrogate))
    stopped_by, reason = stop_reason(design.result, limit, settings, len(run.rounds))
    growth = Growth(stopped_by, reason, run.rounds, budget.watch.wall, space.tally.solves)
    warnings = [*design.result.warnings, *([reason] if limit else [])]
    return replace(design, result=replace(design.result, run=growth, warnings=warnings))
