"""Scoring designs by the PDE, as a task for workers."""

from typing import Any

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.clock import Stopwatch
from dinoed.problems.problem import Problem
from dinoed.sensing.noise import Noise
from dinoed.storage.shards import Batch


def score_cases(
    problem: Problem, start: int, stop: int, data: Array, weight: Any, noise: Noise, designs: Indices, details: bool
) -> Batch:
    """`laplace.score` by the PDE, for rows start … stop−1 of the data; and each row's CPU `seconds`."""
    from dinoed.inference.evaluators import PDEEvaluator  # torch stays out of workers that only sample
    from dinoed.inference.laplace import score

    evaluator = PDEEvaluator(problem.model, problem.prior, weight)
    problem.prior.covariance(problem.prior.mean)
    watch = Stopwatch()
    scores = score(evaluator, noise, designs, data[start:stop], details)
    return scores | {"seconds": np.full(stop - start, watch.cpu / (stop - start))}


def scoring_cost(scores: Batch, sensors: int) -> dict[str, float]:
    """What `score_cases` spent: each Gauss–Newton step is a forward solve, and an adjoint solve per sensor."""
    solves = scores["steps"].sum()
    return {"cpu_seconds": scores["seconds"].sum(), "forward_solves": solves, "linearised_solves": solves * sensors}
