"""Whether a next batch may rest on Laplace's posterior of the measurements."""

from dataclasses import replace

from dinoed.inference.laplace.evaluators import PDEEvaluator
from dinoed.inference.mcmc.modes import descend, distinct
from dinoed.inference.mcmc.target import Data, ExactMisfit
from dinoed.inference.posterior.check import check_laplace
from dinoed.inference.posterior.fit import fit_posterior
from dinoed.placement.request import Request, campaign_obstacle
from dinoed.surrogate.samples.workspace import Workspace

_STARTS = 8  # of the search for a second mode


def _fault(space: Workspace, request: Request) -> str | None:
    """As the rest of a sentence about Laplace's posterior."""
    problem, (readings, values) = space.problem, (request.measured.readings, request.measured.values)
    if not problem.has_derivatives:
        return "cannot be checked without derivatives"
    data = Data(values, request.noise.restricted(readings, "Check the noise of the measurements."), readings, None)
    posterior, fit = fit_posterior(PDEEvaluator(data.model(problem), problem.prior), readings, values, data.noise)
    check = check_laplace(problem, data, posterior, None, request.seed)
    space.tally.solves = space.tally.after(fit.steps + check.draws + 2)
    if not check.holds:
        return "does not hold, since the model is too far from linear over it"
    descents, target = [descend(problem, data, request.seed, at) for at in range(_STARTS)], ExactMisfit(problem, data)
    modes, _ = distinct(target, [each.optimum for each in descents if each.optimum and each.optimum.converged])
    space.tally.solves = space.tally.after(target.solves + sum(each.solves for each in descents))
    return "misses a second mode" if len(modes) > 1 else None


def routed(space: Workspace, request: Request) -> Request:
    """Where that posterior fails, a campaign answers. If the settings rule that out, the answer is in doubt."""
    problem = space.problem
    is_open = request.measured and not request.is_campaign and problem.make_model and not problem.first_order
    if not (fault := is_open and _fault(space, request)):
        return request
    if obstacle := campaign_obstacle(problem, request.settings, request.criterion):
        doubt = f"It rests on Laplace's posterior of the measurements, which {fault}. For the true one, {obstacle}."
        return replace(request, doubts=(doubt,))
    return replace(request, is_campaign=True)
