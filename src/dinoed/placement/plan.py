"""The plan of a design. It is the only reader of the problem's kind, and names the parts that the rest works with."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from dinoed.errors import DinoedError
from dinoed.files.tables.cells import FileSettings
from dinoed.inference.criteria.registry import find_criterion
from dinoed.inference.posterior.adequacy import why_laplace_fails
from dinoed.models.priors.parameters import scalars_of
from dinoed.models.sensing.sensors import Sensors
from dinoed.placement.campaign.belief import ParticleBelief, ParticleSimulator
from dinoed.placement.campaign.stage import StageProposer
from dinoed.placement.proposals import Proposer
from dinoed.placement.request import SAMPLED_CRITERIA, Request, build_request
from dinoed.placement.settings import DesignSettings
from dinoed.placement.simulation.beliefs import Belief, BeliefMaker, LaplaceBelief, SurrogateLaplaceBelief, TableBelief
from dinoed.placement.simulation.simulators import (
    ArraysSimulator,
    BlackBoxSimulator,
    JacobianSimulator,
    ModelSimulator,
    SimulatorMaker,
    SurrogateSimulator,
    TableSimulator,
)
from dinoed.problems.problem import Problem
from dinoed.problems.settings import NoiseSettings
from dinoed.problems.unknowns import table_columns
from dinoed.surrogate.samples.tally import LimitReachedError, Tally

_BY_JACOBIANS = ("prior_mean", "prior_samples")
_NO_MODEL = "This design has not been verified by the model: there is none."


@dataclass(frozen=True)
class Route:
    """The parts that serve one kind of problem. The defaults are those of a model with derivatives."""

    simulator: SimulatorMaker = ModelSimulator
    belief: BeliefMaker = Belief
    proposer: type[Proposer] = Proposer
    estimators: tuple[str, ...] = ("laplace", "sampling")  # that there can be, the quicker first
    gives_truths: bool = True  # whether the model can be run at draws of our choice
    surrogate: str | None = "searches"  # its part: it "searches" and steadies, "guides" particles, or has none
    needs_surrogate: bool = False
    counts_installed: bool = True  # whether a design's value includes the installed sensors'
    compares_linearisation: bool = True  # whether the report says if one linear model would have been enough
    unverified: str | None = "This design has not been verified by the model."  # the warning, if that has no say
    fewest_runs: int = 0  # if set, `run.solves` is shared out between learning and judging, and must be this many


MODEL = Route()
BLACK_BOX = Route(BlackBoxSimulator, estimators=("sampling",), fewest_runs=40)
ARRAYS = Route(ArraysSimulator, gives_truths=False, needs_surrogate=True, unverified=_NO_MODEL)
JACOBIAN = Route(JacobianSimulator, estimators=("laplace",), gives_truths=False, surrogate=None, unverified=None)


def _by_particles(route: Route) -> Route:
    """On the true posterior. The judge's share of a black box's runs must then also correct their surrogate."""
    return replace(
        route,
        simulator=ParticleSimulator,
        belief=ParticleBelief,
        proposer=StageProposer,
        estimators=("sampling",),
        surrogate="guides",
        counts_installed=False,
        compares_linearisation=False,
        fewest_runs=10 * route.fewest_runs,
    )


@dataclass(frozen=True, eq=False)
class Plan:
    """`doubts` are about Laplace's posterior of the measurements, where the answer has to rest on that."""

    request: Request
    route: Route
    doubts: tuple[str, ...] = ()

    @property
    def estimators(self) -> tuple[str, ...]:
        """Those that the settings leave. Some criteria have no meaning but by Laplace's approximation."""
        chosen = self.request.settings.estimator if self.request.criterion.sampled_as else "laplace"
        return (chosen,) if chosen in self.route.estimators else self.route.estimators

    @property
    def may_regress(self) -> bool:
        """Whether a regression on the truths may judge a variance where they are too few to be sampled."""
        settings = self.request.settings
        is_free = settings.verify and not (settings.estimator or settings.target)
        return is_free and self.request.criterion.is_variance and self.route.surrogate == "searches"

    def trains(self, has_surrogate: bool) -> bool:
        """Whether a `run` grows a surrogate. A method that is no search needs none, unless one is given."""
        is_wanted = has_surrogate or self.route.needs_surrogate or self.request.settings.method == "search"
        return self.route.surrogate is not None and is_wanted

    def with_settings(self, **changes: object) -> "Plan":
        return replace(self, request=replace(self.request, settings=self.request.settings.model_copy(update=changes)))

    def without_model(self, has_surrogate: bool) -> "Plan":
        """For when a run's limits are used up: with no truths, and with any surrogate in the model's place."""
        route = replace(self.route, gives_truths=False)
        if has_surrogate and route.surrogate == "searches":
            belief = SurrogateLaplaceBelief if self.request.measured else Belief
            route = replace(route, simulator=SurrogateSimulator, belief=belief)
        return replace(self, route=route)


def _route_of(problem: Problem) -> Route:
    if (runs := problem.runs) is not None:
        simulator = partial(TableSimulator, table=runs)
        belief = partial(TableBelief, columns=table_columns(problem, runs)[1])
        return Route(simulator, belief, estimators=("sampling",), gives_truths=False, surrogate=None, unverified=None)
    if problem.first_order:
        return JACOBIAN
    if problem.make_model is None:
        return ARRAYS
    return MODEL if problem.has_derivatives else BLACK_BOX


def _remedies(obstacles: Mapping[str, object]) -> str | None:
    return " and ".join(remedy for remedy, is_needed in obstacles.items() if is_needed) or None


def _against_particles(route: Route, settings: DesignSettings) -> str | None:
    """What to do so that a design can rest on the particles of a true posterior; None if it can."""
    criterion = find_criterion(settings.criterion or "EIG")
    return _remedies(
        {
            "give a model that can be run": not route.gives_truths,
            f"set design.criterion to one of {SAMPLED_CRITERIA}": criterion.sampled_as is None,
            "leave out design.estimator=laplace": settings.estimator == "laplace",
            f"leave out design.method={settings.method}": settings.method in _BY_JACOBIANS,
        }
    )


def _require_possible(problem: Problem, route: Route, settings: DesignSettings) -> None:
    criterion = find_criterion(settings.criterion)
    needs = {
        f"design.criterion={criterion.name}": (criterion.sampled_as is None, f"one of {SAMPLED_CRITERIA}"),
        f"design.method={settings.method}": (settings.method in _BY_JACOBIANS, "ensemble"),
        "design.estimator=laplace": (settings.estimator == "laplace", "sampling"),
    }
    for setting, (is_needed, instead) in needs.items():
        if is_needed and "laplace" not in route.estimators:
            raise DinoedError(f"{setting} needs derivatives, and {problem.name} has none. Use {instead}.")
    if settings.method == "ensemble" and "sampling" not in route.estimators:
        raise DinoedError(f"design.method=ensemble needs runs, and {problem.name} is only a Jacobian.")


def _after_measurements(problem: Problem, route: Route, settings: DesignSettings) -> Route:
    """As far as that is known before any solve. Laplace's approximation needs derivatives and a Gaussian prior."""
    suits_laplace = route is MODEL and all(scalar.is_normal for scalar in scalars_of(problem.prior))
    if not (suits_laplace or _against_particles(route, settings)):
        return _by_particles(route)
    if route in (MODEL, JACOBIAN):
        return replace(route, belief=LaplaceBelief)
    if route is ARRAYS:  # which hold no draw of a posterior
        return replace(route, simulator=SurrogateSimulator, belief=SurrogateLaplaceBelief)
    return replace(route, belief=SurrogateLaplaceBelief) if route is BLACK_BOX else route


def _in_stages(problem: Problem, route: Route, settings: DesignSettings, stages: int) -> Route:
    obstacles = {
        f"leave out design.method={settings.method}": settings.method != "search",
        "leave out design.own": settings.own is not None,
        "give design.budget in place of design.target": settings.target,
        "give design.budget beside design.max_cost": settings.max_cost and not settings.budget,
    }
    if obstacle := _against_particles(route, settings) or _remedies(obstacles):
        raise DinoedError(f"For design.stages, {obstacle}.")
    if stages > (budget := settings.budget or problem.budget):
        raise DinoedError(f"design.stages={stages} is more than the {budget} sensors of design.budget.")
    return _by_particles(route)


def make_plan(
    problem: Problem,
    settings: DesignSettings,
    noise: NoiseSettings,
    files: FileSettings,
    measurements: Sensors | None,
    seed: int,
) -> Plan:
    """It makes no solve, and refuses whatever cannot be done."""
    route = _route_of(problem)
    if settings.stages is not None:
        route = _in_stages(problem, route, settings, settings.stages)
    elif measurements is not None:
        route = _after_measurements(problem, route, settings)
    usual = "D" if "laplace" in route.estimators else "EIG"
    settings = settings.model_copy(update={"criterion": settings.criterion or usual})
    _require_possible(problem, route, settings)
    return Plan(build_request(problem, settings, noise, files, measurements, seed), route)


def _fault(problem: Problem, plan: Plan, tally: Tally) -> str | None:
    """As the rest of a sentence about Laplace's posterior of the measurements."""
    request, measured = plan.request, plan.request.measured
    if plan.route.belief is not LaplaceBelief:
        return "cannot be checked without derivatives"
    noise = request.noise.restricted(measured.readings, "Check the noise of the measurements.")
    try:
        return why_laplace_fails(problem, tally, measured.readings, measured.values, noise, request.seed)
    except LimitReachedError:
        return f"could not be checked within run.{tally.reached}"


def checked(plan: Plan, problem: Problem, tally: Tally) -> Plan:
    """Where Laplace's posterior of the measurements fails, a campaign answers; or else the answer is in doubt."""
    request, route = plan.request, plan.route
    problem.engine.require(request.measured.readings)
    rests_on_laplace = route.gives_truths and route.belief in (LaplaceBelief, SurrogateLaplaceBelief)
    if not (rests_on_laplace and (fault := _fault(problem, plan, tally))):
        return plan
    doubt = f"It rests on Laplace's posterior of the measurements, which {fault}."
    if tally.reached:
        return replace(plan, doubts=(doubt,))
    if obstacle := _against_particles(route, request.settings):
        return replace(plan, doubts=(f"{doubt} For the true one, {obstacle}.",))
    return replace(plan, route=_by_particles(route))
