"""From a plan to a design, by the one path: simulate, survey the truths, propose, judge, and gather the figures."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np

from dinoed.errors import DinoedError
from dinoed.placement.decision import decide
from dinoed.placement.design import Design
from dinoed.placement.figures.describe import describe
from dinoed.placement.judge.scorer import Scorer
from dinoed.placement.plan import Plan, checked
from dinoed.placement.proposals import LinearDesigns, Proposal, Proposer
from dinoed.placement.scoring.by_values import ByValues
from dinoed.placement.scoring.evidence import Evidence, ModelEvidence
from dinoed.placement.scoring.laplace import model_laplace
from dinoed.placement.scoring.predictor import Predictor
from dinoed.placement.scoring.scoring import Scoring
from dinoed.placement.scoring.scorings import Scorings
from dinoed.placement.simulation.scatter import measure_scatter
from dinoed.placement.simulation.simulation import simulate
from dinoed.placement.simulation.survey import follows_linearisation, survey
from dinoed.placement.simulation.truths import Truths
from dinoed.problems.limits import require_memory
from dinoed.resources import claim_device, limit_threads
from dinoed.surrogate.bases import inputs
from dinoed.surrogate.bases.bases import InputBasis
from dinoed.surrogate.bases.scalars import scalars_first
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.samples.tally import LimitReachedError, Tally
from dinoed.surrogate.samples.workspace import Workspace
from dinoed.surrogate.training.bases import RANK_STEP, Cost, input_basis
from dinoed.surrogate.training.fitness import require_same_problem
from dinoed.surrogate.training.settings import InputReducer
from dinoed.surrogate.training.weighting import weigh_readings

SAMPLES = 128  # of the search, unless design.samples is set
_FEW_SAMPLES, _FEW_FOR_THE_BASIS = 32, 8  # where Jacobians at samples serve only a rival, or a run's time is up


class Study:
    """The model's side of a design: its samples, its truths and its scores. Surrogates with one basis can share it.

    With `is_brief` it takes few samples. Making it runs the model, so that may raise `LimitReachedError`.
    """

    def __init__(
        self, space: Workspace, plan: Plan, surrogate: Surrogate | None, samples: int, is_brief: bool = False
    ) -> None:
        settings, route = plan.request.settings, plan.route
        self.space, self.plan, self.samples, self._surrogate = space, plan, samples, surrogate
        self._is_brief = is_brief or (
            surrogate is None and settings.stop_early and settings.method in ("prior_mean", "spread", "random")
        )
        self.belief = route.belief(space, plan.request, surrogate)
        self._most = self.belief.most_truths(surrogate is not None)
        count = min(samples, _FEW_SAMPLES) if self._is_brief else samples
        self.simulator = route.simulator(self.belief, surrogate, count, lambda: self._own_basis)
        runs_truths = route.gives_truths and (settings.verify or surrogate is None)
        basis = self.simulator.basis if runs_truths else None
        scatter = measure_scatter(self.belief, basis, self._most) if basis else None
        self.simulation = simulate(self.simulator, scatter)
        self.linear = LinearDesigns(self.simulation)
        self.is_exact = follows_linearisation(self.simulation, self.simulator)
        self.model: ModelEvidence | None = None
        if basis:
            try:
                self._survey(Truths(self.belief, self.simulation.channels, basis))
            except LimitReachedError:
                self.is_exact = False

    @cached_property
    def _own_basis(self) -> InputBasis:
        """All of a small space. A basis from Jacobians would miss what only a sensor's jumps can see."""
        space, prior = self.space, self.space.problem.prior
        if len(prior.mean) <= RANK_STEP:
            return scalars_first(prior, inputs.whole_space)
        few = space.with_data(basis=min(space.data.basis, _FEW_FOR_THE_BASIS)) if self._is_brief else space
        basis, cost = input_basis(few, InputReducer(), weigh_readings(space, self.plan.request.noise.std))
        line = "baselines" if self._is_brief else "bases"
        self.belief.ledger.charge("verification" if self._surrogate else line, cost)
        return basis

    def _survey(self, truths: Truths) -> None:
        """Run the model at the first truths, and set up its evidence."""
        simulation = self.simulation
        count, self.is_exact = survey(simulation, truths, self._most, self.is_exact)
        maps = model_laplace(simulation, truths, "verification" if self._surrogate else "scoring", truths.first)
        stream = self.simulator.search_stream
        self.model = ModelEvidence(
            truths=truths,
            surveyed=count,
            most=self._most,
            for_search=Truths(self.belief, simulation.channels, truths.basis, stream, "design_samples"),
            own_basis=lambda: self._own_basis,
            maps=Scorer(maps, simulation.request.constraints.installed),
            by_values=ByValues(simulation, truths, count),
        )

    def serves(self, surrogate: Surrogate | None) -> bool:
        """Whether it has this one's basis, and owes no posterior to another."""
        if self.belief.guide or surrogate is None or self._surrogate is None:
            return surrogate is self._surrogate
        return np.array_equal(surrogate.input_basis.vectors, self._surrogate.input_basis.vectors)

    def evidence(self, surrogate: Surrogate | None, device: str) -> Evidence:
        """A guide's own draws are of the prior, so it has a part in the scores only before any measurement."""
        predictor, part = None, self.plan.route.surrogate
        if surrogate and part == "searches":
            solved = self.simulation.tables if self.simulator.is_model else None
            predictor = Predictor(surrogate, self.simulation, device, solved)
        elif surrogate and part == "guides" and self.model and not self.plan.request.measured:
            truths = self.model.truths.first(min(SAMPLES, self.model.surveyed))
            solved = {"coordinates": truths.points[truths.solved], "values": truths.values[truths.solved]}
            predictor = Predictor(surrogate, self.simulation, device, solved)
        return Evidence(self.simulation, self.model, predictor, self.is_exact)

    def design(self, surrogate: Surrogate | None, sweep: Cost | None, provisional: bool | None) -> Design:
        """If a limit comes before the model can score the proposal, that is described without the model."""
        proposed: dict[str, tuple[Proposer, Proposal]] = {}

        def propose(scoring: Scoring) -> tuple[Proposer, Proposal]:
            if scoring.kind not in proposed:
                predictor = scoring.evidence.predictor if self.plan.route.surrogate == "searches" else None
                is_spared = provisional is not None and predictor is not None and predictor.far_off
                proposer = self.plan.route.proposer(scoring, self.linear, is_spared)
                proposed[scoring.kind] = proposer, proposer.propose()
            return proposed[scoring.kind]

        def by(evidence: Evidence) -> Design:
            scorings = Scorings(evidence, self.plan.estimators, self.plan.may_regress)
            return describe(
                self.plan, scorings, decide(scorings, propose, self.linear.cheap, bool(provisional)), surrogate, sweep
            )

        wanted = self.plan.request.settings.device
        wanted = "cpu" if wanted == "auto" and surrogate is None else wanted  # a GPU serves only a surrogate
        with claim_device(wanted, self.space.root / "outputs" / "devices") as device:
            evidence = self.evidence(surrogate, device)
            try:
                return by(evidence)
            except LimitReachedError:
                return by(replace(evidence, model=None))


@contextmanager
def _however_late(tally: Tally) -> Iterator[None]:
    deadline, tally.deadline = tally.deadline, math.inf
    try:
        yield
    finally:
        tally.deadline = deadline


def require_room_for(space: Workspace, plan: Plan, surrogate: Surrogate | None) -> None:
    if surrogate:
        require_same_problem(surrogate, space.problem)
    elif plan.route.needs_surrogate:
        space.problem.require_model()
    request, rank = plan.request, surrogate.input_basis.rank if surrogate else RANK_STEP
    channels = min(len(space.problem.readings), 16 * len(request.choices.sensors))
    channels *= request.constraints.capacity + 2 if request.settings.repeats else 1
    jacobians = 32 * (request.settings.samples or SAMPLES) * channels * rank
    pool = 32 * request.settings.eig_inner * (rank + 64)
    require_memory(jacobians + pool, space.limits, "Lower design.samples, or use fewer candidates.")


class Designer:
    """Designs for one plan, by one surrogate after another. It keeps the last study for as long as that serves."""

    def __init__(self, space: Workspace, plan: Plan) -> None:
        self.space, self.plan = space, plan
        self.study: Study | None = None

    def _last_resort(self, surrogate: Surrogate | None, samples: int) -> Study:
        """With as few solves as give any design at all. Those may be late, but never too many."""
        plan, tally = self.plan.without_model(surrogate is not None), self.space.tally
        try:
            with _however_late(tally):
                return Study(self.space, plan, surrogate, samples, is_brief=surrogate is None)
        except LimitReachedError as error:
            raise DinoedError(f"run.solves={tally.most:.0f} is too few to find any design. Raise it.") from error

    def design(
        self, surrogate: Surrogate | None, samples: int, sweep: Cost | None = None, provisional: bool | None = None
    ) -> Design:
        """Only a `run` says whether the design is `provisional`. There a surrogate that is far off does not search."""
        require_room_for(self.space, self.plan, surrogate)
        limit_threads(1)  # the batched k × k algebra is serial; more threads would only spin
        if not (self.study and self.study.samples == samples and self.study.serves(surrogate)):
            self.study = None  # frees its tables
            try:
                self.study = Study(self.space, self.plan, surrogate, samples)
            except LimitReachedError:
                return self._last_resort(surrogate, samples).design(surrogate, sweep, provisional)
        return self.study.design(surrogate, sweep, provisional)


def find_design(space: Workspace, plan: Plan, surrogate: Surrogate | None, sweep: Cost | None = None) -> Design:
    """With no surrogate, the model does all the work. `sweep` is the cost of the other runs of its sweep."""
    require_room_for(space, plan, surrogate)
    designer = Designer(space, checked(plan, space.problem, space.tally))
    return designer.design(surrogate, plan.request.settings.samples or SAMPLES, sweep)
