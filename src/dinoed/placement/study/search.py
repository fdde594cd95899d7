"""The second stage: choosing the sensors, by the configured method."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dinoed.clock import Stopwatch
from dinoed.errors import DinoedError
from dinoed.placement.search.baselines import random_design, spread_design
from dinoed.placement.search.constraints import Constraints
from dinoed.placement.search.greedy import SwappingGreedy, UnreachableTargetError
from dinoed.placement.search.objectives import Effort, Objective
from dinoed.placement.search.restarts import Reached, linear_optima, lone_lead, misleads, restart
from dinoed.placement.study.request import Request
from dinoed.placement.study.scorers import Scorer
from dinoed.placement.study.settings import DesignSettings
from dinoed.placement.study.variance import VarianceShares
from dinoed.surrogate.samples.workspace import progress_bar

_CEILING_SLACK = 1.1  # the ceiling comes from fixed Jacobians, which a search by MAP points may beat a little


@dataclass(frozen=True)
class Choice:
    sensors: list[int]
    effort: Effort = field(default_factory=Effort)
    value: float | None = None
    evaluations: int = 0
    seconds: float = 0.0
    race_samples: int = 0  # that the final pick took
    linearised: dict[str, list[int]] = field(default_factory=dict)  # the designs that the search also started from
    optima: list[list[int]] = field(default_factory=list)  # where its restarts ended
    warnings: list[str] = field(default_factory=list)


def linearised_design(objective: Objective, constraints: Constraints, settings: DesignSettings) -> list[int]:
    """As a baseline or a start. One Jacobian is so cheap to search that it always gets random starts too."""
    search = SwappingGreedy(objective, constraints, None, settings.swap_loops, settings.swap_tolerance)
    return search.best(linear_optima(objective, constraints) if objective.samples == 1 else [])[0]


def _restarted(
    search: SwappingGreedy, found: Reached, starts: dict[str, list[int]], scorer: Scorer
) -> tuple[list[Reached], dict[str, list[int]]]:
    """The local optima, best first; and the linearised designs, which as baselines get as many starts as the search."""
    pool, best = [], {}
    for name, objective in scorer.simulation.linearised.items():
        designs = [starts[name], *linear_optima(objective, search.constraints)]
        best[name] = max(designs, key=SwappingGreedy(objective, search.constraints).value)
        pool += designs
    return restart(search, found, pool, scorer.request.settings.restarts), best


def _on_optima(search: SwappingGreedy, optima: list[Reached]) -> list[str]:
    if len(optima) < 2 or (lead := lone_lead(search, optima)) is None:
        return []
    return [
        f"A better design may exist: the search's {len(optima)} starts ended up to {lead:.0%} apart in the gain, and "
        "only one reached the best. Raise design.restarts to search further."
    ]


def _out_of_reach(share: float, which: str, left: float) -> DinoedError:
    return DinoedError(
        f"design.target={share:g} is out of reach: {which} leave {left:.1%} of the variance. "
        "Raise the target, lower the noise, add candidates, or relax design.budget and the constraints."
    )


def _require_in_reach(scorer: Scorer, share: float, total: float) -> None:
    """Spares a long search where even all the candidates would not do. `total` is the linearised methods' variance."""
    constraints, left = scorer.request.constraints, []
    for linear in scorer.simulation.linearised.values():
        before = total - linear.value_in_full(constraints.installed)
        after = total - linear.value_in_full([*constraints.installed, *constraints.options([])])
        left.append(after / before if before > 0 else 0.0)
    if _CEILING_SLACK * (1 - min(left)) < 1 - share:
        raise _out_of_reach(share, "all the allowed candidates together", min(left))


def _reach_target(search: SwappingGreedy, judges: Sequence[VarianceShares], share: float) -> tuple[list[int], float]:
    """The fewest sensors that leave this share of the variance, on fresh samples and by every judge."""
    constraints, total = search.constraints, judges[0].total
    most = judges[0].scorer.request.settings.budget or constraints.capacity
    before = total - search.objective.value(constraints.installed)
    try:
        design, value = search.fewest(total - share * before, most)
    except UnreachableTargetError as error:
        raise _out_of_reach(share, f"the best {error.sensors} sensors found", (total - error.value) / before) from error
    while not all(judge.meets(design, share) for judge in judges):
        if len(design) >= most or (larger := search.extended(design)) is None:
            break
        design, value = larger
    if not judges[-1].meets(design, share, safely=False):
        left = judges[-1].target(design, share).reached
        raise _out_of_reach(share, f"on fresh samples, the best {len(design)} sensors found", left)
    return design, value


def choose(request: Request, scorer: Scorer, judges: Sequence[VarianceShares] = (), total: float = 0.0) -> Choice:
    """`judges` decide whether a target is met; the last has the final word. `total` is as in `_require_in_reach`."""
    settings, constraints, linearised = request.settings, request.constraints, scorer.simulation.linearised
    if settings.method == "spread":
        return Choice(spread_design(constraints))
    if settings.method == "random":
        return Choice(random_design(constraints, np.random.default_rng([request.seed, 23])))
    objective = linearised.get(settings.method) or scorer.objective()
    ledger, starts = scorer.ledger, {}
    with progress_bar("search", None, " steps") as bar:
        limits = settings.shortlist, settings.swap_loops, settings.swap_tolerance
        stop_early = settings.stop_early and settings.shortlist is not None
        search, watch = SwappingGreedy(objective, constraints, *limits, bar.update, stop_early), Stopwatch()
        if settings.target:
            _require_in_reach(scorer, settings.target, total)
            optima = [_reach_target(search, judges, settings.target)]
        elif objective in linearised.values():
            optima = [search.best(linear_optima(objective, constraints))]
        else:
            starts = {name: linearised_design(other, constraints, settings) for name, other in linearised.items()}
            optima = [search.best(list(starts.values()))]
            if settings.restarts and scorer.can_draw and misleads(search, optima[0], starts.values()):
                optima, starts = _restarted(search, optima[0], starts, scorer)
    (sensors, value), warnings = optima[0], _on_optima(search, optima)
    starts |= {name: sensors for name, other in linearised.items() if other is objective}
    if "search" not in ledger.costs:  # the PDE's workers have reported their own time
        ledger.charge("search", {"cpu_seconds": watch.cpu})
    return Choice(
        constraints.checked(sensors),
        objective.effort,
        value,
        search.evaluations,
        watch.wall,
        linearised=starts,
        optima=[design for design, _ in optima[1:]],
        warnings=warnings,
    )
