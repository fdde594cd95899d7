"""What the study cost in CPU seconds, against what the same search would cost on the PDE."""

import logging
from typing import Any

import numpy as np

from dinoed.arrays import digest
from dinoed.errors import DinoedError
from dinoed.storage.archive import Archive
from dinoed.study.scenario import Scenario
from dinoed.training.bases import Cost

log = logging.getLogger(__name__)
OFFLINE = ("bases", "samples", "jacobians", "training", "design_samples")
CHECKS = ("test", "accuracy", "scoring", "baselines", "verification")


def hippylib_seconds(scenario: Scenario, design: list[int]) -> dict[str, float] | None:
    """Stock hIPPYlib's time for one evaluation, where it is installed and can express the noise."""
    problem, noise, sensors = scenario.space.problem, scenario.request.noise, scenario.full([design])[0]
    data = scenario.fresh_data[: scenario.request.settings.hippylib_cases, sensors]
    if problem.hippylib is None or not len(data) or noise.matrix is not None or np.ptp(noise.std[sensors]) > 0:
        return None
    start, std = problem.hippylib, float(noise.std[sensors[0]])

    def measure() -> Archive:
        log.info("Timing stock hIPPYlib on %d cases (design.hippylib_cases=0 skips this).", len(data))
        points = problem.candidates.points[sensors]
        runs = [
            start().stock_evaluation(points, values, std) for values in (data[0], *data)
        ]  # the first compiles forms
        return Archive({"seconds": np.array([run["seconds"] for run in runs[1:]])}, {})

    try:
        seconds = scenario.space.cached(f"hippylib-{digest(data.shape, std)}", "field", measure).arrays["seconds"]
    except DinoedError as error:
        log.warning("Stock hIPPYlib could not be timed: %s", error)
        return None
    return {"seconds_per_evaluation": float(seconds.mean()), "measured_cases": len(seconds)}


def account(
    costs: dict[str, Cost], evaluations: int, map_solves: int, references: dict[str, dict[str, float] | None]
) -> dict[str, Any]:
    """Each reference is a measured cost per evaluation. Its total is that times the count: an extrapolation."""

    def seconds(*lines: str) -> float:
        return sum(costs.get(line, {}).get("cpu_seconds", 0.0) for line in lines)

    offline, search = seconds(*OFFLINE), seconds("search")
    total, each = offline + search, search / max(evaluations, 1)
    result: dict[str, Any] = {
        "stages": costs,
        "offline_cpu_seconds": offline,
        "total_cpu_seconds": total,
        "checks_cpu_seconds": seconds(*CHECKS),
        "sweep_cpu_seconds": seconds("sweep"),
    }
    for name, reference in references.items():
        if reference is None or not map_solves:  # a method that finds no MAP points does not do the same job
            result[name] = None
            continue
        cost = reference["seconds_per_evaluation"]
        result[name] = reference | {
            "extrapolated": True,
            "extrapolated_cpu_seconds": cost * evaluations,
            "speedup": cost * evaluations / total,
            "speedup_with_checks": cost * evaluations / (total + seconds(*CHECKS)),
            "speedup_if_shortlisted_too": cost * min(map_solves, evaluations) / total,
            "break_even_evaluations": offline / (cost - each) if cost > each else None,
        }
    return result
