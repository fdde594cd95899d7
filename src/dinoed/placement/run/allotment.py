"""How `run.solves` is shared out for a model with no derivatives, whose runs are what costs."""

from dataclasses import replace

from dinoed.errors import DinoedError
from dinoed.placement.request import Request
from dinoed.placement.run.settings import RunSettings
from dinoed.placement.study import SAMPLES
from dinoed.surrogate.samples.workspace import Workspace

_FOR_VALIDATION, _FOR_THE_JUDGE = 0.1, 0.4
_FEWEST = 40


def allotted(space: Workspace, request: Request, settings: RunSettings) -> tuple[Workspace, Request, int | None]:
    """With sizes that fit, and the most runs that are left to learn from. The tally then holds the limit."""
    problem, design = space.problem, request.settings
    if not settings.solves or problem.has_derivatives or problem.make_model is None:
        return space, request, None
    if settings.solves < _FEWEST:
        raise DinoedError(
            f"run.solves={settings.solves} is too few to learn from and to judge. Give {_FEWEST} or more."
        )
    validation = min(space.data.validation, int(_FOR_VALIDATION * settings.solves))
    judged = min(design.verify_draws, int(_FOR_THE_JUDGE * settings.solves))
    left = settings.solves - judged - validation * (2 if request.measured else 1) - space.tally.solves
    sizes = {"verify_draws": judged, "pde_draws": min(design.pde_draws, judged)}
    sizes["samples"] = min(design.samples or SAMPLES, left)
    space.tally.most = settings.solves
    return space.with_data(validation=validation), replace(request, settings=design.model_copy(update=sizes)), left
