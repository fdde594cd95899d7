"""Bounds on the EIG of designs so informative that a shared pool says nothing."""

from dataclasses import replace

import numpy as np

from dinoed.arrays import Indices
from dinoed.inference.nested.estimates import estimate
from dinoed.inference.nested.goals import InformationBounds
from dinoed.inference.nested.information import Bounds
from dinoed.inference.nested.surrogate_draws import SurrogateDraws
from dinoed.resources import in_threads

_FEWER = 8  # outer draws than asked for, since each needs proposals of its own
_PROPOSALS = 32  # at most


def bounds_by_proposals(
    draws: SurrogateDraws, designs: list[Indices], outer: int, inner: int, seed: int
) -> list[Bounds]:
    rng = np.random.default_rng([seed, 47])
    clouds, truths = draws.clouds(rng, inner), draws.outer(rng, max(2, outer // _FEWER))
    clouds = replace(clouds, proposals=min(clouds.proposals, _PROPOSALS))

    def bounds(design: Indices) -> Bounds:
        estimates = estimate(clouds, truths, [InformationBounds()], design)
        pairs = estimates.values[0, :, 0]
        (upper, lower), (upper_error, lower_error) = pairs.mean(axis=0), pairs.std(axis=0, ddof=1) / len(pairs) ** 0.5
        return Bounds(lower, lower_error, upper, upper_error, float(estimates.effective.mean()))

    distinct = {frozenset(design.tolist()): design for design in designs}
    found = dict(zip(distinct, in_threads(bounds, list(distinct.values())), strict=True))
    return [found[frozenset(design.tolist())] for design in designs]
