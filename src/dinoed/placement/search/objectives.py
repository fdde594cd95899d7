"""What the search maximises: a criterion's mean over fixed samples, for a design with one sensor added."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from dinoed.arrays import Array, Indices
from dinoed.inference.criteria.base import Criterion
from dinoed.inference.laplace.evaluators import SurrogateEvaluator
from dinoed.inference.laplace.map_point import MapPoints
from dinoed.inference.laplace.posterior import criteria, solve_cases
from dinoed.inference.nested.clouds import Clouds
from dinoed.inference.nested.draws import Outer
from dinoed.inference.nested.estimates import estimate
from dinoed.inference.nested.goals import Goal
from dinoed.models.sensing.channels import Channels
from dinoed.placement.search.update import LinearPosteriors

SEARCH_TOLERANCE = 1e-2  # of the MAP points of a study, in posterior standard deviations
_AT_ONCE = 64  # options
_FEW_CHANNELS = 0.25  # of all; for more, the Jacobians of all cost no more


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


def with_each_option(base: Indices, options: Indices) -> Indices:
    return np.hstack([np.tile(base, (len(options), 1)), options])


class Objective(ABC):
    """Its callers speak of candidates, and its subclasses of channels."""

    finds_map_points = False

    def __init__(self, criterion: Criterion, channels: Channels, samples: int) -> None:
        self.criterion, self.channels, self.samples, self.effort = criterion, channels, samples, Effort()

    @abstractmethod
    def _evaluate(self, base: Indices, options: Indices) -> Array:
        """The value of the channels `base` (k,) with each row of `options` (O, p)."""

    def _estimate(self, base: Indices, options: Indices) -> Array | None:
        return None

    def _of_first(self, samples: int, base: Indices, options: Indices) -> Array | None:
        return None

    def evaluate(self, base: Sequence[int], options: Indices) -> Array:
        """The value of base + [option], for each option."""
        return self._evaluate(self.channels.of([base])[0], self.channels.added(base, options))

    def estimate(self, base: Sequence[int], options: Indices) -> Array | None:
        """A much cheaper approximation of `evaluate`, if there is one."""
        return self._estimate(self.channels.of([base])[0], self.channels.added(base, options))

    def of_first(self, samples: int, base: Sequence[int], options: Indices) -> Array | None:
        """The cheapest of the two on the first few samples alone, if that saves time."""
        return self._of_first(samples, self.channels.of([base])[0], self.channels.added(base, options))

    def value(self, design: Sequence[int]) -> float:
        channels, last = self.channels.of([design])[0], self.channels.table.shape[1]
        return float(self._evaluate(channels[:-last], channels[None, -last:])[0]) if len(channels) else 0.0


class ScoredObjective(Objective):
    """Every design is scored from scratch by `score`, which takes their channels (D, k) and gives values (D, N)."""

    def __init__(
        self, criterion: Criterion, channels: Channels, samples: int, score: Callable[[Indices], Array]
    ) -> None:
        super().__init__(criterion, channels, samples)
        self._score = score

    def _evaluate(self, base: Indices, options: Indices) -> Array:
        return np.nanmean(self._score(with_each_option(base, options)), axis=1)


class SampledObjective(Objective):
    """One set of posterior samples for the base design serves all options, each of which weighs them by its data."""

    def __init__(self, criterion: Criterion, clouds: Clouds, outer: Outer, goal: Goal, prior: float) -> None:
        super().__init__(criterion, clouds.units.channels, len(outer))
        self._clouds, self._outer, self._goal, self._prior = clouds, outer, goal, prior

    def _evaluate(self, base: Indices, options: Indices) -> Array:
        values = estimate(self._clouds, self._outer, [self._goal], base, options).values
        return self._prior + values[0, :, :, 0].mean(axis=0)


class SurrogateObjective(Objective):
    """MAP points by the surrogate. Linearising at the base design's gives the estimates, and the warm starts."""

    finds_map_points = True

    def __init__(self, criterion: Criterion, channels: Channels, evaluator: SurrogateEvaluator, data: Array) -> None:
        super().__init__(criterion, channels, len(data))
        self._evaluator, self._noise, self._data = evaluator, channels.noise, data
        self._points = evaluator.tensor(np.zeros((len(data), evaluator.size)))
        self._base: tuple[int, ...] | None = None  # whose MAP points those are
        self._linearised: LinearPosteriors | None = None

    def _found(self, designs: Indices, start: Tensor) -> Iterator[MapPoints]:
        for found in solve_cases(self._evaluator, self._noise, designs, self._data, SEARCH_TOLERANCE, start):
            self.effort.add(found.converged.cpu().numpy(), found.steps.cpu().numpy())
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

    def _of_first(self, samples: int, base: Indices, options: Indices) -> Array:
        self._move_to(base)
        return self._linearise(slice(samples), base, options).values(self.criterion, options)

    def _estimate(self, base: Indices, options: Indices) -> Array:
        return self._around(base, options).values(self.criterion, options)

    def _evaluate(self, base: Indices, options: Indices) -> Array:
        posteriors, values = self._around(base, options), []
        for some in np.array_split(options, -(-len(options) // _AT_ONCE)):
            start = posteriors.moved_points(some).flatten(0, 1)
            values.append(self._solve(with_each_option(base, some), start))
        return np.nanmean(np.concatenate(values), axis=1)
