"""The one place that decides where a study's samples come from, what scores its designs, and what judges them."""

from dataclasses import dataclass

from dinoed.samples.workspace import Workspace
from dinoed.study.accounting import Ledger
from dinoed.study.request import Request
from dinoed.study.scorers import PDEScorer, Scorer, SurrogateScorer
from dinoed.study.simulation import simulate
from dinoed.study.sources import ArraySource, PDESource, Source
from dinoed.study.surrogate_errors import Gaps
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.training.bases import input_basis
from dinoed.training.settings import InputReducer
from dinoed.training.weighting import weigh_readings


@dataclass(frozen=True, eq=False)
class Setup:
    source: Source
    scorer: Scorer
    judge: PDEScorer | None = None  # verifies a surrogate's design
    gaps: Gaps | None = None  # the surrogate's errors, where there are samples to measure them on
    caveat: str | None = None  # why there is no judge of a surrogate


def _by_pde(space: Workspace, request: Request) -> Setup:
    space.problem.require_model()
    source, settings = PDESource(space, request, Ledger()), request.settings
    basis, cost = input_basis(space, InputReducer(), weigh_readings(space, request.noise.std))
    source.ledger.charge("bases" if settings.method in ("search", "prior_samples") else "baselines", cost)
    simulation = simulate(source, basis, settings.verify_samples)
    return Setup(source, PDEScorer(space, request, simulation, source.ledger, "scoring"))


def _by_surrogate(space: Workspace, request: Request, surrogate: Surrogate, device: str) -> Setup:
    settings, solvable = request.settings, space.problem.make_model is not None
    ledger = Ledger({line: dict(cost) for line, cost in surrogate.costs.items()})
    source = PDESource(space, request, ledger) if solvable else ArraySource(space, request, ledger, surrogate)
    simulation = simulate(source, surrogate.input_basis, max(settings.samples, settings.verify_samples))
    scorer = SurrogateScorer(surrogate, device, request, simulation, ledger)
    gaps = Gaps.measure(scorer) if source.is_truth else None
    if solvable and settings.verify:
        return Setup(source, scorer, PDEScorer(space, request, simulation, ledger, "verification"), gaps)
    caveat = "This design has not been verified by the PDE" + ("." if solvable else ": there is none.")
    return Setup(source, scorer, None, gaps, caveat)


def set_up(space: Workspace, request: Request, surrogate: Surrogate | None, device: str) -> Setup:
    """Solves the study's samples."""
    return _by_surrogate(space, request, surrogate, device) if surrogate else _by_pde(space, request)
