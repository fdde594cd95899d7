"""Laps of a race under the Laplace approximation, on fields and data that the surrogate makes up."""

from dataclasses import dataclass

import numpy as np
import torch

from dinoed.arrays import Array, Indices
from dinoed.inference.criteria.base import Criterion, as_array
from dinoed.inference.criteria.cases import Cases
from dinoed.inference.laplace.evaluators import SurrogateEvaluator
from dinoed.inference.laplace.posterior import Posterior, criteria, solve_cases
from dinoed.inference.nested.surrogate_draws import mirrored
from dinoed.models.sensing.channels import Channels
from dinoed.placement.search.objectives import SEARCH_TOLERANCE, Effort
from dinoed.surrogate.bases.bases import InputBasis


def draw_coordinates(rng: np.random.Generator, count: int, basis: InputBasis, posterior: Posterior | None) -> Array:
    """Antithetic pairs from the prior, or from a Laplace posterior."""
    white = mirrored(rng, count, basis.rank)
    if posterior is None:
        return white
    informed = posterior.directions @ basis.duals / np.sqrt(1 + posterior.eigenvalues)[:, None]
    spectrum, turn = np.linalg.eigh(np.eye(basis.rank) - informed.T @ informed)
    return posterior.shift @ basis.duals + (white * np.sqrt(np.maximum(spectrum, 0))) @ turn.T


@dataclass(eq=False)
class LaplaceLap:
    evaluator: SurrogateEvaluator
    channels: Channels
    criterion: Criterion
    points: Array  # antithetic pairs
    rng: np.random.Generator
    effort: Effort

    def __post_init__(self) -> None:
        evaluator, every = self.evaluator, np.arange(len(self.channels.noise.std))
        values = evaluator.predict(evaluator.tensor(self.points), evaluator.tensor(every)).double().cpu().numpy()
        self._data = self.channels.noisy(values, self.rng)
        self._rows = evaluator.linearise_all(evaluator.tensor(np.zeros((1, evaluator.size))))[1][0].double().cpu()
        self._linear_data = self.points @ self._rows.numpy().T + (self._data - values)

    def _control(self, design: Indices) -> Array | None:
        """The criterion's own control variate, from the model linearised at the prior's mean."""
        whitener = torch.tensor(self.channels.noise.whitener(design))
        rows, data = whitener @ self._rows[design], torch.tensor(self._linear_data[:, design]) @ whitener.T
        shift = (torch.linalg.solve(rows @ rows.T + torch.eye(len(rows)), data.T).T @ rows).square().sum(1)
        control = self.criterion.control(Cases.of_rows(rows[None], lambda rows: rows), shift)
        return None if control is None or self.channels.measured else as_array(control)

    def _scored(self, design: Indices) -> Array:
        """For each data set. Started at another design's MAP points, a solve may end in a mode that suits only that."""
        found = list(solve_cases(self.evaluator, self.channels.noise, design[None], self._data, SEARCH_TOLERANCE))
        values = np.concatenate(
            [criteria(self.evaluator, part, [self.criterion])[self.criterion.name] for part in found]
        )
        for part in found:
            self.effort.add(part.converged.cpu().numpy(), part.steps.cpu().numpy())
        control = self._control(design)
        if control is not None and control.std() > 0:
            values = values - control * np.cov(np.nan_to_num(values), control)[0, 1] / control.var(ddof=1)
        return values

    def values(self, designs: list[Indices]) -> Array:
        """(D, pairs): the means of the pairs, which are independent."""
        table = np.array([self._scored(design) for design in designs])
        return table.reshape(len(designs), -1, 2).mean(axis=2)
