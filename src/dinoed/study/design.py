"""From a request to a design that has been scored, compared and verified."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dinoed.arrays import Array
from dinoed.clock import Stopwatch
from dinoed.inference.laplace import CRITERIA
from dinoed.posterior.fit import std_fields
from dinoed.problems.limits import require_memory
from dinoed.problems.problem import Problem
from dinoed.resources import claim_device, limit_threads
from dinoed.samples.workspace import Workspace
from dinoed.storage.results import plain
from dinoed.study.choice import choose
from dinoed.study.comparison import Comparison
from dinoed.study.request import Request
from dinoed.study.scenario import Scenario
from dinoed.study.speedup import account, hippylib_seconds
from dinoed.study.verification import check_under_posterior, estimate, verify
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.training.bases import RANK_STEP, Cost
from dinoed.training.stages import require_same_problem

_PICTURED = 32  # fresh samples behind the picture of the posterior


@dataclass(frozen=True, eq=False)
class Design:
    """`summary` is the content of design.json. `fields` holds prior_std and the expected posterior_std."""

    summary: dict[str, Any]
    fields: dict[str, Array]
    problem: Problem
    surrogate: Surrogate | None
    noise_std: Array

    @property
    def sensors(self) -> list[int]:
        """The new sensors, as 0-based numbers of candidates."""
        return self.summary["sensors"]

    @property
    def value(self) -> float:
        return self.summary["value"]


def _assess(scenario: Scenario, design: list[int], comparison: Comparison) -> dict[str, Any]:
    """Scores on fresh samples: the design's own, its first sensors', the baselines' and the EIG bounds."""
    request, (scores,) = scenario.request, comparison.scores([design])
    names = {name: "A_goal" if name == "A_trace" and request.settings.goal else name for name in CRITERIA}
    first = 0 if request.constraints.installed else 1
    curve = comparison.values([design[:count] for count in range(first, len(design) + 1)])
    baselines = comparison.baselines(design)
    named = {"chosen": design} | {name: row["sensors"] for name, row in baselines.items() if "sensors" in row}
    return {
        **estimate(scores[request.criterion]),
        "scored_samples": len(scores["D"]),
        "criteria": {shown: estimate(scores[name]) for name, shown in names.items()},
        "gain": estimate(curve[-1] - curve[0]) if request.constraints.installed else None,
        "curve": [{"sensors": count, **estimate(values)} for count, values in enumerate(curve, start=first)],
        "baselines": baselines,
        "eig_bounds": comparison.information(named) if scenario.surrogate and request.settings.eig_outer else None,
    }


def _run(scenario: Scenario, sweep: Cost | None) -> Design:
    space, request, surrogate = scenario.space, scenario.request, scenario.surrogate
    problem, settings, candidates = space.problem, request.settings, space.problem.candidates
    choice = choose(scenario)
    comparison = Comparison(scenario, choice.linearised)
    design, warnings = choice.sensors, []
    _ = scenario.fresh_data
    watch = Stopwatch()
    assessment = _assess(scenario, design, comparison)
    reduction = np.nanmean(scenario.fresh_scores([design], _PICTURED)["reduction"][:, 0], axis=0)
    if surrogate:
        scenario.charge("scoring", {"cpu_seconds": watch.cpu})

    verification, next_batch = None, None
    if surrogate and scenario.solvable and settings.verify:
        verification = verify(scenario, design, comparison.values([design])[0])
        warnings.append(verification["warning"])
    elif surrogate:
        warnings.append(
            "This design has not been verified by the PDE" + ("." if scenario.solvable else ": there is none.")
        )
    if scenario.current:
        next_batch = {
            "posterior": scenario.current[1],
            "surrogate": check_under_posterior(scenario) if surrogate else None,
        }
        warnings += [*scenario.current[1]["warnings"], (next_batch["surrogate"] or {}).get("warning")]
    solves, unconverged = comparison.map_solves
    solves += choice.effort.map_solves + (verification["samples"] if verification else 0)
    unconverged += choice.effort.unconverged + (verification["unconverged"] if verification else 0)
    if unconverged > 0.01 * solves:
        warnings.append(f"{unconverged:,} of {solves:,} MAP solves did not converge; their last iterates were used.")
    if scenario.failed_solves:
        warnings.append(f"{scenario.failed_solves} PDE solves of design samples failed; those samples were left out.")

    own = verification and {
        "seconds_per_evaluation": verification["seconds_per_evaluation"],
        "measured_cases": verification["samples"],
    }
    stock = hippylib_seconds(scenario, design) if choice.effort.map_solves else None
    costs = (surrogate.costs if surrogate else {}) | scenario.costs | ({"sweep": sweep} if sweep else {})
    summary = {
        "problem": problem.description,
        "sensors": design,
        "names": [candidates.name(sensor) for sensor in design],
        "coordinates": candidates.points[design],
        "installed": request.constraints.installed,
        "cost": None if candidates.cost is None else candidates.cost[design].sum(),
        "criterion": settings.criterion,
        "method": settings.method,
        "evaluator": "surrogate" if surrogate else "fem",
        "search_value": choice.value,
        "evaluations": choice.evaluations,
        "seconds": choice.seconds,
        "map_solves": {"search": choice.effort.map_solves, "total": solves, "unconverged": unconverged},
        "failed_solves": scenario.failed_solves,
        **assessment,
        "constraints": {
            "forbidden": request.constraints.forbidden,
            "min_spacing": settings.min_spacing,
            "max_cost": settings.max_cost,
        },
        "goal": settings.goal and settings.goal.model_dump(exclude_none=True),
        "target": choice.target,
        "next_batch": next_batch,
        "verification": verification,
        "speedup": account(
            costs, choice.evaluations, choice.effort.map_solves, {"own_solver": own or None, "hippylib": stock}
        ),
        "warnings": [warning for warning in warnings if warning],
    }
    return Design(plain(summary), std_fields(space, reduction), problem, surrogate, request.noise.std)


def find_design(space: Workspace, request: Request, surrogate: Surrogate | None, sweep: Cost | None = None) -> Design:
    """With no surrogate, designs are scored by the PDE. `sweep` is the cost of the other runs of its sweep."""
    if surrogate:
        require_same_problem(surrogate, space)
    else:
        _ = space.problem.make_model or space.problem.model  # raises if there is no PDE either
    rank, settings = surrogate.input_basis.rank if surrogate else RANK_STEP, request.settings
    needed = 24 * settings.samples * len(space.problem.candidates) * rank + 32 * settings.eig_inner * (rank + 64)
    require_memory(needed, space.limits, "Lower design.samples, or use fewer candidates.")
    limit_threads(1)  # the batched k × k algebra is serial; more threads would only spin
    with claim_device(settings.device, space.root / "outputs" / "devices") as device:
        return _run(Scenario(space, request, surrogate, device), sweep)
