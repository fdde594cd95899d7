"""Choosing the sensors, by the configured method."""

from dataclasses import dataclass, field

import numpy as np

from dinoed.clock import Stopwatch
from dinoed.errors import DinoedError
from dinoed.placement.baselines import random_design, spread_design
from dinoed.placement.constraints import Constraints
from dinoed.placement.greedy import SwappingGreedy, UnreachableTargetError
from dinoed.placement.objectives import Effort, Objective
from dinoed.posterior.fit import prior_variance
from dinoed.samples.workspace import progress_bar
from dinoed.study.scenario import Scenario
from dinoed.study.settings import DesignSettings

LINEARISED = ("prior_mean", "prior_samples")


@dataclass(frozen=True)
class Choice:
    sensors: list[int]
    effort: Effort
    value: float | None = None
    evaluations: int = 0
    seconds: float = 0.0
    target: dict[str, float] | None = None
    linearised: dict[str, list[int]] = field(default_factory=dict)  # the designs that the search also started from


def linearised_design(objective: Objective, constraints: Constraints, settings: DesignSettings) -> list[int]:
    return SwappingGreedy(objective, constraints, None, settings.swap_loops, settings.swap_tolerance).best()[0]


def _reach_target(
    scenario: Scenario, search: SwappingGreedy, share: float
) -> tuple[list[int], float, dict[str, float]]:
    """The fewest sensors that leave this share of the variance that there is with the installed ones."""
    total = float(prior_variance(scenario.space, scenario.request.weight).sum())
    before = total - search.objective.value(search.constraints.installed)
    try:
        sensors, value = search.fewest(total - share * before, scenario.request.settings.budget)
    except UnreachableTargetError as error:
        raise DinoedError(
            f"design.target={share:g} is out of reach: the best {error.sensors} sensors found leave "
            f"{(total - error.value) / before:.1%} of the variance, and no more are allowed or they add too little. "
            "Raise the target, lower the noise, add candidates, or relax design.budget and the constraints."
        ) from error
    return sensors, value, {"share": share, "reached": (total - value) / before, "variance_before": before}


def choose(scenario: Scenario) -> Choice:
    request, settings = scenario.request, scenario.request.settings
    if settings.method == "spread":
        return Choice(spread_design(request.constraints), Effort())
    if settings.method == "random":
        return Choice(random_design(request.constraints, np.random.default_rng([request.seed, 23])), Effort())
    objective, target = scenario.objective(settings.method), None
    cheap = {
        name: scenario.objective(name) for name in LINEARISED if settings.method == "search" and not settings.target
    }
    with progress_bar("search", None, " steps") as bar:
        limits = settings.shortlist, settings.swap_loops, settings.swap_tolerance
        search, watch = SwappingGreedy(objective, request.constraints, *limits, bar.update), Stopwatch()
        starts = {name: linearised_design(other, request.constraints, settings) for name, other in cheap.items()}
        if settings.target:
            sensors, value, target = _reach_target(scenario, search, settings.target)
        else:
            sensors, value = search.best(list(starts.values()))
    if "search" not in scenario.costs:  # the PDE's workers have reported their own time
        scenario.charge("search", {"cpu_seconds": watch.cpu})
    return Choice(sensors, objective.effort, value, search.evaluations, watch.wall, target, starts)
