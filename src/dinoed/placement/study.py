"""From a request to a design: simulate, propose, judge, and gather the figures."""

from functools import cache

import numpy as np

from dinoed.placement.campaign.routing import routed
from dinoed.placement.campaign.stage import design_stage
from dinoed.placement.decision import decide
from dinoed.placement.design import Design, describe
from dinoed.placement.request import Request
from dinoed.placement.scoring.laplace import ModelScorer
from dinoed.placement.scoring.predictor import Predictor
from dinoed.placement.scoring.setup import Setup
from dinoed.placement.simulation import linearise_only, simulate, tabulate
from dinoed.placement.sources import Source
from dinoed.problems.limits import require_memory
from dinoed.resources import claim_device, limit_threads
from dinoed.surrogate.bases.bases import InputBasis
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.samples.workspace import Workspace
from dinoed.surrogate.training.bases import RANK_STEP, Cost, input_basis
from dinoed.surrogate.training.fitness import require_same_problem
from dinoed.surrogate.training.settings import InputReducer
from dinoed.surrogate.training.weighting import weigh_readings

SAMPLES = 128  # of the search, unless design.samples is set
_BASELINE_SAMPLES, _BASELINE_BASIS = 32, 8  # where Jacobians at samples serve only a rival


class Study:
    """The model's side of a design: its samples and its scores. Surrogates with the same basis can share one.

    With `by_surrogate`, the model is not solved at all.
    """

    def __init__(
        self, space: Workspace, request: Request, surrogate: Surrogate | None, samples: int, by_surrogate: bool = False
    ) -> None:
        problem, settings = space.problem, request.settings
        if surrogate is None and problem.runs is None:
            problem.require_model()
        solvable = problem.make_model is not None and not by_surrogate
        source = Source(space, request, surrogate, not solvable)
        is_baseline = surrogate is None and settings.stop_early and settings.method not in ("search", "prior_samples")

        @cache
        def own_basis() -> InputBasis:
            few = space.with_data(basis=min(space.data.basis, _BASELINE_BASIS)) if is_baseline else space
            weighting = weigh_readings(space, request.noise.std) if problem.has_derivatives else None
            basis, cost = input_basis(few, InputReducer(), weighting)
            source.ledger.charge("verification" if surrogate else "baselines" if is_baseline else "bases", cost)
            return basis

        self.own_basis, self.samples, self.model = own_basis, samples, None
        if problem.first_order or problem.runs is not None:
            self.simulation = linearise_only(source) if problem.first_order else tabulate(source)
            return
        basis = surrogate.input_basis if surrogate else own_basis()
        runs = surrogate.metrics.get("train_samples", samples) if surrogate and not problem.has_derivatives else samples
        self.simulation = simulate(source, basis, min(samples, _BASELINE_SAMPLES) if is_baseline else samples, runs)
        if solvable and (settings.verify or surrogate is None):
            self.model = ModelScorer(self.simulation, "verification" if surrogate else "scoring")

    def serves(self, surrogate: Surrogate) -> bool:
        """Whether it has this one's basis, and owes no posterior to another."""
        basis, source = self.simulation.basis, self.simulation.source
        if source.fit and not source.space.problem.has_derivatives:
            return source.surrogate is surrogate
        return basis is not None and np.array_equal(basis.vectors, surrogate.input_basis.vectors)

    def setup(self, surrogate: Surrogate | None, device: str, spares_search: bool = False) -> Setup:
        predictor = Predictor(surrogate, self.simulation, device) if surrogate else None
        return Setup(self.simulation, self.model, predictor, self.own_basis, spares_search)

    def design(self, surrogate: Surrogate | None, sweep: Cost | None = None, provisional: bool | None = None) -> Design:
        """Only a `run` says whether the design is `provisional`. There a surrogate that is far off does not search."""
        source = self.simulation.source
        limit_threads(1)  # the batched k × k algebra is serial; more threads would only spin
        with claim_device(source.request.settings.device, source.space.root / "outputs" / "devices") as device:
            setup = self.setup(surrogate, device, provisional is not None)
            return describe(setup, decide(setup, bool(provisional)), sweep)


def require_room_for(space: Workspace, request: Request, surrogate: Surrogate | None) -> None:
    if surrogate:
        require_same_problem(surrogate, space.problem)
    rank, settings = surrogate.input_basis.rank if surrogate else RANK_STEP, request.settings
    channels = min(len(space.problem.readings), 16 * len(request.choices.sensors))
    channels *= request.constraints.capacity + 2 if settings.repeats else 1
    needed = 32 * (settings.samples or SAMPLES) * channels * rank + 32 * settings.eig_inner * (rank + 64)
    require_memory(needed, space.limits, "Lower design.samples, or use fewer candidates.")


def find_design(space: Workspace, request: Request, surrogate: Surrogate | None, sweep: Cost | None = None) -> Design:
    """With no surrogate, the model does all the work. `sweep` is the cost of the other runs of its sweep."""
    require_room_for(space, request, surrogate)
    limit_threads(1)
    if (request := routed(space, request)).is_campaign:
        return design_stage(space, request, surrogate)
    return Study(space, request, surrogate, request.settings.samples or SAMPLES).design(surrogate, sweep)
