"""How `run.solves` is shared out, where a surrogate learns from plain runs that the judge needs too."""

from dinoed.errors import DinoedError
from dinoed.placement.plan import Plan
from dinoed.placement.run.settings import RunSettings
from dinoed.placement.simulation.scatter import FIRST_PAIRS
from dinoed.placement.study import SAMPLES
from dinoed.surrogate.samples.workspace import Workspace

_FOR_VALIDATION, _FOR_THE_JUDGE = 0.1, 0.4


def allotted(space: Workspace, plan: Plan, settings: RunSettings) -> tuple[Workspace, Plan, int | None]:
    """With sizes that fit, and the most runs that are left to learn from."""
    design, fewest = plan.request.settings, plan.route.fewest_runs
    if not (settings.solves and fewest):
        return space, plan, None
    if settings.solves < fewest:
        raise DinoedError(f"run.solves={settings.solves} is too few to learn from and to judge. Give {fewest} or more.")
    validation = min(space.data.validation, int(_FOR_VALIDATION * settings.solves))
    judged = min(design.verify_draws, int(_FOR_THE_JUDGE * settings.solves))
    reserved = judged + FIRST_PAIRS + validation * (2 if plan.request.measured else 1)
    left = settings.solves - space.tally.solves - reserved
    sizes = {"verify_draws": judged, "pde_draws": min(design.pde_draws, judged)}
    return (
        space.with_data(validation=validation),
        plan.with_settings(**sizes, samples=min(design.samples or SAMPLES, left)),
        left,
    )
