"""What answers for the model when designs are scored: the PDE, or the surrogate."""

from abc import ABC, abstractmethod

import numpy as np
import torch

from dinoed.arrays import Array, Indices
from dinoed.clock import Stopwatch
from dinoed.criteria.registry import reported_with
from dinoed.inference.evaluators import SurrogateEvaluator
from dinoed.inference.information import Bounds, information_bounds
from dinoed.inference.laplace import Scores, score
from dinoed.placement.objectives import Objective, ScoredObjective, SurrogateObjective
from dinoed.samples.scoring import Scoring, score_cases, scoring_cost
from dinoed.samples.workspace import Workspace, progress_bar
from dinoed.study.accounting import Ledger, Timing
from dinoed.study.request import Request
from dinoed.study.simulation import Simulation
from dinoed.surrogate.checkpoint import Surrogate

_SINGLE_PRECISION_UP_TO = 2e3  # the expected sum of a design's eigenvalues


class Scorer(ABC):
    """Scores designs on the fresh samples, each distinct design once. A design lists its new sensors."""

    name: str
    is_cheap: bool  # whether hundreds of designs can be scored

    def __init__(self, request: Request, simulation: Simulation, ledger: Ledger, data: Array) -> None:
        self.request, self.simulation, self.ledger, self.data = request, simulation, ledger, data
        self.criteria = reported_with(request.criterion)
        self._known: dict[frozenset[int], Scores] = {}

    @abstractmethod
    def _score(self, designs: Indices, data: Array, details: bool) -> Scores:
        """Designs (D, k) of channels."""

    @abstractmethod
    def objective(self) -> Objective:
        """For the search, on its own samples."""

    def information(self, designs: list[list[int]]) -> list[Bounds] | None:
        """Bounds on the true EIG, where they can be afforded."""
        return None

    def channels_of(self, designs: list[list[int]]) -> Indices:
        return self.simulation.channels.of([[*self.request.constraints.installed, *design] for design in designs])

    def scores(self, designs: list[list[int]]) -> list[Scores]:
        """Per design, tables (N,)."""
        new = {frozenset(design): design for design in designs if frozenset(design) not in self._known}
        for size in sorted({len(design) for design in new}):
            group = [design for design in new.values() if len(design) == size]
            tables = self._score(self.channels_of(group), self.data, False)
            for column, design in enumerate(group):
                self._known[frozenset(design)] = tables.column(column)
        return [self._known[frozenset(design)] for design in designs]

    def values(self, designs: list[list[int]], criterion: str | None = None) -> Array:
        """(D, N), of the request's criterion unless another is named."""
        return np.array([scores.criteria[criterion or self.request.criterion.name] for scores in self.scores(designs)])

    def installed(self, criterion: str | None = None) -> Array:
        """What the installed sensors give alone, (N,)."""
        return self.values([[]], criterion)[0] if self.request.constraints.installed else np.zeros(len(self.data))

    def gains(self, designs: list[list[int]], criterion: str | None = None) -> Array:
        """What the new sensors add, (D, N)."""
        return self.values(designs, criterion) - self.installed(criterion)

    def variance_reduction(self, design: list[int], samples: int) -> Array:
        """The mean drop in the pointwise variance, over the first few samples."""
        details = self._score(self.channels_of([design]), self.data[:samples], True).details
        return np.nanmean(details["reduction"][:, 0], axis=0)

    @property
    def map_solves(self) -> tuple[int, int]:
        """How many there were, and how many did not converge."""
        converged = np.concatenate([np.empty(0, bool), *(scores.converged for scores in self._known.values())])
        return converged.size, int((~converged).sum())


class PDEScorer(Scorer):
    """Its costs go on `line` of the ledger."""

    name, is_cheap = "fem", False

    def __init__(self, space: Workspace, request: Request, simulation: Simulation, ledger: Ledger, line: str) -> None:
        super().__init__(request, simulation, ledger, simulation.fresh_data[: request.settings.verify_samples])
        self._space, self._line = space, line
        self._timings: dict[int, list[Timing]] = {}  # by the number of channels

    def _by_workers(self, designs: Indices, data: Array, details: bool, line: str) -> Scores:
        space, weight = self._space, self.request.weight if self.request.settings.goal else None
        scoring = Scoring(self.simulation.channels, designs, details, self.criteria, weight)
        step = max(1, space.shard_size // (8 * len(designs)))
        blocks = [data[start : start + step] for start in range(0, len(data), step)]
        futures = [space.workers.submit(score_cases, space.problem, rows, scoring) for rows in blocks]
        parts, seconds = [], 0.0
        with progress_bar(f"{line} by the PDE", len(data), " samples", leave=False) as bar:
            for future, rows in zip(futures, blocks, strict=True):
                part, spent = future.result()
                parts.append(part)
                seconds += spent
                bar.update(len(rows))
        scores = Scores.join(parts)
        self.ledger.charge(line, scoring_cost(scores.steps, seconds, designs.shape[1]))
        self._timings.setdefault(designs.shape[1], []).append(Timing(seconds / scores.steps.size, scores.steps.size))
        return scores

    def _score(self, designs: Indices, data: Array, details: bool) -> Scores:
        return self._by_workers(designs, data, details, self._line)

    def objective(self) -> Objective:
        data, channels = self.simulation.search_data, self.simulation.channels
        return ScoredObjective(
            self.request.criterion,
            channels,
            len(data),
            lambda designs: self._by_workers(designs, data, False, "search"),
        )

    def timing(self, design: list[int]) -> Timing:
        """Of the designs of this one's size that have been scored."""
        seconds, cases = np.array(self._timings[self.channels_of([design]).shape[1]]).T
        return Timing(float(np.average(seconds, weights=cases)), int(cases.sum()))


class SurrogateScorer(Scorer):
    name, is_cheap = "surrogate", True

    def __init__(
        self, surrogate: Surrogate, device: str, request: Request, simulation: Simulation, ledger: Ledger
    ) -> None:
        super().__init__(request, simulation, ledger, simulation.fresh_data)
        self._surrogate, self._device = surrogate, device
        self.evaluator = self._evaluator(torch.float64)

    def _evaluator(self, precision: torch.dtype) -> SurrogateEvaluator:
        matrix = self.simulation.channels.matrix
        return SurrogateEvaluator(self._surrogate, self.request.weight, precision, self._device, matrix)

    def _score(self, designs: Indices, data: Array, details: bool) -> Scores:
        watch = Stopwatch()
        scores = score(self.evaluator, self.simulation.channels.noise, designs, data, details, self.criteria)
        self.ledger.charge("scoring", {"cpu_seconds": watch.cpu})
        return scores

    def _single_precision_will_do(self) -> bool:
        evaluator, channels, constraints = self.evaluator, self.simulation.channels, self.request.constraints
        values, rows = evaluator.linearise_all(evaluator.tensor(np.zeros((1, evaluator.size))))
        strength = np.sort(rows[0].square().sum(1).cpu().numpy() / channels.noise.std**2)[::-1]
        most = (len(constraints.installed) + constraints.capacity) * channels.table.shape[1]
        faint = np.abs(values[0].cpu().numpy()) < 1e3 * channels.noise.std
        return bool(strength[:most].sum() < _SINGLE_PRECISION_UP_TO and faint.all() and channels.noise.independent)

    def objective(self) -> Objective:
        evaluator = self._evaluator(torch.float32) if self._single_precision_will_do() else self.evaluator
        return SurrogateObjective(
            self.request.criterion, self.simulation.channels, evaluator, self.simulation.search_data
        )

    def information(self, designs: list[list[int]]) -> list[Bounds] | None:
        settings, channels, watch = self.request.settings, self.simulation.channels, Stopwatch()
        if not settings.eig_outer:
            return None
        whole = [self.channels_of([design])[0] for design in designs]
        measured = channels.measured.values if channels.measured else None
        sizes = settings.eig_outer, settings.eig_inner
        bounds = information_bounds(self.evaluator, channels.noise, whole, *sizes, self.request.seed, measured)
        self.ledger.charge("scoring", {"cpu_seconds": watch.cpu})
        return bounds
