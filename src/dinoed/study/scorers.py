"""What a scorer of designs offers, and the one that asks the PDE."""

from abc import ABC, abstractmethod

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.criteria.registry import reported_with
from dinoed.inference.information import Bounds
from dinoed.inference.laplace import Scores
from dinoed.placement.objectives import Effort, Objective, ScoredObjective
from dinoed.placement.race import Lap
from dinoed.samples.scoring import Scoring, score_cases, scoring_cost
from dinoed.samples.workspace import Workspace, progress_bar
from dinoed.study.accounting import Ledger, Timing
from dinoed.study.request import Request
from dinoed.study.results import Estimate
from dinoed.study.simulation import Simulation


class Scorer(ABC):
    """Scores designs on the fresh samples, each distinct design once. A design lists its new sensors."""

    name: str
    estimator = "laplace"
    can_draw = False  # whether new samples cost next to nothing
    is_cheap = False  # whether scoring a design costs next to nothing

    def __init__(self, request: Request, simulation: Simulation, ledger: Ledger, data: Array) -> None:
        self.request, self.simulation, self.ledger, self.data = request, simulation, ledger, data
        self.criteria = reported_with(simulation.criterion)
        self._screened: dict[tuple[frozenset[int], bytes], Array] = {}
        self._known: dict[frozenset[int], Scores] = {}

    @abstractmethod
    def _score(self, designs: Indices, data: Array, details: bool) -> Scores:
        """Designs (D, k) of channels."""

    @abstractmethod
    def objective(self) -> Objective:
        """For the search, on its own samples."""

    @property
    def samples(self) -> int:
        return len(self.data)

    @property
    def random_designs(self) -> int:
        """How many it can afford."""
        return min(self.request.settings.random_designs, self.request.settings.pde_random_designs)

    @property
    def forecast_variance(self) -> float:
        """What the values of the criterion `forecast` are drops from."""
        return self.simulation.criterion.prior_variance

    def swap_values(self, rest: list[int], options: Indices) -> Array:
        """A cheap estimate of the design `rest` with each option."""
        *_, linear = self.simulation.linearised.values()
        return linear.evaluate([*self.request.constraints.installed, *rest], options)

    def screen(self, rest: list[int], options: Indices) -> Array:
        """`swap_values`, each once."""
        key = frozenset(rest), options.tobytes()
        if key not in self._screened:
            self._screened[key] = self.swap_values(rest, options)
        return self._screened[key]

    def lap(self, number: int, count: int, effort: Effort) -> Lap:
        """Scoring on a batch of new samples, if it `can_draw`. Its MAP solves are counted in `effort`."""
        raise NotImplementedError

    def timing(self, design: list[int]) -> Timing | None:
        """Of the PDE's MAP solves for the designs of this one's size, if it made any."""
        return None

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
        """What the installed sensors give alone: (N,), or a single 0."""
        return self.values([[]], criterion)[0] if self.request.constraints.installed else np.zeros(1)

    def gains(self, designs: list[list[int]], criterion: str | None = None) -> Array:
        """What the new sensors add, (D, N)."""
        return self.values(designs, criterion) - self.installed(criterion)

    def lead(self, design: list[int], other: list[int] | None, criterion: str | None = None) -> Estimate:
        """The mean of one design's values minus another's, paired. For None, minus nothing."""
        values = self.values([design], criterion)[0]
        return Estimate.of(values if other is None else values - self.values([other], criterion)[0])

    def mean_installed(self, criterion: str | None = None) -> float:
        return self.lead([], None, criterion).value if self.request.constraints.installed else 0.0

    def mean_gain(self, design: list[int], criterion: str | None = None) -> Estimate:
        return self.lead(design, [] if self.request.constraints.installed else None, criterion)

    def disagreement(self, claimed: Array, design: list[int]) -> float:
        """How far another scorer's gains are from this one's: sample by sample, and relative."""
        exact = self.gains([design])[0]
        size = Estimate.of(np.abs(exact)).value
        return Estimate.of(np.abs(claimed - exact)).value / size if size > 0 else np.inf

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

    name = "fem"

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
            self.simulation.criterion,
            channels,
            len(data),
            lambda designs: self._by_workers(designs, data, False, "search"),
        )

    def timing(self, design: list[int]) -> Timing:
        seconds, cases = np.array(self._timings[self.channels_of([design]).shape[1]]).T
        return Timing(float(np.average(seconds, weights=cases)), int(cases.sum()))
