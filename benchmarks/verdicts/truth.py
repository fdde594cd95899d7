"""The true worth of a case's designs, and the best of them. None of dinoed's estimators has a part in it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from benchmarks.small_problems import Small
from benchmarks.tools import stored
from benchmarks.verdicts.belief import quadrature_of
from benchmarks.verdicts.case import VARIANCES, Case
from benchmarks.verdicts.catalogue import case_of
from benchmarks.verdicts.closed_form import ClosedForm
from benchmarks.verdicts.long_search import LongSearch


class Score(NamedTuple):
    """A design's gain in the case's criterion, up to a constant factor, and the share of the variance it removes."""

    gain: float
    removed: float


def _key(design: Sequence[int]) -> str:
    return " ".join(map(str, sorted(design)))


def _of_all_designs(case: Case) -> dict:
    quadrature, designs = quadrature_of(case), list(itertools.combinations(case.free, case.budget))
    worths = [quadrature.worth(design) for design in designs]
    if case.task.criterion == "D":
        small = Small(case.function, len(case.marginals), case.noise)
        gains = [small.determinant(list(design)) for design in designs]
    else:
        gains = [worth.removed if case.task.criterion in VARIANCES else worth.information for worth in worths]
    scores = {_key(design): (gain, worth.removed) for design, gain, worth in zip(designs, gains, worths, strict=True)}
    return {"best": list(designs[gains.index(max(gains))]), "scores": scores}


def _record(case: Case) -> dict:
    """Return all that is costly: a small case's score for every design, or a linear case's best design."""
    if case.matrix is None:
        return _of_all_designs(case)
    return {"best": LongSearch(ClosedForm(case), case.free, case.budget).best(), "scores": None}


@dataclass(frozen=True, eq=False)
class Truth:
    """A case with its best design. A linear case has no table of scores, as they have a closed form."""

    case: Case
    best: list[int]
    scores: dict[str, Sequence[float]] | None

    def score(self, design: Sequence[int]) -> Score:
        if self.scores:
            return Score(*self.scores[_key(design)])
        form = ClosedForm(self.case)
        return Score(form.gain(design), form.worth(design).removed)


def truth_of(family: str, seed: int, folder: Path | None = None) -> Truth:
    """Return a problem's truth. With a folder, it is computed only once."""
    case = case_of(family, seed)
    return Truth(case, **(stored(folder / f"{family}-{seed}.json", lambda: _record(case)) if folder else _record(case)))
