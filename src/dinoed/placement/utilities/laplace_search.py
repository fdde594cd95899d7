"""The surrogate's Laplace posteriors as a search needs them: for a design with each candidate added in turn."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.deferred import torch
from dinoed.inference.criteria.base import Criterion
from dinoed.inference.laplace.evaluators import SurrogateEvaluator
from dinoed.inference.laplace.map_point import MapPoints
from dinoed.inference.laplace.posterior import criteria, solve_cases
from dinoed.models.sensing.channels import Channels
from dinoed.placement.utilities.laplace import TOLERANCE
from dinoed.placement.utilities.update import LinearPosteriors
from dinoed.placement.utilities.utility import Utility, with_each_option

if TYPE_CHECKING:
    from torch import Tensor

_AT_ONCE = 64  # options
_FEW_CHANNELS = 0.25  # of all; for more, the Jacobians of all cost no more


class WarmLaplace(Utility):
    """MAP points for fixed data. Linearising at the base design's gives the approximations, and the warm starts."""

    finds_map_points = True

    def __init__(self, criterion: Criterion, channels: Channels, evaluator: SurrogateEvaluator, data: Array) -> None:
        super().__init__(criterion, channels, len(data))
        self._evaluator, self._noise, self._data = evaluator, channels.noise, data
        self._points = evaluator.tensor(np.zeros((len(data), evaluator.size)))
        self._base: tuple[int, ...] | None = None  # whose MAP points those are
        self._linearised: LinearPosteriors | None = None

    def _found(self, designs: Indices, start: Tensor) -> Iterator[MapPoints]:
        for found in solve_cases(self._evaluator, self._noise, designs, self._data, TOLERANCE, start):
            self.map_count.add(found.converged.cpu().numpy())
            yield found

    def _solve(self, designs: Indices, start: Tensor) -> Array:
        """The values (D, N)."""
        tables = [criteria(self._evaluator, found, [self.criterion]) for found in self._found(designs, start)]
        return np.concatenate([table[self.criterion.name] for table in tables]).reshape(len(designs), -1)

    def _map_points(self, base: Indices) -> Tensor:
        return torch.cat([found.points for found in self._found(base[None], self._points)])

    def _move_to(self, base: Indices) -> None:
        if self._base != tuple(base):
            self._linearised = None  # frees its Jacobians before the next are made
            self._points = self._map_points(base) if len(base) else torch.zeros_like(self._points)
            self._base = tuple(base)

    def _linearise(self, samples: slice, base: Indices, options: Indices) -> LinearPosteriors:
        evaluator, points, data = self._evaluator, self._points[samples], self._data[samples]
        held = np.unique(np.concatenate([base, options.ravel(), self.channels.watched]))
        if len(held) > _FEW_CHANNELS * data.shape[1]:
            held, (values, rows) = np.arange(data.shape[1]), evaluator.linearise_all(points)
        else:
            values, rows = evaluator.linearise(points, evaluator.tensor(held).expand(len(points), -1))
        measured = evaluator.tensor(data[:, held])
        return LinearPosteriors(values, rows, self._noise, base, evaluator.weigh, points, measured, held)

    def _around(self, base: Indices, options: Indices) -> LinearPosteriors:
        self._move_to(base)
        if self._linearised is None or not self._linearised.holds(options):
            self._linearised = self._linearise(slice(None), base, options)
        return self._linearised

    def sifted(self, base: Indices, options: Indices, samples: int) -> Array:
        self._move_to(base)
        return self._linearise(slice(samples), base, options).values(self.criterion, options)

    def approximated(self, base: Indices, options: Indices) -> Array:
        return self._around(base, options).values(self.criterion, options)

    def extended(self, base: Indices, options: Indices, draws: slice) -> Array:
        posteriors, values = self._around(base, options), []
        for some in np.array_split(options, -(-len(options) // _AT_ONCE)):
            start = posteriors.moved_points(some).flatten(0, 1)
            values.append(self._solve(with_each_option(base, some), start))
        return np.concatenate(values).T[draws]
