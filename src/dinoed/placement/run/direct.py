"""When a `run` searches the model itself, and the small surrogate that it then leaves for later commands."""

from dinoed.placement.design import Design
from dinoed.placement.plan import Plan
from dinoed.placement.run.settings import RunSettings, usual_training
from dinoed.placement.run.sizes import Sizes
from dinoed.placement.simulation.affordable import SECONDS
from dinoed.surrogate.networks.random_features import SHAPE
from dinoed.surrogate.samples.workspace import Workspace
from dinoed.surrogate.training.settings import TrainSettings

_WIDTH, _MOST_SAMPLES = 256, 2048


def direct_plan(space: Workspace, plan: Plan, training: TrainSettings, settings: RunSettings) -> Plan | None:
    """The plan of a search with no surrogate, if the model's runs for that cost less than training would.

    That is for a black box, whose posteriors need nothing but runs. A user who sets anything of the training gets that.
    """
    design, usual = plan.request.settings, RunSettings()
    is_usual = training.outcome_keys() == usual_training({"seed": training.seed}).outcome_keys() and (
        (settings.first_samples, settings.first_steps) == (usual.first_samples, usual.first_steps)
    )
    needs_only_runs = plan.route.estimators == ("sampling",) and plan.route.surrogate == "searches"
    if not (settings.direct and is_usual and needs_only_runs) or plan.request.measured:
        return None
    draws = max(design.pde_draws, design.verify_draws)
    runs = 2 * draws  # for the search, and as many for the judge
    is_cheap = runs * space.problem.engine.seconds_per_run(space.folder) <= 2 * SECONDS
    return plan.with_settings(pde_draws=draws) if is_cheap and 2 * runs <= space.tally.solves_left else None


def stands(design: Design) -> bool:
    """Whether a surrogate could add nothing. Where a pool of runs is too thin, its proposals may."""
    check, trust = design.result.verification, design.result.sampling
    if design.result.estimator == "regression":
        return False
    return design.is_settled or (check.confirmed if check else not (trust and trust.doubt))


def fitted(plan: Plan, training: TrainSettings) -> tuple[Sizes, TrainSettings]:
    """One layer of random features on the search's own runs. That takes no training, only a least-squares fit."""
    sizes = Sizes(min(plan.request.settings.pde_draws, _MOST_SAMPLES), 1, _WIDTH)
    return sizes, TrainSettings.parse(
        {"network": SHAPE, "trainer": {"optimizer": "least_squares"}, "seed": training.seed}
    )
