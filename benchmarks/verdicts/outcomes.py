"""dinoed's design and verdict for one problem, set beside the truth."""

import time
from dataclasses import dataclass, field
from pathlib import Path

import dinoed
from benchmarks.verdicts.case import VARIANCES, Case
from benchmarks.verdicts.statement import arguments_of
from benchmarks.verdicts.truth import truth_of

MOST_BEHIND = 0.05
MOST_LEFT_OVER = 0.25
MOST_OVERPROMISED = 0.05
TINY = 1e-12


@dataclass(frozen=True)
class Outcome:
    """The verdict on one problem, and what its design is really worth. After an `error` there is no design."""

    family: str
    seed: int
    criterion: str
    proposer: str
    has_derivatives: bool
    best: list[int]
    seconds: float  # of CPU time
    error: str | None = None
    sensors: list[int] = field(default_factory=list)
    confirmed: bool = False
    doubts: list[str] = field(default_factory=list)
    behind: float = 0.0  # how much more the best design gains, as a share of this one's gain
    left_over: float = 0.0  # how much more variance this one leaves, as a share of what the best does, if it is the aim
    removed: float = 0.0  # the true share of the variance
    overpromised: float = 0.0  # the reported share less the true one

    @property
    def is_good(self) -> bool:
        is_close = self.behind <= MOST_BEHIND and self.left_over <= MOST_LEFT_OVER
        return self.error is None and is_close and self.overpromised <= MOST_OVERPROMISED


def _summary(case: Case, useful: int) -> dict:
    summary = dinoed.design(**arguments_of(case, useful)).summary
    sensors = summary["sensors"]
    if len(sensors) != case.budget or len(set(sensors) & set(case.free)) != case.budget:
        raise ValueError(f"The design {sensors} does not consist of {case.budget} different free candidates.")
    return summary


def outcome(family: str, seed: int, truths: Path | None = None) -> Outcome:
    """Run dinoed on one problem. `truths` is the folder in which the true answers are kept, if any."""
    truth = truth_of(family, seed, truths)
    task, started = truth.case.task, time.process_time()
    heading = family, seed, task.criterion, task.proposer, task.has_derivatives, truth.best
    try:
        summary = _summary(truth.case, truth.best[0])
    except Exception as error:
        return Outcome(*heading, time.process_time() - started, f"{type(error).__name__}: {error}")
    seconds, verdict = time.process_time() - started, summary["verification"] or {}
    own, best = truth.score(summary["sensors"]), truth.score(truth.best)
    return Outcome(
        *heading,
        seconds,
        sensors=summary["sensors"],
        confirmed=bool(verdict.get("confirmed")),
        doubts=verdict.get("doubts", ["The design was not verified."]),
        behind=best.gain / max(own.gain, TINY) - 1,
        left_over=(1 - own.removed) / max(1 - best.removed, TINY) - 1 if task.criterion in VARIANCES else 0.0,
        removed=own.removed,
        overpromised=summary["headline"]["removed"] - own.removed,
    )
