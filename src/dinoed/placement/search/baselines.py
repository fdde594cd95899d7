"""Designs that use no model: evenly spread, and random. They obey the constraints too."""

import numpy as np
from scipy.spatial.distance import cdist

from dinoed.placement.search.constraints import Constraints


def repaired(constraints: Constraints, design: list[int]) -> list[int]:
    """Keep as long a start of this design as can still be completed."""
    for kept in range(len(design), 0, -1):
        if full := constraints.complete(design[:kept], seconds=0):
            return constraints.checked(full)
    return constraints.checked(constraints.witness)


def random_design(constraints: Constraints, rng: np.random.Generator) -> list[int]:
    """Candidates in random order. If that ends in a dead end, random swaps from a design that is allowed."""
    design = constraints.fill([], rng.permutation(constraints.as_often_as_allowed(np.arange(len(constraints.points)))))
    if constraints.violations(design):
        design = repaired(constraints, design)
        for _ in range(3 * len(design)):
            design = [*design[1:], int(rng.choice(constraints.options(design[1:])))]
    return constraints.checked(design)


def spread_design(constraints: Constraints) -> list[int]:
    """Sensors that keep the mean squared distance from a candidate to its nearest sensor small (k-medoids)."""
    points = constraints.points
    placed = points[np.isfinite(points).all(axis=1)]
    cover = placed[:: len(placed) // 500 + 1]
    distances = np.nan_to_num(cdist(points, cover, "sqeuclidean"), nan=np.inf)

    def best(design: list[int]) -> list[int]:
        options = constraints.options(design)
        nearest = distances[[*constraints.installed, *design]].min(axis=0, initial=np.inf)
        return [int(options[np.minimum(distances[options], nearest).sum(axis=1).argmin()])] if len(options) else []

    design: list[int] = []
    while len(design) < constraints.capacity and (added := best(design)):
        design += added
    design = repaired(constraints, design)
    for _ in range(3 * len(design)):
        design = design[1:] + best(design[1:])
    return constraints.checked(design)
