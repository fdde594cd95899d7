"""`dinoed check`."""

import numpy as np

from dinoed.errors import DinoedError, SolveError
from dinoed.models.physics.check import TOLERANCE, JacobianCheck, check_jacobian
from dinoed.models.priors.variance import covariance_diagonal
from dinoed.models.sensing.listing import listed
from dinoed.platform.jobs.config import Job
from dinoed.platform.jobs.session import run_folder
from dinoed.problems.build import build_problem
from dinoed.problems.problem import Problem
from dinoed.problems.site import site_layout
from dinoed.report.site import Findings, write_check

_ROUNDING = 1e-12
_BLIND = (
    "No sensor depends on the unknown field: two draws from the prior give the same readings. "
    "Check that something drives the model, and that it uses its parameter."
)


def _sees_the_field(problem: Problem, seed: int) -> bool:
    draws = problem.prior.mean + problem.prior.fluctuations(np.random.default_rng(seed), 2).T
    first, second = (np.array(problem.whole_model.solve(draw).values) for draw in draws)
    return not np.allclose(first, second, rtol=_ROUNDING, atol=0)


def _fault(result: JacobianCheck) -> str | None:
    if not result.tangent_passed:
        return (
            f"The Jacobian does not match finite differences of the values (no step is within {TOLERANCE:g}). "
            "Check its sign and scale, and that the solver converges tightly."
        )
    return None if result.passed else "The adjoint is not the transpose of the tangent. Check adjoint()."


def _test_model(problem: Problem, seed: int) -> tuple[JacobianCheck | None, str | None]:
    """The test of the Jacobian, if there can be one, and what is wrong."""
    try:
        if not _sees_the_field(problem, seed):
            return None, _BLIND
        result = check_jacobian(problem.whole_model, problem.prior, seed)
    except SolveError as error:
        return None, f"The model cannot be solved for a draw from the prior: {error}"
    return result, _fault(result)


def _print_jacobian(result: JacobianCheck) -> None:
    print("  step    relative error of J·v against central differences, in the worst output")
    for step, error in result.finite_differences.items():
        print(f"  {step:.0e}   {error:.2e}")
    print(f"  adjoint against tangent: {result.adjoint:.2e}")


def run(job: Job) -> None:
    recipe = job.config.recipe
    problem = build_problem(recipe)
    if problem.make_model is None:
        raise DinoedError(
            f"{problem.name} is given as arrays, which are well formed; there is no model to differentiate."
        )
    print(problem.description)
    for warning in problem.warnings:
        print(f"WARNING: {warning}")
    result, failure = _test_model(problem, job.config.seed)
    if problem.first_order:
        result = None  # its differences would only repeat its Jacobian
        forecasts = listed([forecast.name for forecast in problem.forecasts]) or "none"
        print(f"  {len(problem.installed):,} of the candidates are installed; forecasts: {forecasts}")
    if result:
        _print_jacobian(result)
    std = np.sqrt(covariance_diagonal(problem.prior))
    print(f"  prior standard deviation: {std.min():.3g} to {std.max():.3g}")

    layout = site_layout(recipe)
    out = run_folder(job)
    write_check(out, Findings(problem, layout, std, result, failure))
    print(f"The problem as it was understood: {out / 'report.html'}")
    if failure:
        raise DinoedError(failure)
    print("The Jacobian is right." if result else "The files agree. The Jacobian is taken as it is given.")
