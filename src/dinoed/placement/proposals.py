"""Who proposes a design: the configured method, the linearisations, an even spread and the user."""

from dataclasses import dataclass, field, replace

import numpy as np

from dinoed.clock import Stopwatch
from dinoed.errors import DinoedError
from dinoed.placement.comparison import MARGIN, NEGLIGIBLE
from dinoed.placement.judge.contest import Referee
from dinoed.placement.scoring.estimator import Estimator
from dinoed.placement.scoring.scorer import Design
from dinoed.placement.scoring.setup import FIRST_DRAWS, Setup
from dinoed.placement.search.baselines import random_design, spread_design
from dinoed.placement.search.constraints import Constraints
from dinoed.placement.search.greedy import SwappingGreedy, UnreachableTargetError
from dinoed.placement.search.objectives import Effort, Objective
from dinoed.placement.search.restarts import Reached, linear_optima, misleads, restart
from dinoed.placement.settings import DesignSettings
from dinoed.surrogate.samples.workspace import progress_bar

_NEIGHBOURS = 16  # single swaps that the last pick scores in full


def linearised_design(objective: Objective, constraints: Constraints, settings: DesignSettings) -> Design:
    """As a rival or a start. One Jacobian is so cheap to search that it always gets random starts too."""
    search = SwappingGreedy(objective, constraints, None, settings.swap_loops, settings.swap_tolerance)
    return search.best(linear_optima(objective, constraints) if objective.samples == 1 else [])[0]


def out_of_reach(share: float, which: str, left: float) -> DinoedError:
    return DinoedError(
        f"design.target={share:g} is out of reach: {which} leave {left:.1%} of the variance. "
        "Raise the target, lower the noise, add candidates, or relax design.budget and the constraints."
    )


@dataclass(eq=False)
class Proposer:
    """The configured method. With `linear_only`, Jacobians at samples stand in for the full search."""

    setup: Setup
    estimator: Estimator
    linear_only: bool = False
    value: float | None = None  # of its best design, on its own samples
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    race_samples: int = 0  # that the last pick took
    raced: Effort = field(default_factory=Effort)
    _linearised: dict[str, Design] = field(default_factory=dict)

    def __post_init__(self) -> None:
        simulation = self.setup.simulation
        self.settings, self.constraints = settings, _ = simulation.request.settings, simulation.request.constraints
        self.greedy: SwappingGreedy | None = None
        if settings.method not in ("spread", "random"):
            method = simulation.best_linear if self.linear_only else simulation.method
            objective = simulation.linearised.get(method) or self.setup.objective(self.estimator.kind)
            limits = settings.shortlist, settings.swap_loops, settings.swap_tolerance
            self.greedy = SwappingGreedy(objective, self.constraints, *limits)

    def _fewest(self, greedy: SwappingGreedy, share: float) -> Reached:
        simulation, installed = self.setup.simulation, self.constraints.installed
        total, left = simulation.total_variance, []
        for linear in simulation.linearised.values():  # spares a long search where even all candidates would not do
            before = total - linear.value_in_full(installed)
            after = total - linear.value_in_full([*installed, *self.constraints.options([])])
            left.append(after / before if before > 0 else 0.0)
        if (1 + 2 * MARGIN) * (1 - min(left)) < 1 - share:  # MAP points may beat fixed Jacobians a little
            raise out_of_reach(share, "all the allowed candidates together", min(left))
        if self.estimator.kind == "sampling" and greedy.objective not in simulation.linearised.values():
            total = self.setup.totals[simulation.variance.name]
        before = total - greedy.objective.value(installed)
        try:
            return greedy.fewest(total - share * before, self.settings.budget)
        except UnreachableTargetError as error:
            reached = (total - error.value) / before
            raise out_of_reach(share, f"the best {error.sensors} sensors found", reached) from error

    def _searched(self, greedy: SwappingGreedy) -> Reached:
        """From the linearised designs too. Where those mislead, from further starts."""
        linear, predictor, settings = self.setup.simulation.linearised, self.setup.predictor, self.settings
        self._linearised = {name: linearised_design(each, self.constraints, settings) for name, each in linear.items()}
        optima = [greedy.best(list(self._linearised.values()))]
        if predictor is None or predictor.far_off or not self.setup.uses_surrogate:
            return optima[0]
        if settings.restarts and misleads(greedy, optima[0], self._linearised.values()):
            pool = []
            for name, objective in linear.items():  # as rivals they get as many starts as the search
                designs = [self._linearised[name], *linear_optima(objective, self.constraints)]
                self._linearised[name] = max(designs, key=SwappingGreedy(objective, self.constraints).value)
                pool += designs
            optima = restart(greedy, optima[0], pool, settings.restarts)
        best, *others = (design for design, _ in optima)
        design = self._raced(best, [*self._linearised.values(), *others]) if settings.race_samples > 1 else best
        return optima[0] if design is best else (design, greedy.value(design))

    def _raced(self, design: Design, others: list[Design]) -> Design:
        """The last pick, on the surrogate's own draws, since the search has fitted the luck of its few samples."""
        assert self.estimator.surrogate is not None
        scorer, _, most = self.estimator.surrogate
        estimator = self.estimator.by_surrogate(FIRST_DRAWS, min(most, self.settings.race_samples))
        contest = Referee(estimator, NEGLIGIBLE, _NEIGHBOURS, True).hold(("", design), [("", each) for each in others])
        self.race_samples, self.raced = scorer.scored([contest.design]), replace(scorer.effort)
        scorer.effort, scorer.cpu_seconds = Effort(), 0.0  # so far they belong to the search
        return contest.design

    def design(self) -> Design:
        settings, linear, greedy = self.settings, self.setup.simulation.linearised, self.greedy
        if greedy is None:
            rng = np.random.default_rng([self.setup.simulation.request.seed, 23])
            return (
                spread_design(self.constraints) if settings.method == "spread" else random_design(self.constraints, rng)
            )
        watch = Stopwatch()
        with progress_bar("search", None, " steps") as bar:
            greedy.advance = bar.update
            if settings.target:
                design, self.value = self._fewest(greedy, settings.target)
            elif greedy.objective in linear.values():
                design, self.value = greedy.best(linear_optima(greedy.objective, self.constraints))
                self._linearised = {name: design for name, each in linear.items() if each is greedy.objective}
            else:
                design, self.value = self._searched(greedy)
        self.seconds, self.cpu_seconds = watch.wall, watch.cpu
        return self.constraints.checked(design)

    def extended(self, design: Design) -> Design | None:
        """With one more sensor, if another is allowed."""
        if self.greedy is None or len(design) >= (self.settings.budget or self.constraints.capacity):
            return None
        if (larger := self.greedy.extended(design)) is None:
            return None
        design, self.value = larger
        return design

    def cross_validate(self, design: Design) -> None:
        """On a table, have the selection of this design scored in its place."""
        if self.setup.table and self.greedy:
            constraints = self.constraints_of(design)
            self.setup.table.cross_validate(design, lambda each: linearised_design(each, constraints, self.settings))

    def rivals(self, design: Design) -> dict[str, Design]:
        """By method, and "own". Under a target they have as many sensors as the design."""
        simulation, settings = self.setup.simulation, self.settings
        constraints, request = self.constraints_of(design), simulation.request
        found = self._linearised | {simulation.method: design}
        designs = {
            method: found.get(method) or linearised_design(objective, constraints, settings)
            for method, objective in simulation.linearised.items()
        }
        if request.choices.sensors.placed.any():
            designs["spread"] = found.get("spread") or spread_design(constraints)
        return designs | ({"own": request.own} if request.own else {})

    def constraints_of(self, design: Design) -> Constraints:
        return replace(self.constraints, count=len(design)) if self.settings.target else self.constraints
