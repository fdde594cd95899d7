"""Scoring designs by the PDE, as a task for workers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, Indices
from dinoed.clock import Stopwatch
from dinoed.files.archive.shards import Batch
from dinoed.inference.criteria.base import Criterion
from dinoed.inference.criteria.registry import STANDARD
from dinoed.inference.laplace.evaluators import PDEEvaluator
from dinoed.inference.laplace.posterior import Scores, score
from dinoed.models.physics.projected import projected
from dinoed.models.sensing.channels import Channels
from dinoed.problems.problem import Problem


@dataclass(frozen=True, eq=False)
class Scoring:
    """What to score. `weight` is the mass matrix of a goal region; None is the whole domain's."""

    channels: Channels
    designs: Indices  # (D, k) channels
    details: bool = False
    criteria: Sequence[Criterion] = STANDARD
    weight: sparse.csr_array | None = None


def score_cases(problem: Problem, data: Array, scoring: Scoring) -> tuple[Scores, float]:
    """`laplace.score` by the PDE, and the CPU seconds that it took."""
    evaluator = PDEEvaluator(projected(problem.whole_model, scoring.channels.matrix), problem.prior, scoring.weight)
    problem.prior.covariance(problem.prior.mean)  # factorises, before the stopwatch starts
    watch = Stopwatch()
    scores = score(evaluator, scoring.channels.noise, scoring.designs, data, scoring.details, scoring.criteria)
    return scores, watch.cpu


def stored_scores(problem: Problem, start: int, stop: int, data: Array, scoring: Scoring) -> Batch:
    """`score_cases` for rows start … stop−1, as a shard holds it."""
    scores, seconds = score_cases(problem, data[start:stop], scoring)
    counts = {"converged": scores.converged, "steps": scores.steps}
    return scores.criteria | scores.details | counts | {"seconds": np.full(stop - start, seconds / (stop - start))}


def scoring_cost(steps: Array, seconds: float, channels: int) -> dict[str, float]:
    """Each Gauss–Newton step is a forward solve, and an adjoint solve per channel."""
    return {"cpu_seconds": seconds, "forward_solves": steps.sum(), "linearised_solves": steps.sum() * channels}
