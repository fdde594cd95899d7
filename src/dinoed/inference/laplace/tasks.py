"""Scoring designs by the PDE, as a task for workers."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, Indices
from dinoed.clock import Stopwatch
from dinoed.deferred import load_torch
from dinoed.files.archive.shards import Batch
from dinoed.inference.criteria.base import Criterion
from dinoed.inference.criteria.registry import STANDARD
from dinoed.inference.laplace.evaluators import PDEEvaluator
from dinoed.inference.laplace.posterior import TOLERANCE, Scores, score
from dinoed.models.physics.projected import projected
from dinoed.models.sensing.channels import Channels
from dinoed.problems.problem import Problem
from dinoed.surrogate.samples.tally import LimitReachedError, Tally

Result = TypeVar("Result")


class Metered(NamedTuple, Generic[Result]):
    result: Result | None  # None if the tally refused a solve
    cpu_seconds: float
    tally: Tally


@dataclass(frozen=True, eq=False)
class ScoringTask:
    """What to score. `weight` is the mass matrix of a goal region; None is the whole domain's."""

    channels: Channels
    designs: Indices  # (D, k) channels
    details: bool = False
    criteria: Sequence[Criterion] = STANDARD
    weight: sparse.csr_array | None = None
    tolerance: float = TOLERANCE


def score_cases(problem: Problem, tally: Tally, data: Array, scoring: ScoringTask) -> Scores:
    """`posterior.score` by the PDE."""
    model = projected(problem.whole_model, scoring.channels.matrix)
    evaluator = PDEEvaluator(model, problem.prior, scoring.weight, tally)
    options = scoring.details, scoring.criteria, scoring.tolerance
    return score(evaluator, scoring.channels.noise, scoring.designs, data, *options)


def metered(problem: Problem, task: Callable[..., Result], tally: Tally, *arguments: Any) -> Metered[Result]:
    """`task(problem, tally, *arguments)` with what it cost."""
    problem.set_up()
    problem.prior.covariance(problem.prior.mean)  # factorises, before the stopwatch starts
    load_torch()
    watch, result = Stopwatch(), None
    with suppress(LimitReachedError):
        result = task(problem, tally, *arguments)
    return Metered(result, watch.cpu, tally)


def stored_scores(problem: Problem, start: int, stop: int, data: Array, scoring: ScoringTask) -> Batch:
    """`score_cases` for rows start … stop−1, as a shard holds it."""
    scores, seconds, _ = metered(problem, score_cases, Tally(), data[start:stop], scoring)
    assert scores is not None  # there is no limit
    counts = {"converged": scores.converged, "steps": scores.steps}
    return scores.criteria | scores.details | counts | {"seconds": np.full(stop - start, seconds / (stop - start))}


def scoring_cost(steps: Array, seconds: float, channels: int) -> dict[str, float]:
    """Each Gauss–Newton step is a forward solve, and an adjoint solve per channel."""
    return {"cpu_seconds": seconds, "forward_solves": steps.sum(), "linearised_solves": steps.sum() * channels}
