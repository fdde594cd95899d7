"""What a linear model is good for in scoring: exact values, a screen of swaps, and control variates."""

import numpy as np
import torch
from torch import Tensor

from dinoed.arrays import Array, Indices
from dinoed.inference.criteria.base import Criterion, as_array
from dinoed.inference.criteria.cases import Cases, Weigh
from dinoed.models.sensing.noise import Noise
from dinoed.placement.scoring.scorer import REALISED, Scorer, Swaps, Tables, control_of, leads_of
from dinoed.placement.search.update import LinearPosteriors
from dinoed.placement.simulation import Draws, Simulation


class LinearScorer(Scorer):
    """By fixed Jacobians. No value depends on the data, so every sample has the same."""

    def __init__(self, simulation: Simulation, method: str) -> None:
        super().__init__(simulation)
        self._linear = simulation.linearised[method]

    def _score(self, designs: Indices, samples: slice) -> list[Tables]:
        count, criteria = samples.stop - samples.start, self.simulation.criteria
        posteriors = map(self._linear.cases, designs)
        return [{each.name: np.full(count, each.evaluate(cases).mean()) for each in criteria} for cases in posteriors]

    def _screen(self, swaps: Swaps, samples: slice) -> Array:
        installed = self.simulation.request.constraints.installed
        values = [self._linear.evaluate([*installed, *rest], options)[None] for rest, options in swaps.positions]
        return np.tile(leads_of(values), (samples.stop - samples.start, 1))


def frozen_leads(
    criterion: Criterion,
    noise: Noise,
    positions: list[tuple[Indices, Indices]],
    origin: Tensor,
    rows: Tensor,
    weigh: Weigh,
) -> Array:
    """The leads (N, swaps) under N linear models, with values (N, channels) at the origin and Jacobians `rows`."""
    updates = (LinearPosteriors(origin, rows, noise, base, weigh).update(options) for base, options in positions)
    return leads_of([as_array(criterion.updated(update)) for update in updates])


def controls(simulation: Simulation, design: Indices, draws: Draws, weight: Array) -> Tables:
    """Numbers of mean 0 that follow the scatter of the tables, from the model linearised at the prior's mean."""
    if simulation.channels.measured:  # the draws are not the prior's
        return {}
    whitener = simulation.channels.noise.whitener(design)
    rows = whitener @ simulation.mean_jacobian[design]
    data = draws.points @ rows.T + (draws.data - draws.values)[:, design] @ whitener.T
    left, strength, right = np.linalg.svd(rows, full_matrices=False)
    means = (data @ left * (strength / (1 + strength**2))) @ right
    linear = Cases.of_rows(torch.tensor(rows[None]), lambda some: some @ torch.tensor(weight))
    found = {
        control_of(REALISED): ((2 * draws.points - means) @ weight * means).sum(axis=1) - float(linear.variance_drop)
    }
    for criterion in simulation.criteria:
        if (own := criterion.control(linear, torch.tensor(np.square(means).sum(axis=1)))) is not None:
            found[control_of(criterion.name)] = as_array(own)
    return found
