"""The PDE work that is handed to workers, a range of samples at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dinoed.arrays import Array, Indices, digest
from dinoed.clock import Stopwatch
from dinoed.errors import SolveError
from dinoed.files.archive.shards import Batch
from dinoed.models.physics.coarse import CoarseModel
from dinoed.models.physics.protocol import Solution, reduced_jacobian
from dinoed.problems.problem import Problem
from dinoed.surrogate.bases.bases import InputBasis

STREAMS = ("train", "validation", "test", "design", "fresh", "centre", "coarse")
DIRECTIONS = 8  # prior draws per held-out sample, along which the full Jacobian is checked


@dataclass(frozen=True, eq=False)
class Stream:
    """A sequence of parameters. Sample i depends on the seed, the stream's name and i alone.

    They come from the prior, from a Laplace `posterior`, or from the problem's dataset starting at `offset`.
    The stream "centre" is that distribution's mean.
    """

    name: str
    seed: int
    posterior: Any = None
    offset: int | None = None

    def key(self, problem: Problem) -> str:
        if problem.dataset is not None and self.offset is not None:
            return digest(problem.dataset.key, self.name, self.offset, self.seed)
        return digest(
            self.name, self.seed, *([self.posterior.shift, self.posterior.directions] if self.posterior else [])
        )

    def rng(self, index: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(STREAMS.index(self.name), index)))

    def parameter(self, problem: Problem, rng: np.random.Generator) -> Array:
        """Of a stream that is drawn, and not read from a dataset."""
        prior, posterior = problem.prior, self.posterior
        if self.name == "centre":
            return prior.mean + (posterior.shift if posterior else 0.0)
        return posterior.sample(prior, rng, 1)[0] if posterior else prior.mean + prior.fluctuations(rng, 1)[:, 0]

    def parameters(self, problem: Problem, numbers: Indices) -> Array:
        """Of these samples, (count, n). They are drawn again, and not stored."""
        if problem.dataset is not None and self.offset is not None:
            return problem.dataset.parameters[self.offset + numbers]
        drawn = [self.parameter(problem, self.rng(number)) for number in numbers.tolist()]
        return np.reshape(drawn, (len(numbers), len(problem.prior.mean)))

    def coordinates(self, problem: Problem, basis: InputBasis, numbers: Indices) -> Array:
        return ((self.parameters(problem, numbers) - problem.prior.mean) @ basis.duals).astype(np.float32)

    def solve(self, problem: Problem, index: int, rng: np.random.Generator) -> tuple[Array, Solution]:
        if problem.dataset is not None and self.offset is not None:
            return problem.dataset.parameters[self.offset + index], problem.dataset.solution(self.offset + index)
        parameter = self.parameter(problem, rng)
        return parameter, problem.whole_model.solve(parameter)


@dataclass(frozen=True, eq=False)
class Wanted:
    """What to keep of each sample, besides its `values` F."""

    rows: int = 0  # `rows`: J, or this many random combinations of its rows with the same E[JᵀJ]
    basis: InputBasis | None = None  # `coordinates` β and `jacobian` J Ψ
    directions: bool = False  # `slopes` J V for prior draws V, and `directions`, their coordinates
    scale: Array | None = None  # what each reading is divided by, in `rows`
    jacobian: bool = True  # false keeps only the coordinates in the basis
    coarse: str | None = None  # the key of the coarse model, if `rows` and `jacobian` are to be that model's
    again: bool = False  # a second run at the same draws, which shows whether the model scatters

    @property
    def key(self) -> list[Any]:
        scale = [] if self.scale is None else [self.scale]
        return [
            self.rows,
            self.basis and self.basis.vectors,
            self.directions,
            *scale,
            *([] if self.jacobian else ["coordinates"]),
            *(["coarse", self.coarse] if self.coarse else []),
            *(["again"] if self.again else []),
        ]

    @property
    def needs_derivatives(self) -> bool:
        """Of the model itself, and not of the coarse one."""
        return self.directions or (not self.coarse and bool(self.rows or (self.basis and self.jacobian)))

    def shapes(self, problem: Problem) -> dict[str, tuple[int, ...]]:
        count = problem.outputs
        shapes: dict[str, tuple[int, ...]] = {"values": (count,)}
        if self.rows:
            shapes["rows"] = self.rows, len(problem.prior.mean)
        if self.basis:
            shapes["coordinates"] = (self.basis.rank,)
            if self.jacobian:
                shapes["jacobian"] = count, self.basis.rank
            if self.directions:
                shapes |= {"directions": (self.basis.rank, DIRECTIONS), "slopes": (count, DIRECTIONS)}
        return shapes


def basis_rows(problem: Problem) -> int:
    """How many rows of each basis sample's Jacobian are kept: all of a small one, else about 8 MB."""
    return min(problem.outputs, int(np.clip(2_000_000 // len(problem.prior.mean), 32, 128)))


def _directions(basis: InputBasis, coarse: CoarseModel | None) -> Array:
    """The basis, in single precision and on the mesh of the model that gives the Jacobians."""
    return (coarse.restriction @ basis.vectors if coarse else basis.vectors).astype(np.float32)


def solve_samples(problem: Problem, start: int, stop: int, stream: Stream, wanted: Wanted) -> Batch:
    """Solve samples start … stop−1. A failed one keeps its place, with the reason under `failure`."""
    count, basis, solving = problem.outputs, wanted.basis, stream.offset is None
    shapes = wanted.shapes(problem)
    batch = {
        name: np.zeros((stop - start, *shape), float if name == "values" else np.float32)
        for name, shape in shapes.items()
    }
    costs, failures = np.zeros((stop - start, 4)), [""] * (stop - start)
    coarse = problem.coarse if wanted.coarse else None
    vectors = _directions(basis, coarse) if basis else None
    columns = (
        wanted.rows + (min(count, basis.rank) if basis and wanted.jacobian else 0) + DIRECTIONS * wanted.directions
    )
    if solving:  # set up before any stopwatch starts
        problem.set_up()
    for at, index in enumerate(range(start, stop)):
        rng, watch = stream.rng(index), Stopwatch()
        try:
            parameter, solution = stream.solve(problem, index, rng)
            batch["values"][at], costs[at, 0] = solution.values, watch.cpu
            linear = coarse.own.solve(coarse.restriction @ parameter) if coarse else solution
            if wanted.rows:
                mixed = wanted.rows < count
                weights = rng.choice([-1.0, 1.0], (count, wanted.rows)) / wanted.rows**0.5 if mixed else np.eye(count)
                if wanted.scale is not None:
                    weights /= wanted.scale[:, None]
                rows = linear.adjoint(weights).T
                batch["rows"][at] = rows @ coarse.restriction if coarse else rows
            if basis and vectors is not None:
                batch["coordinates"][at] = (parameter - problem.prior.mean) @ basis.duals
                if wanted.jacobian:
                    batch["jacobian"][at] = reduced_jacobian(linear, vectors)
                if wanted.directions:
                    draws = problem.prior.fluctuations(rng, DIRECTIONS)
                    batch["directions"][at], batch["slopes"][at] = basis.duals.T @ draws, solution.tangent(draws)
            if not all(np.isfinite(array[at]).all() for array in batch.values()):
                raise SolveError("the Jacobian is not finite")
        except SolveError as error:
            failures[at] = str(error) or "no reason given"
        costs[at, 1:] = watch.cpu - costs[at, 0], solving, solving * columns
    return batch | {"cost": costs, "failure": np.array(failures, dtype=str)}


def run_samples(problem: Problem, start: int, stop: int, stream: Stream, wanted: Wanted, together: bool) -> Batch:
    """`solve_samples` for a plain function. With `together`, a vectorized one is called once."""
    assert problem.function is not None
    problem.set_up()
    watch, points = Stopwatch(), stream.parameters(problem, np.arange(start, stop))
    with problem.function.solved_at(points, wanted.needs_derivatives, together):
        seconds = watch.cpu
        batch = solve_samples(problem, start, stop, stream, wanted)
    batch["cost"][:, 0] += seconds / len(points)
    batch["cost"][:, 2] = problem.function.runs_per_solve if wanted.needs_derivatives else 1
    return batch


def solve_coarse(problem: Problem, start: int, stop: int, coordinates: Array, mean: Array, vectors: Array) -> Batch:
    """The coarse model at mean + vectors · β, for these rows of `coordinates`. All is on its own mesh."""
    model, coordinates, watch = problem.coarse.own, coordinates[start:stop], Stopwatch()
    values = np.zeros((len(coordinates), problem.outputs))
    jacobians, failures = np.zeros((*values.shape, vectors.shape[1]), np.float32), [""] * len(values)
    for at, point in enumerate(coordinates):
        try:
            solution = model.solve(mean + vectors @ point)
            values[at], jacobians[at] = solution.values, reduced_jacobian(solution, vectors)
            if not np.isfinite(jacobians[at]).all():
                raise SolveError("the Jacobian is not finite")
        except SolveError as error:
            failures[at] = str(error) or "no reason given"
    costs = np.tile([watch.cpu / len(values), 0.0, 0.0, 0.0], (len(values), 1))
    arrays = {"coordinates": coordinates, "values": values, "jacobian": jacobians}
    return arrays | {"cost": costs, "failure": np.array(failures, dtype=str)}
