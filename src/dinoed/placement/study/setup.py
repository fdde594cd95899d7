"""The one place that decides where a study's samples come from, what scores its designs, and what judges them."""

from dataclasses import dataclass, replace
from functools import cached_property

from dinoed.inference.posterior.variance import prior_variance
from dinoed.placement.study.accounting import Ledger
from dinoed.placement.study.first_order import CAVEAT, FirstOrderScorer
from dinoed.placement.study.pde_scorer import PDEScorer
from dinoed.placement.study.request import Request
from dinoed.placement.study.sampled_scorers import SampledJudge, SampledScorer
from dinoed.placement.study.sampling import Sampler, pde_sampler, surrogate_sampler
from dinoed.placement.study.scorers import Scorer
from dinoed.placement.study.simulation import Simulation, linearise_only, simulate
from dinoed.placement.study.sources import ArraySource, PDESource, Source
from dinoed.placement.study.surrogate_errors import Gaps
from dinoed.placement.study.surrogate_scorer import SurrogateScorer
from dinoed.placement.study.variance import VarianceShares
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.samples.workspace import Workspace
from dinoed.surrogate.training.bases import input_basis
from dinoed.surrogate.training.settings import InputReducer
from dinoed.surrogate.training.weighting import weigh_readings

_BASELINE_SAMPLES, _BASELINE_BASIS = 32, 8  # where Jacobians at samples serve only a baseline


@dataclass(frozen=True, eq=False)
class Setup:
    source: Source
    scorer: Scorer
    judge: Scorer | None = None  # verifies a surrogate's design by the PDE
    gaps: Gaps | None = None  # the surrogate's errors, where there are samples to measure them on
    caveat: str | None = None  # why there is no judge
    sampler: Sampler | None = None  # for the forecasts, and for design.estimator=sampling

    @cached_property
    def truth(self) -> Scorer:
        """Whose figures open the report. A forecast's are by sampling, whichever way it was searched."""
        simulation = self.scorer.simulation
        if self.sampler and simulation.criterion.needs_forecast and self.scorer.estimator == "laplace":
            return (SampledJudge if self.judge else SampledScorer)(self.scorer, self.sampler)
        return self.judge or self.scorer

    @cached_property
    def _field_variance(self) -> float:
        return float(prior_variance(self.source.space, self.source.request.weight).sum())

    @property
    def laplace_variance(self) -> float:
        """What the linearised methods count a drop in variance from."""
        criterion = self.scorer.simulation.criterion
        return criterion.prior_variance if criterion.needs_forecast else self._field_variance

    def shares(self, scorer: Scorer) -> VarianceShares:
        """Of the forecast's variance if that is the aim, and else of the field's."""
        of_forecast = scorer.simulation.criterion.needs_forecast
        return VarianceShares(scorer, scorer.forecast_variance if of_forecast else self._field_variance)


def _samples_criterion(request: Request, simulation: Simulation) -> bool:
    """A forecast is sampled by default, unless the model is linear."""
    if request.settings.estimator:
        return request.settings.estimator == "sampling"
    return request.criterion.needs_forecast and not simulation.is_linear


def _needs_sampler(request: Request, simulation: Simulation) -> bool:
    return _samples_criterion(request, simulation) or (bool(request.watched.forecasts) and not simulation.is_linear)


def _with_sampler(setup: Setup, sampler: Sampler) -> Setup:
    scorer = setup.scorer
    sampler.suit(scorer.channels_of([scorer.request.constraints.witness])[0])
    if not _samples_criterion(scorer.request, scorer.simulation):
        return replace(setup, sampler=sampler)
    judge = SampledJudge(scorer, sampler) if setup.judge else None
    return replace(setup, scorer=SampledScorer(scorer, sampler), judge=judge, sampler=sampler)


def _first_order(space: Workspace, request: Request) -> Setup:
    source = PDESource(space, request, Ledger())
    return Setup(source, FirstOrderScorer(request, linearise_only(source), source.ledger), caveat=CAVEAT)


def _by_pde(space: Workspace, request: Request) -> Setup:
    space.problem.require_model()
    source, settings = PDESource(space, request, Ledger()), request.settings
    searches_samples, count = settings.method in ("search", "prior_samples"), settings.samples
    basis_space = space
    if settings.stop_early and not searches_samples:
        count = min(count, _BASELINE_SAMPLES)
        basis_space = space.with_data(basis=min(space.data.basis, _BASELINE_BASIS))
    basis, cost = input_basis(basis_space, InputReducer(), weigh_readings(space, request.noise.std))
    source.ledger.charge("bases" if searches_samples else "baselines", cost)
    simulation = simulate(source, basis, count, settings.verify_samples)
    setup = Setup(source, PDEScorer(space, request, simulation, source.ledger, "scoring"))
    return (
        _with_sampler(setup, pde_sampler(source, simulation, basis)) if _needs_sampler(request, simulation) else setup
    )


def _by_surrogate(space: Workspace, request: Request, surrogate: Surrogate, device: str) -> Setup:
    settings, solvable, basis = request.settings, space.problem.make_model is not None, surrogate.input_basis
    ledger = Ledger({line: dict(cost) for line, cost in surrogate.costs.items()})
    source = PDESource(space, request, ledger) if solvable else ArraySource(space, request, ledger, surrogate)
    simulation = simulate(source, basis, settings.samples, max(settings.samples, settings.verify_samples))
    scorer = SurrogateScorer(surrogate, device, request, simulation, source)
    setup = Setup(source, scorer, gaps=Gaps.measure(scorer) if source.is_truth else None)
    if settings.stop_early and setup.gaps and setup.gaps.far_off:
        scorer.spare_fine_work()
    if verified := solvable and settings.verify:
        setup = replace(setup, judge=PDEScorer(space, request, simulation, ledger, "verification", scorer))
    else:
        setup = replace(
            setup, caveat="This design has not been verified by the PDE" + ("." if solvable else ": there is none.")
        )
    if not _needs_sampler(request, simulation):
        return setup
    return _with_sampler(setup, surrogate_sampler(source, scorer.draws, basis, verified))


def set_up(space: Workspace, request: Request, surrogate: Surrogate | None, device: str) -> Setup:
    """Solves the study's samples."""
    if space.problem.first_order:
        return _first_order(space, request)
    return _by_surrogate(space, request, surrogate, device) if surrogate else _by_pde(space, request)
