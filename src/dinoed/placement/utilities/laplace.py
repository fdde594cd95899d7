"""Utilities by Laplace posteriors, whose MAP points the model or the surrogate finds."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, Indices, even_slices
from dinoed.deferred import load_torch
from dinoed.errors import SolveError
from dinoed.inference.criteria.base import Criterion
from dinoed.inference.criteria.cases import Weigh
from dinoed.inference.criteria.registry import reported_with
from dinoed.inference.laplace.evaluators import SurrogateEvaluator
from dinoed.inference.laplace.posterior import Scores, criteria, solve_cases
from dinoed.inference.laplace.subspace import informed_subspace
from dinoed.inference.laplace.tasks import Result, ScoringTask, metered, score_cases, scoring_cost
from dinoed.inference.nested.draws import Draws
from dinoed.models.physics.projected import projected
from dinoed.models.physics.protocol import reduced_jacobian
from dinoed.models.sensing.noise import Noise
from dinoed.numerics.linalg.batched import Values, as_array
from dinoed.placement.accounting import Timing
from dinoed.placement.utilities.map_errors import MapErrors
from dinoed.placement.utilities.update import LinearPosteriors
from dinoed.placement.utilities.utility import Position, Tables, Utility, leads_of, spread_out, with_each_option
from dinoed.problems.problem import Problem
from dinoed.progress import progress_bar
from dinoed.surrogate.samples.tally import LimitReachedError, MeteredModel, Tally
from dinoed.surrogate.samples.workspace import Workspace
from dinoed.surrogate.training.bases import Cost

TOLERANCE = 1e-2  # of the MAP points of a design, in posterior standard deviations
_FEWEST_PER_TASK, _NUMBERS_PER_TASK = 4, 1024  # cases; and cases times parameters, which makes more of a small model
_SCREENED_RANK = 128  # with more channels, the screen keeps this many random combinations of a Jacobian's rows
_ROWS_AT_ONCE = 16_384


def frozen_leads(
    criterion: Criterion, noise: Noise, positions: Sequence[Position], origin: Values, rows: Values, weigh: Weigh
) -> Array:
    """The leads (N, swaps) under N linear models, with values (N, channels) at the origin and Jacobians `rows`."""
    updates = (LinearPosteriors(origin, rows, noise, base, weigh).update(options) for base, options in positions)
    return leads_of([as_array(criterion.updated(update)) for update in updates])


class LaplaceUtility(Utility):
    """Besides the criteria, its tables have each `map` point, and what `errors` makes of those.

    `draws` gives the first so many truths. A swap is screened with the Jacobian held at the design's MAP point.
    """

    def __init__(self, criterion: Criterion, errors: MapErrors, draws: Callable[[int], Draws], samples: int) -> None:
        super().__init__(criterion, errors.channels, samples)
        self._draws, self._errors, self._criteria = draws, errors, reported_with(criterion)

    @abstractmethod
    def _posteriors(self, designs: Indices, data: Array, with_points: bool) -> list[Tables]:
        """For each design the criteria and `converged`; and `map`, if the points are wanted."""

    @abstractmethod
    def _frozen_leads(self, positions: Sequence[Position], points: Array) -> Array:
        """By the Jacobians at these points."""

    def _solved(self, designs: Indices, data: Array, with_points: bool) -> list[Tables]:
        found = self._posteriors(designs, data, with_points)
        self.map_count.add(np.concatenate([tables["converged"] for tables in found]))
        return found

    def extended(self, base: Indices, options: Indices, draws: slice) -> Array:
        found = self._solved(with_each_option(base, options), self._draws(draws.stop).data[draws], with_points=False)
        return np.column_stack([tables[self.criterion.name] for tables in found])

    def score(self, designs: Indices, draws: slice) -> list[Tables]:
        if not designs.size:  # with no sensor at all, nothing is gained
            names = [self._errors.name, *(each.name for each in self._criteria)]
            return [dict.fromkeys(names, np.zeros(draws.stop - draws.start))]
        every = self._draws(draws.stop)[draws]
        solved = every[every.solved]
        achieved, found = self._errors.on(solved, draws.start + np.flatnonzero(every.solved)), []
        for design, tables in zip(designs, self._solved(designs, solved.data, with_points=True), strict=True):
            tables |= achieved(design, tables["map"]) | {"map": tables["map"].astype(np.float32)}
            found.append(spread_out(tables, every.solved))
        return found

    def screen(self, design: Tables, positions: Sequence[Position], draws: slice) -> Array:
        solved = np.isfinite(design["map"].sum(axis=1))
        return spread_out({"": self._frozen_leads(positions, design["map"][solved])}, solved)[""]


class CoarseSpace(NamedTuple):
    """Directions in which the prior is N(0, I), for the coarse model's Jacobians."""

    vectors: Array  # on the coarse mesh
    mass: Array  # (r, r)


def _linear_model(
    problem: Problem, tally: Tally, shift: Array, scoring: ScoringTask, within: CoarseSpace | None
) -> tuple[Array, Array, Array]:
    """Its values at the origin, its Jacobian and its mass matrix.

    The model's own Jacobian has a subspace of its own, so it owes nothing to any basis.
    """
    prior, channels = problem.prior, scoring.channels
    if within:
        restriction = problem.coarse.restriction
        solution = projected(problem.coarse.own, channels.matrix).solve(restriction @ (prior.mean + shift))
        shift, rows, mass = restriction @ shift, reduced_jacobian(solution, within.vectors), within.mass
    else:
        solution = MeteredModel(projected(problem.whole_model, channels.matrix), tally).solve(prior.mean + shift)
        rows, vectors = informed_subspace(solution, prior, channels.noise.std, _SCREENED_RANK)
        mass = vectors.T @ ((prior.mass if scoring.weight is None else scoring.weight) @ vectors)
    return solution.values - solution.tangent(shift[:, None])[:, 0], rows, mass


def screen_by_model(
    problem: Problem,
    tally: Tally,
    shifts: Array,
    scoring: ScoringTask,
    positions: Sequence[Position],
    within: CoarseSpace | None,
) -> Array:
    """A task for workers."""
    (criterion,), leads = scoring.criteria, np.full((len(shifts), sum(len(each) - 1 for _, each in positions)), np.nan)
    for case, shift in enumerate(shifts.astype(float)):
        with suppress(SolveError):
            origin, rows, mass = map(criterion.shown, _linear_model(problem, tally, shift, scoring, within))
            linear = origin[None], rows[None], mass.__rmatmul__
            leads[case] = frozen_leads(criterion, scoring.channels.noise, positions, *linear)[0]
    return leads


@dataclass(frozen=True, eq=False)
class ModelWork:
    """Where the model's MAP solves are made and paid for."""

    space: Workspace
    goal: sparse.csr_array | None  # the mass matrix of a goal; None is that of all the unknowns
    charge: Callable[[Cost], None]
    coarse: CoarseSpace | None = None  # on a large mesh, where the coarse model screens the swaps

    def per_task(self, cases: int) -> int:
        most = max(_FEWEST_PER_TASK, _NUMBERS_PER_TASK // len(self.space.problem.prior.mean))
        return min(most, -(-cases // self.space.workers.count))

    def run(self, task: Callable[..., Result], jobs: Sequence[tuple[Any, ...]]) -> tuple[list[Result], float]:
        """The results of `task(problem, tally, *job)`, and their CPU seconds."""
        load_torch()
        space, done = self.space, []
        shares = [space.tally.share(len(jobs)) for _ in jobs]
        with progress_bar("checking by the model", len(jobs), " tasks") as bar:
            submitted = [
                space.workers.submit(metered, space.problem, task, share, *job)
                for share, job in zip(shares, jobs, strict=True)
            ]
            for future in submitted:
                done.append(future.result())
                space.tally.add(done[-1].tally)
                bar.update()
        results = [each.result for each in done if each.result is not None]
        if len(results) < len(jobs):
            raise LimitReachedError(space.tally.reached)
        return results, sum(each.cpu_seconds for each in done)


class ModelLaplace(LaplaceUtility):
    """By the model itself, on the workers."""

    def __init__(
        self, criterion: Criterion, work: ModelWork, errors: MapErrors, draws: Callable[[int], Draws], samples: int = 0
    ) -> None:
        super().__init__(criterion, errors, draws, samples)
        self._work, self._timings = work, dict[int, list[Timing]]()  # by the number of channels

    def _posteriors(self, designs: Indices, data: Array, with_points: bool) -> list[Tables]:
        """A task has few designs and several draws, since those share the first step of their MAP solves."""
        cases = self._work.per_task(len(data) * len(designs))
        blocks = [data[some] for some in even_slices(len(data), cases)]
        groups = [designs[some] for some in even_slices(len(designs), cases // len(blocks[0]))]
        options = with_points, self._criteria, self._work.goal, TOLERANCE
        scorings = [ScoringTask(self.channels, group, *options) for group in groups]
        parts, seconds = self._work.run(score_cases, [(rows, each) for each in scorings for rows in blocks])
        columns = [Scores.join(parts[first : first + len(blocks)]) for first in range(0, len(parts), len(blocks))]
        scores = Scores.join(columns, lambda tables: np.concatenate(tables, axis=1))
        self._work.charge(scoring_cost(scores.steps, seconds, designs.shape[1]))
        self._timings.setdefault(designs.shape[1], []).append(Timing(seconds / scores.steps.size, scores.steps.size))
        found = []
        for each in map(scores.column, range(len(designs))):
            found.append(each.criteria | {"converged": each.converged})
            if with_points:
                found[-1] |= {"map": each.details["map"], "reduction": each.details["reduction"].astype(np.float32)}
        return found

    def _frozen_leads(self, positions: Sequence[Position], points: Array) -> Array:
        work, count = self._work, len(self.channels.noise.std)
        scoring = ScoringTask(self.channels, np.empty(0, np.intp), False, [self.criterion], work.goal)
        jobs = [
            (points[some], scoring, positions, work.coarse)
            for some in even_slices(len(points), work.per_task(len(points)))
        ]
        parts, seconds = work.run(screen_by_model, jobs)
        linearised = len(points) * (count if count <= _SCREENED_RANK else 2 * _SCREENED_RANK)
        solves = {} if work.coarse else {"forward_solves": len(points), "linearised_solves": linearised}
        work.charge({"cpu_seconds": seconds} | solves)
        return np.vstack(parts)

    def timing(self, channels: int) -> Timing | None:
        """Of the MAP solves for designs with so many channels, if there were any."""
        if not (timings := self._timings.get(channels)):
            return None
        seconds, cases = np.array(timings).T
        return Timing(float(np.average(seconds, weights=cases)), int(cases.sum()))


class SurrogateLaplace(LaplaceUtility):
    """By the surrogate, on data that the surrogate itself gives."""

    def __init__(
        self, criterion: Criterion, evaluator: SurrogateEvaluator, errors: MapErrors, draws: Callable[[int], Draws]
    ) -> None:
        super().__init__(criterion, errors, draws, 0)
        self._evaluator = evaluator

    def _posteriors(self, designs: Indices, data: Array, with_points: bool) -> list[Tables]:
        parts = []
        for found in solve_cases(self._evaluator, self.channels.noise, designs, data, TOLERANCE):
            tables = {"map": found.points.cpu().numpy(), "converged": found.converged.cpu().numpy()}
            parts.append(tables | criteria(self._evaluator, found, self._criteria))
        flat = {name: np.split(np.concatenate([part[name] for part in parts]), len(designs)) for name in parts[0]}
        return [{name: tables[design] for name, tables in flat.items()} for design in range(len(designs))]

    def _frozen_leads(self, positions: Sequence[Position], points: Array) -> Array:
        evaluator, noise, parts = self._evaluator, self.channels.noise, []
        for some in even_slices(len(points), max(1, _ROWS_AT_ONCE // len(noise.std))):
            at = evaluator.tensor(points[some])
            values, rows = evaluator.linearise_all(at)
            origin = values - (rows @ at[..., None])[..., 0]
            parts.append(frozen_leads(self.criterion, noise, positions, origin, rows, evaluator.weigh))
        return np.vstack(parts)
