"""Scoring with Laplace posteriors, whose MAP points the model or the surrogate finds."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from scipy import sparse

from dinoed.arrays import Array, Indices, even_slices
from dinoed.errors import SolveError
from dinoed.inference.laplace.evaluators import SurrogateEvaluator
from dinoed.inference.laplace.posterior import Scores, criteria, solve_cases
from dinoed.inference.laplace.subspace import informed_subspace
from dinoed.inference.laplace.tasks import Result, Scoring, metered, score_cases, scoring_cost
from dinoed.inference.nested.own_units import in_own_units
from dinoed.models.physics.projected import projected
from dinoed.placement.accounting import Timing
from dinoed.placement.scoring.linear import controls, frozen_leads
from dinoed.placement.scoring.scorer import REALISED, Scorer, Swaps, Tables
from dinoed.placement.search.objectives import SEARCH_TOLERANCE
from dinoed.placement.simulation import Draws, Simulation, spread_out
from dinoed.problems.problem import Problem
from dinoed.surrogate.samples.tally import LimitReachedError, Tally
from dinoed.surrogate.samples.workspace import progress_bar

_CASES_PER_TASK = 4  # at most
_SCREENED_RANK = 128  # with more channels, the screen keeps this many random combinations of a Jacobian's rows
_ROWS_AT_ONCE = 16_384


class LaplaceScorer(Scorer):
    """Besides the criteria, its tables have each MAP point and what that really removes of the squared error."""

    def __init__(self, simulation: Simulation, draws: Callable[[int], Draws]) -> None:
        super().__init__(simulation)
        self._draws = draws

    @abstractmethod
    def _posteriors(self, designs: Indices, data: Array) -> list[Tables]:
        """For each design the criteria, `map`, `converged` and `steps`."""

    @abstractmethod
    def _removed(self, numbers: Indices, draws: Draws) -> Callable[[Array], Array]:
        """For MAP points of these draws: the squared error of the mean before, less theirs."""

    @abstractmethod
    def _frozen_leads(self, swaps: Swaps, points: Array) -> Array:
        """By the Jacobians at these points."""

    @cached_property
    def _weight(self) -> Array:
        assert self.simulation.basis is not None
        return self.simulation.weight_in(self.simulation.basis.vectors)

    def _score(self, designs: Indices, samples: slice) -> list[Tables]:
        simulation, fit = self.simulation, self.simulation.source.fit
        if not designs.size:  # no sensor at all
            names = [REALISED, *(each.name for each in simulation.criteria)]
            return [dict.fromkeys(names, np.zeros(samples.stop - samples.start))]
        every = self._draws(samples.stop).take(samples)
        draws, found = every.take(every.solved), []
        removed = self._removed(samples.start + np.flatnonzero(every.solved), draws)
        for design, tables in zip(designs, self._posteriors(designs, draws.data), strict=True):
            self.effort.add(tables["converged"], tables["steps"])
            tables[REALISED] = removed(tables["map"]) + (fit.criteria["A_trace"] if fit else 0.0)
            tables["map"] = tables["map"].astype(np.float32)
            found.append(spread_out(tables | controls(simulation, design, draws, self._weight), every.solved))
        return found

    def _screen(self, swaps: Swaps, samples: slice) -> Array:
        points = self.tables([swaps.design], samples.stop)[0]["map"][samples]
        solved = np.isfinite(points.sum(axis=1))
        return spread_out({"": self._frozen_leads(swaps, points[solved])}, solved)[""]


def _squared_errors(
    truths: Array, centre: Array, weight: Array | sparse.csr_array, own: Callable[[Array], Array]
) -> Callable[[Array], Array]:
    """`own` puts the scalars into their own units."""

    def norms(errors: Array) -> Array:
        return (errors @ weight * errors).sum(axis=1)

    truths = own(truths)
    before = norms(truths - centre)
    return lambda points: before - norms(truths - own(points))


def screen_by_model(
    problem: Problem, tally: Tally, shifts: Array, scoring: Scoring, positions: list[tuple[Indices, Indices]]
) -> Array:
    """A task for workers. Each Jacobian has a subspace of its own, so the screen owes nothing to any basis."""
    prior, channels = problem.prior, scoring.channels
    model, weight = projected(problem.whole_model, channels.matrix), scoring.weight
    leads = np.full((len(shifts), sum(len(options) - 1 for _, options in positions)), np.nan)
    for case, shift in enumerate(shifts.astype(float)):
        tally.spend()
        with suppress(SolveError):
            solution = model.solve(prior.mean + shift)
            rows, vectors = informed_subspace(solution, prior, channels.noise.std, _SCREENED_RANK)
            origin = solution.values - solution.tangent(shift[:, None])[:, 0]
            mass = torch.tensor(vectors.T @ ((prior.mass if weight is None else weight) @ vectors))
            linear = torch.tensor(origin[None]), torch.tensor(rows[None]), mass.__rmatmul__
            leads[case] = frozen_leads(scoring.criteria[0], channels.noise, positions, *linear)[0]
    return leads


class ModelScorer(LaplaceScorer):
    """By the model itself, on the workers. Its costs go on `line` of the ledger."""

    def __init__(self, simulation: Simulation, line: str) -> None:
        super().__init__(simulation, simulation.draws)
        self._line, self._space, request = line, simulation.source.space, simulation.request
        self._goal = request.weight if request.settings.goal else None
        self._timings: dict[int, list[Timing]] = {}  # by the number of channels

    def _per_task(self, cases: int) -> int:
        return min(_CASES_PER_TASK, -(-cases // self._space.workers.count))

    def _by_workers(self, task: Callable[..., Result], jobs: Sequence[tuple[Any, ...]]) -> tuple[list[Result], float]:
        """The results of `task(problem, tally, *job)`, and their CPU seconds."""
        space, done = self._space, []
        shares = [space.tally.share(len(jobs)) for _ in jobs]
        with progress_bar("checking by the model", len(jobs), " tasks", leave=False) as bar:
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

    def scores(self, designs: Indices, data: Array, line: str, details: bool = False) -> Scores:
        """A task has few designs and several samples, since those share the first step of their MAP solves."""
        simulation, cases = self.simulation, self._per_task(len(data) * len(designs))
        blocks = [data[some] for some in even_slices(len(data), cases)]
        groups = [designs[some] for some in even_slices(len(designs), cases // len(blocks[0]))]
        options = details, simulation.criteria, self._goal, SEARCH_TOLERANCE
        scorings = [Scoring(simulation.channels, group, *options) for group in groups]
        parts, seconds = self._by_workers(score_cases, [(rows, each) for each in scorings for rows in blocks])
        columns = [Scores.join(parts[first : first + len(blocks)]) for first in range(0, len(parts), len(blocks))]
        scores = Scores.join(columns, lambda tables: np.concatenate(tables, axis=1))
        simulation.source.ledger.charge(line, scoring_cost(scores.steps, seconds, designs.shape[1]))
        self._timings.setdefault(designs.shape[1], []).append(Timing(seconds / scores.steps.size, scores.steps.size))
        return scores

    def _posteriors(self, designs: Indices, data: Array) -> list[Tables]:
        columns = map(self.scores(designs, data, self._line, details=True).column, range(len(designs)))
        return [
            each.criteria | {"map": each.details["map"], "converged": each.converged, "steps": each.steps}
            | {"reduction": each.details["reduction"].astype(np.float32)}
            for each in columns
        ]  # fmt: skip

    def _removed(self, numbers: Indices, draws: Draws) -> Callable[[Array], Array]:
        source = self.simulation.source
        centre = source.mean - source.space.problem.prior.mean
        own = partial(in_own_units, scalars=self.simulation.scalars, in_basis=False)
        return _squared_errors(source.shifts("fresh", numbers), centre, source.request.weight, own)

    def _frozen_leads(self, swaps: Swaps, points: Array) -> Array:
        simulation, count = self.simulation, len(self.simulation.channels.noise.std)
        scoring = Scoring(simulation.channels, np.empty(0, np.intp), False, [simulation.criterion], self._goal)
        positions = swaps.channels(simulation)
        jobs = [(points[some], scoring, positions) for some in even_slices(len(points), self._per_task(len(points)))]
        parts, seconds = self._by_workers(screen_by_model, jobs)
        linearised = len(points) * (count if count <= _SCREENED_RANK else 2 * _SCREENED_RANK)
        cost = {"cpu_seconds": seconds, "forward_solves": len(points), "linearised_solves": linearised}
        simulation.source.ledger.charge(self._line, cost)
        return np.vstack(parts)

    def timing(self, design: list[int]) -> Timing | None:
        """Of the MAP solves for the designs of this one's size, if there were any."""
        if not (timings := self._timings.get(self.simulation.channels_of([design]).shape[1])):
            return None
        seconds, cases = np.array(timings).T
        return Timing(float(np.average(seconds, weights=cases)), int(cases.sum()))


class SurrogateScorer(LaplaceScorer):
    """By the surrogate, on data that the surrogate itself gives."""

    def __init__(self, simulation: Simulation, evaluator: SurrogateEvaluator, draws: Callable[[int], Draws]) -> None:
        super().__init__(simulation, draws)
        self.evaluator = evaluator

    def _posteriors(self, designs: Indices, data: Array) -> list[Tables]:
        simulation, parts = self.simulation, []
        for found in solve_cases(self.evaluator, simulation.channels.noise, designs, data, SEARCH_TOLERANCE):
            solves = {"map": found.points, "converged": found.converged, "steps": found.steps}
            tables = {name: table.cpu().numpy() for name, table in solves.items()}
            parts.append(tables | criteria(self.evaluator, found, simulation.criteria))
        flat = {name: np.split(np.concatenate([part[name] for part in parts]), len(designs)) for name in parts[0]}
        return [{name: tables[design] for name, tables in flat.items()} for design in range(len(designs))]

    def _removed(self, numbers: Indices, draws: Draws) -> Callable[[Array], Array]:
        source, basis = self.simulation.source, self.simulation.basis
        assert basis is not None
        centre = (source.mean - source.space.problem.prior.mean) @ basis.duals
        own = partial(in_own_units, scalars=self.simulation.scalars, in_basis=True)
        return _squared_errors(draws.points, centre, self._weight, own)

    def _frozen_leads(self, swaps: Swaps, points: Array) -> Array:
        evaluator, noise, parts = self.evaluator, self.simulation.channels.noise, []
        positions = swaps.channels(self.simulation)
        for some in even_slices(len(points), max(1, _ROWS_AT_ONCE // len(noise.std))):
            at = evaluator.tensor(points[some])
            values, rows = evaluator.linearise_all(at)
            origin = values - (rows @ at[..., None])[..., 0]
            parts.append(frozen_leads(self.simulation.criterion, noise, positions, origin, rows, evaluator.weigh))
        return np.vstack(parts)
