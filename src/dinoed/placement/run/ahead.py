"""While a network trains on one core, the others solve samples that its design is sure to need."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from dinoed.deferred import load_torch
from dinoed.errors import DinoedError
from dinoed.placement.plan import Plan
from dinoed.placement.simulation.beliefs import Belief
from dinoed.resources import aside
from dinoed.surrogate.bases.bases import InputBasis
from dinoed.surrogate.samples.tally import LimitReachedError
from dinoed.surrogate.samples.workspace import Workspace


@contextmanager
def solving_ahead(space: Workspace, plan: Plan, basis: InputBasis, samples: int) -> Iterator[None]:
    """They go into the cache. Whatever is not begun when the block ends is left to the design.

    Draws of a posterior are not known yet, and under `run.solves` a later round may need the solves more.
    """
    workers, share = space.workers.spare(space.problem), space.tally.share(1)
    if workers is None or plan.request.measured or not plan.route.gives_truths or math.isfinite(share.most):
        yield
        return

    def solve() -> None:
        with suppress(LimitReachedError, DinoedError):  # the design will meet the same error, and report it
            prior = Belief(replace(space, workers=workers, tally=share), plan.request, None)
            plan.route.simulator(prior, None, samples, lambda: basis).solve_ahead()

    load_torch()
    try:
        with aside(solve):
            try:
                yield
            finally:
                share.deadline = -math.inf
    finally:
        space.tally.solves += share.solves
