"""The Laplace posterior in sensor space: its criteria, variance and samples."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from dinoed.arrays import Array, Indices, even_slices
from dinoed.deferred import torch
from dinoed.inference.criteria.base import Criterion
from dinoed.inference.criteria.cases import Cases, eigenvalues_of
from dinoed.inference.criteria.registry import STANDARD
from dinoed.inference.laplace.evaluators import Evaluator
from dinoed.inference.laplace.map_point import Linearised, MapPoints, find_map, linearised
from dinoed.models.priors.protocol import Prior
from dinoed.models.sensing.noise import Noise
from dinoed.numerics.linalg.batched import divided
from dinoed.numerics.linalg.gram import factorise_gram
from dinoed.resources import in_threads

if TYPE_CHECKING:
    from torch import Tensor

TOLERANCE = 1e-4  # of reported MAP points, in posterior standard deviations
_SHARED_FROM = 3000  # Jacobian rows; with fewer, threads mostly wait for the interpreter
_SIDE_BY_SIDE = 8  # batches


def solve_cases(
    evaluator: Evaluator,
    noise: Noise,
    designs: Indices,
    data: Array,
    tolerance: float = TOLERANCE,
    start: Tensor | None = None,
) -> Iterator[MapPoints]:
    """The MAP points of every design (D, k) for every row of data (N, d), in batches, design by design."""
    whiteners = evaluator.tensor(1.0 / noise.std[designs] if noise.independent else noise.whitener(designs))
    sensors, measured = evaluator.tensor(designs), evaluator.tensor(data[:, designs].transpose(1, 0, 2)).flatten(0, 1)

    @lru_cache(maxsize=1)
    def at_mean(first: int, last: int) -> Linearised:
        """All cases of a design start with the same evaluation."""
        origins = measured.new_zeros(last + 1 - first, evaluator.size)
        return linearised(evaluator, origins, sensors[first : last + 1], whiteners[first : last + 1])

    def solve(batch: slice) -> MapPoints:
        design = torch.arange(batch.start, batch.stop, device=sensors.device) // len(data)
        arguments = evaluator, sensors[design], measured[batch], whiteners[design], tolerance
        if start is not None:
            return find_map(*arguments, start[batch, None])
        shared = at_mean(int(design[0]), int(design[-1]))
        at_start = Linearised(*(part[design - design[0]] for part in shared))
        return find_map(*arguments, at_start=at_start)

    most = -(-evaluator.batch_rows // designs.shape[1])
    if not evaluator.thread_safe or len(measured) * designs.shape[1] < _SHARED_FROM:
        yield from map(solve, even_slices(len(measured), most))
        return
    batches = even_slices(len(measured), min(most, -(-len(measured) // 2)))  # the same on any number of cores
    for first in range(0, len(batches), _SIDE_BY_SIDE):
        yield from in_threads(solve, batches[first : first + _SIDE_BY_SIDE])


def criteria(evaluator: Evaluator, found: MapPoints, wanted: Sequence[Criterion] = STANDARD) -> dict[str, Array]:
    """Each criterion per case, by its name. NaN where no solve succeeded."""

    def outputs(channel: int) -> tuple[Tensor, Tensor, Tensor]:
        values, rows = evaluator.linearise(found.points, evaluator.tensor(np.full((len(found.points), 1), channel)))
        return values[:, 0], rows[:, 0], evaluator.covariance(rows)[:, 0]

    factor = factorise_gram(found.gram, found.rows, found.spread, evaluator.covariance)
    cases = Cases(found.gram, found.spread, evaluator.weigh, found.norm_squared, outputs, factor)
    solved = found.values.isfinite().all(1).cpu().numpy()
    return {criterion.name: np.where(solved, criterion.evaluate(cases), np.nan) for criterion in wanted}


@dataclass(frozen=True, eq=False)
class Scores:
    """Tables (N, D, …) over N data sets and D designs."""

    criteria: dict[str, Array]
    converged: Array
    steps: Array
    details: dict[str, Array] = field(default_factory=dict)  # eigenvalues, map and reduction, where asked for

    def apply(self, change: Callable[[Array], Array]) -> Scores:
        """The same change to every table."""
        return Scores.join([self], lambda tables: change(tables[0]))

    def column(self, design: int) -> Scores:
        return self.apply(lambda table: table[:, design])

    @staticmethod
    def join(parts: Sequence[Scores], combine: Callable[[list[Array]], Array] = np.concatenate) -> Scores:
        return Scores(
            {name: combine([part.criteria[name] for part in parts]) for name in parts[0].criteria},
            combine([part.converged for part in parts]),
            combine([part.steps for part in parts]),
            {name: combine([part.details[name] for part in parts]) for name in parts[0].details},
        )


def _details(evaluator: Evaluator, found: MapPoints) -> dict[str, Array]:
    posteriors = [Posterior.of_case(evaluator, found, case) for case in range(len(found.points))]
    return {
        "eigenvalues": np.array([posterior.eigenvalues for posterior in posteriors]),
        "map": np.array([posterior.shift for posterior in posteriors]),
        "reduction": np.array([posterior.variance_reduction for posterior in posteriors]),
    }


def score(
    evaluator: Evaluator,
    noise: Noise,
    designs: Indices,
    data: Array,
    details: bool = False,
    wanted: Sequence[Criterion] = STANDARD,
    tolerance: float = TOLERANCE,
) -> Scores:
    """Every design (D, k) on every row of data (N, d)."""
    parts = [
        Scores(
            criteria(evaluator, found, wanted),
            found.converged.cpu().numpy(),
            found.steps.cpu().numpy(),
            _details(evaluator, found) if details else {},
        )
        for found in solve_cases(evaluator, noise, designs, data, tolerance)
    ]
    return Scores.join(parts).apply(lambda flat: flat.reshape(len(designs), len(data), *flat.shape[1:]).swapaxes(0, 1))


@dataclass(frozen=True, eq=False)
class Posterior:
    """N(prior mean + shift, C − Σ dᵢ dᵢᵀ / (1 + λᵢ)) as nodal fields, where dᵢ = √λᵢ wᵢ and wᵢᵀ C⁻¹ wᵢ = 1."""

    shift: Array  # (n,)
    eigenvalues: Array  # (k,), descending
    directions: Array  # (k, n)

    @classmethod
    def of_case(cls, evaluator: Evaluator, found: MapPoints, case: int) -> Posterior:
        gram, rows, spread = (part[case, None].nan_to_num() for part in (found.gram, found.rows, found.spread))
        root, mix, _, spread = factorise_gram(gram, rows, spread, evaluator.covariance, every_digit=True)
        rotation, shrinkage, _ = torch.linalg.svd(divided(root, mix)[0].nan_to_num())
        eigenvalues = eigenvalues_of(shrinkage)
        directions = (1 + eigenvalues[:, None]).sqrt() * (rotation.flip(1).T @ divided(root, spread)[0])
        return cls(evaluator.field(found.points[case]), eigenvalues.cpu().numpy(), evaluator.field(directions))

    @property
    def variance_reduction(self) -> Array:
        return (1 / (1 + self.eigenvalues)) @ self.directions**2

    @property
    def _shrinking(self) -> Array:
        """The weights of dᵢ dᵢᵀ C⁻¹ that shrink a prior draw by (1 + λᵢ)^(-1/2) along each informed direction."""
        root = np.sqrt(1 + self.eigenvalues)
        return 1 / (root * (1 + root))

    def variance(self, prior: Prior, rows: Array) -> Array:
        """Of each of rows (q, n) times the field. It keeps the digits that the prior's minus a reduction loses."""
        shrunk = rows.T - prior.precision(self.directions.T) @ (self._shrinking[:, None] * (self.directions @ rows.T))
        return np.sum(shrunk * prior.covariance(shrunk), axis=0)

    def sample(self, prior: Prior, rng: np.random.Generator, count: int) -> Array:
        """Draws (count, n)."""
        draws = prior.fluctuations(rng, count).T
        along = draws @ prior.precision(self.directions.T)
        return prior.mean + self.shift + draws - (along * self._shrinking) @ self.directions
