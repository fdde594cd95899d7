"""Scoring designs by the PDE, on as few samples as its callers find that they need."""

import numpy as np

from dinoed.arrays import Array, Indices, even_slices
from dinoed.inference.laplace.posterior import Scores
from dinoed.inference.laplace.tasks import Scoring, score_cases, scoring_cost
from dinoed.placement.search.objectives import Objective, ScoredObjective
from dinoed.placement.study.accounting import Ledger, Timing
from dinoed.placement.study.request import Request
from dinoed.placement.study.results import Estimate
from dinoed.placement.study.scorers import Scorer
from dinoed.placement.study.simulation import Simulation
from dinoed.surrogate.samples.workspace import Workspace, progress_bar

_LEAST_CASES = 4  # in a task


class PDEScorer(Scorer):
    """Its costs go on `line` of the ledger. `guide` is a cheaper scorer of the same samples, and of more."""

    name = "fem"

    def __init__(
        self,
        space: Workspace,
        request: Request,
        simulation: Simulation,
        ledger: Ledger,
        line: str,
        guide: Scorer | None = None,
    ) -> None:
        super().__init__(request, simulation, ledger, simulation.fresh_data[: request.settings.first_verified])
        self._space, self._line, self._guide = space, line, guide
        self._timings: dict[int, list[Timing]] = {}  # by the number of channels

    def _by_workers(self, designs: Indices, data: Array, details: bool, line: str) -> Scores:
        space = self._space
        weight = self.request.weight if self.request.settings.goal else None
        # A task has few designs and several samples, since those share the first step of their MAP solves.
        cases = max(_LEAST_CASES, space.shard_size // 4)
        blocks = [data[some] for some in even_slices(len(data), cases)]
        groups = [designs[some] for some in even_slices(len(designs), cases // len(blocks[0]))]
        scorings = [Scoring(self.simulation.channels, group, details, self.criteria, weight) for group in groups]
        futures = [
            [space.workers.submit(score_cases, space.problem, rows, each) for rows in blocks] for each in scorings
        ]
        columns, seconds = [], 0.0
        with progress_bar(f"{line} by the PDE", len(data) * len(designs), " cases", leave=False) as bar:
            for of_group in futures:
                parts = []
                for future in of_group:
                    part, spent = future.result()
                    parts.append(part)
                    seconds += spent
                    bar.update(part.steps.size)
                columns.append(Scores.join(parts))
        scores = Scores.join(columns, lambda tables: np.concatenate(tables, axis=1))
        self.ledger.charge(line, scoring_cost(scores.steps, seconds, designs.shape[1]))
        space.tally.solves += int(scores.steps.sum())
        self._timings.setdefault(designs.shape[1], []).append(Timing(seconds / scores.steps.size, scores.steps.size))
        return scores

    def _score(self, designs: Indices, data: Array, details: bool) -> Scores:
        return self._by_workers(designs, data, details, self._line)

    @property
    def can_extend(self) -> bool:
        return self.samples < min(self.request.settings.verify_samples, len(self.simulation.fresh_data))

    def extend(self) -> None:
        """Doubles the samples, up to `design.verify_samples`."""
        more = self.simulation.fresh_data[self.samples : min(2 * self.samples, self.request.settings.verify_samples)]
        added = self._score_each([sorted(design) for design in self._known], more)
        self._known = {design: Scores.join([known, added[design]]) for design, known in self._known.items()}
        self.data = np.concatenate([self.data, more])

    def best_lead(self, design: list[int], other: list[int] | None, criterion: str | None = None) -> Estimate:
        """With the guide as a control variate, if that is more precise. However poor the guide, it adds no bias."""
        plain = self.lead(design, other, criterion)
        if self._guide is None or self._guide.samples <= self.samples:
            return plain
        claimed, exact = (scorer.leads(design, other, criterion) for scorer in (self._guide, self))
        guided = Estimate.of(claimed).plus(Estimate.of(exact - claimed[: self.samples]))
        return guided if guided.standard_error < plain.standard_error else plain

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
