"""How `run.solves` is shared out: for a model with no derivatives, and for a method that trains nothing."""

import math
from dataclasses import replace

from dinoed.errors import DinoedError
from dinoed.placement.design import Design
from dinoed.placement.request import Request
from dinoed.placement.run.settings import RunSettings
from dinoed.placement.study import SAMPLES, find_design
from dinoed.surrogate.samples.tally import LimitReachedError
from dinoed.surrogate.samples.workspace import Workspace

_FOR_VALIDATION, _FOR_THE_JUDGE = 0.1, 0.4
_FEWEST, _FEWEST_FOR_PARTICLES = 40, 400  # the judge's share must cover the correction of their surrogate


def allotted(space: Workspace, request: Request, settings: RunSettings) -> tuple[Workspace, Request, int | None]:
    """With sizes that fit, and the most runs that are left to learn from. The tally then holds the limit."""
    problem, design = space.problem, request.settings
    space.tally.most = settings.solves or math.inf
    if not settings.solves or problem.has_derivatives or problem.make_model is None:
        return space, request, None
    if settings.solves < (fewest := _FEWEST_FOR_PARTICLES if request.is_campaign else _FEWEST):
        raise DinoedError(f"run.solves={settings.solves} is too few to learn from and to judge. Give {fewest} or more.")
    validation = min(space.data.validation, int(_FOR_VALIDATION * settings.solves))
    judged = min(design.verify_draws, int(_FOR_THE_JUDGE * settings.solves))
    left = settings.solves - judged - validation * (2 if request.measured else 1) - space.tally.solves
    sizes = {"verify_draws": judged, "pde_draws": min(design.pde_draws, judged)}
    sizes["samples"] = min(design.samples or SAMPLES, left)
    return space.with_data(validation=validation), replace(request, settings=design.model_copy(update=sizes)), left


def design_untrained(space: Workspace, request: Request, settings: RunSettings) -> Design:
    space, request, _ = allotted(space, request, settings)
    try:
        return find_design(space, request, None)
    except LimitReachedError as error:
        raise DinoedError(
            f"run.solves={settings.solves} is too few to find and score a design with no surrogate. Raise it."
        ) from error
