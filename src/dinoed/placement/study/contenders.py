"""The designs that a chosen one is compared with: the baselines, and itself with one sensor swapped."""

from dataclasses import dataclass, replace

import numpy as np

from dinoed.placement.search.baselines import random_design, spread_design
from dinoed.placement.search.constraints import Constraints
from dinoed.placement.study.request import Request
from dinoed.placement.study.results import Alternative
from dinoed.placement.study.scorers import Scorer
from dinoed.placement.study.search import Choice, linearised_design
from dinoed.placement.study.simulation import Simulation

_PER_SENSOR = 3


@dataclass(frozen=True, eq=False)
class Contenders:
    constraints: Constraints  # with the count that a target came to
    designs: dict[str, list[int]]  # by method, and "own"; the chosen method's is the chosen design

    @classmethod
    def against(cls, choice: Choice, request: Request, simulation: Simulation) -> "Contenders":
        settings = request.settings
        constraints = (
            replace(request.constraints, count=len(choice.sensors)) if settings.target else request.constraints
        )
        found = choice.linearised | {settings.method: choice.sensors}
        designs = {
            method: found.get(method) or linearised_design(objective, constraints, settings)
            for method, objective in simulation.linearised.items()
        }
        if request.choices.sensors.placed.any():
            designs["spread"] = found.get("spread") or spread_design(constraints)
        return cls(constraints, designs | ({"own": request.own} if request.own else {}))

    def random(self, count: int, seed: int) -> list[list[int]]:
        rng = np.random.default_rng([seed, 19])
        return [random_design(self.constraints, rng) for _ in range(count)]


def swapped(design: list[int], alternative: Alternative) -> list[int]:
    return [alternative.sensor if sensor == alternative.replaces else sensor for sensor in design]


def alternatives(design: list[int], scorer: Scorer) -> list[Alternative]:
    """For each sensor, the few allowed candidates that would best take its place."""
    constraints, gain, found = scorer.request.constraints, scorer.mean_gain(design).value, []
    for sensor in design:
        rest = [other for other in design if other != sensor]
        options = np.union1d(constraints.options(rest), [sensor])
        values = scorer.screen(rest, options)
        lost, options = (values[options == sensor] - values)[options != sensor], options[options != sensor]
        best = np.argsort(lost, kind="stable")[:_PER_SENSOR]
        lost, options = lost[best], options[best].tolist()
        if scorer.is_cheap and options:
            lost = gain - np.nanmean(scorer.gains([[*rest, option] for option in options]), axis=1)
        for loss, option in sorted(zip(lost.tolist(), options, strict=True)):
            found.append(Alternative(sensor, option, constraints.name(option), loss / gain if gain > 0 else np.nan))
    return found
