"""What a scorer of designs offers."""

from abc import ABC, abstractmethod

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.inference.criteria.registry import reported_with
from dinoed.inference.laplace.posterior import Scores
from dinoed.inference.nested.information import Bounds
from dinoed.placement.search.objectives import Effort, Objective
from dinoed.placement.search.race import Lap
from dinoed.placement.study.accounting import Ledger, Timing
from dinoed.placement.study.request import Request
from dinoed.placement.study.results import Estimate
from dinoed.placement.study.simulation import Simulation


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
        self._glances = Effort()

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

    @property
    def can_extend(self) -> bool:
        return False

    def extend(self) -> None:
        """Score on more samples from now on, if it `can_extend`."""
        raise NotImplementedError

    def _score_each(self, designs: list[list[int]], data: Array) -> dict[frozenset[int], Scores]:
        distinct = {frozenset(design): design for design in designs}
        found: dict[frozenset[int], Scores] = {}
        for size in sorted({len(design) for design in distinct}):
            group = [design for design in distinct.values() if len(design) == size]
            tables = self._score(self.channels_of(group), data, False)
            found |= {frozenset(design): tables.column(column) for column, design in enumerate(group)}
        return found

    def scores(self, designs: list[list[int]]) -> list[Scores]:
        """Per design, tables (N,)."""
        self._known |= self._score_each([each for each in designs if frozenset(each) not in self._known], self.data)
        return [self._known[frozenset(design)] for design in designs]

    def glance(self, designs: list[list[int]], samples: slice) -> list[Scores]:
        """`scores` on some of the samples. They are not kept."""
        found = self._score_each(designs, self.data[samples])
        for scores in found.values():
            self._glances.add(scores.converged, scores.steps)
        return [found[frozenset(design)] for design in designs]

    def values(self, designs: list[list[int]], criterion: str | None = None) -> Array:
        """(D, N), of the request's criterion unless another is named."""
        return np.array([scores.criteria[criterion or self.request.criterion.name] for scores in self.scores(designs)])

    def installed(self, criterion: str | None = None) -> Array:
        """What the installed sensors give alone: (N,), or a single 0."""
        return self.values([[]], criterion)[0] if self.request.constraints.installed else np.zeros(1)

    def gains(self, designs: list[list[int]], criterion: str | None = None) -> Array:
        """What the new sensors add, (D, N)."""
        return self.values(designs, criterion) - self.installed(criterion)

    def leads(self, design: list[int], other: list[int] | None, criterion: str | None = None) -> Array:
        """One design's values minus another's, (N,). For None, minus nothing."""
        values = self.values([design], criterion)[0]
        return values if other is None else values - self.values([other], criterion)[0]

    def lead(self, design: list[int], other: list[int] | None, criterion: str | None = None) -> Estimate:
        """The mean of `leads`, with its paired standard error."""
        return Estimate.of(self.leads(design, other, criterion))

    def best_lead(self, design: list[int], other: list[int] | None, criterion: str | None = None) -> Estimate:
        """`lead`, made more precise by whatever else is known."""
        return self.lead(design, other, criterion)

    def mean_installed(self, criterion: str | None = None) -> float:
        return self.best_lead([], None, criterion).value if self.request.constraints.installed else 0.0

    def mean_gain(self, design: list[int], criterion: str | None = None) -> Estimate:
        return self.best_lead(design, [] if self.request.constraints.installed else None, criterion)

    def gain_beside(self, other: list[int], design: list[int], criterion: str | None = None) -> Estimate:
        """`mean_gain` of another design, as the design's less its lead.

        Estimated one by one, the two may rest on different samples, and then come out in the wrong order.
        """
        level = self.mean_gain(design, criterion).value - self.best_lead(design, other, criterion).value
        return Estimate(level, self.mean_gain(other, criterion).standard_error)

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
        return converged.size + self._glances.map_solves, int((~converged).sum()) + self._glances.unconverged
