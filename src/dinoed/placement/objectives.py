"""What the search maximises: a criterion's mean over fixed samples, for a design with one sensor added."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from dinoed.arrays import Array, Indices
from dinoed.inference.evaluators import SurrogateEvaluator
from dinoed.inference.laplace import criteria, solve_cases
from dinoed.placement.rank_one import RankOne
from dinoed.sensing.noise import Noise

SEARCH_TOLERANCE = 1e-2  # of MAP points during the search, in posterior standard deviations


@dataclass
class Effort:
    """Counts of (design, sample) pairs."""

    map_solves: int = 0
    unconverged: int = 0
    steps: int = 0

    def add(self, converged: Array, steps: Array) -> None:
        self.map_solves += converged.size
        self.unconverged += int((~converged).sum())
        self.steps += int(steps.sum())


def _extended(base: Sequence[int], options: Indices) -> Indices:
    return np.column_stack([np.tile(np.array(base, dtype=np.intp), (len(options), 1)), options])


class Objective(ABC):
    def __init__(self, criterion: str, samples: int) -> None:
        self.criterion, self.samples, self.effort = criterion, samples, Effort()

    @abstractmethod
    def evaluate(self, base: Sequence[int], options: Indices) -> Array:
        """The value of base + [option], for each option."""

    def estimate(self, base: Sequence[int], options: Indices) -> Array | None:
        """A much cheaper approximation of `evaluate`, if there is one."""
        return None

    def value(self, design: Sequence[int]) -> float:
        return float(self.evaluate(design[:-1], np.array(design[-1:]))[0]) if len(design) else 0.0


class ScoredObjective(Objective):
    """Every design is scored from scratch by `score`, which maps designs (D, k) to tables (N, D)."""

    def __init__(self, criterion: str, samples: int, score: Callable[[Indices], dict[str, Array]]) -> None:
        super().__init__(criterion, samples)
        self._score = score

    def evaluate(self, base: Sequence[int], options: Indices) -> Array:
        scores = self._score(_extended(base, options))
        self.effort.add(scores["converged"], scores["steps"])
        return np.nanmean(scores[self.criterion], axis=0)


class LinearisedObjective(Objective):
    """The Jacobians (N, d, r) stay as they are, at the prior's mean or at its samples. No MAP point is found."""

    def __init__(self, criterion: str, jacobians: Array, noise: Noise, weight: Array) -> None:
        super().__init__(criterion, len(jacobians))
        self._rows, self._noise = torch.tensor(jacobians, dtype=torch.float64), noise
        self._weight = torch.tensor(weight)

    def evaluate(self, base: Sequence[int], options: Indices) -> Array:
        update = RankOne(self._rows, self._noise, np.array(base, dtype=np.intp), lambda rows: rows @ self._weight)
        return update.values(self.criterion, options)


class SurrogateObjective(Objective):
    """MAP points by the surrogate. Linearising at the base design's gives the estimates, and the warm starts."""

    def __init__(self, criterion: str, evaluator: SurrogateEvaluator, noise: Noise, data: Array) -> None:
        super().__init__(criterion, len(data))
        self._evaluator, self._noise, self._data = evaluator, noise, data
        self._points = evaluator.tensor(np.zeros((len(data), evaluator.size)))
        self._linearised: tuple[tuple[int, ...], RankOne] | None = None

    def _solve(self, designs: Indices, start: Tensor) -> tuple[Array, Tensor]:
        values, points = [], []
        for found in solve_cases(self._evaluator, self._noise, designs, self._data, SEARCH_TOLERANCE, start):
            self.effort.add(found.converged.cpu().numpy(), found.steps.cpu().numpy())
            values.append(criteria(self._evaluator, found, (self.criterion,))[self.criterion])
            points.append(found.points)
        return np.nanmean(np.concatenate(values).reshape(len(designs), -1), axis=1), torch.cat(points)

    def _around(self, base: Sequence[int]) -> RankOne:
        if self._linearised is None or self._linearised[0] != tuple(base):
            self._linearised, sensors = None, np.array(base, dtype=np.intp)
            self._points = self._solve(sensors[None], self._points)[1] if len(base) else torch.zeros_like(self._points)
            values, rows = self._evaluator.linearise_all(self._points)
            innovation = self._evaluator.tensor(self._data) - values
            update = RankOne(rows, self._noise, sensors, self._evaluator.weigh, self._points, innovation)
            self._linearised = tuple(base), update
        return self._linearised[1]

    def estimate(self, base: Sequence[int], options: Indices) -> Array:
        return self._around(base).values(self.criterion, options)

    def evaluate(self, base: Sequence[int], options: Indices) -> Array:
        update, groups = self._around(base), np.array_split(options, -(-len(options) // 64))
        starts = (update.moved_points(some).flatten(0, 1) for some in groups)
        solved = (self._solve(_extended(base, some), start) for some, start in zip(groups, starts, strict=True))
        return np.concatenate([values for values, _ in solved])
