"""`dinoed check`."""

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError, SolveError
from dinoed.files.datasets import Runs
from dinoed.models.physics.check import TOLERANCE, JacobianCheck
from dinoed.models.priors.parameters import scalars_of
from dinoed.models.priors.variance import covariance_diagonal
from dinoed.models.sensing.listing import listed
from dinoed.platform.jobs.config import Job
from dinoed.platform.jobs.session import run_folder
from dinoed.problems.build import build_problem
from dinoed.problems.checking import BLIND, check_problem
from dinoed.problems.noise_guess import warnings_under
from dinoed.problems.problem import Problem
from dinoed.problems.site import site_layout
from dinoed.progress import say
from dinoed.report.site import CheckFindings, write_check


def _fault(result: JacobianCheck) -> str | None:
    if result.fault:
        return result.fault
    if not result.tangent_passed:
        return (
            f"The Jacobian does not match finite differences of the values (no step is within {TOLERANCE:g}). "
            "Check its sign and scale, and that the solver converges tightly."
        )
    return None if result.passed else "The adjoint is not the transpose of the tangent. Check adjoint()."


def _test_model(problem: Problem, seed: int) -> tuple[JacobianCheck | None, str | None]:
    """The test of the Jacobian, if there can be one, and what is wrong."""
    try:
        if problem.engine.is_blind(problem.whole_model, seed):
            return None, BLIND
        result = check_problem(problem, seed)
    except SolveError as error:
        return None, f"The model cannot be solved for a draw from the prior: {error}"
    return result, _fault(result)


def _print_jacobian(result: JacobianCheck) -> None:
    say("  step    relative error of J·v against central differences, in the worst output")
    for step, error in result.finite_differences.items():
        say(f"  {step:.0e}   {error:.2e}")
    say(f"  adjoint against tangent: {result.adjoint:.2e}")


def _prior_std(problem: Problem) -> Array:
    """On the mesh if there is one. A scalar's is in its own unit; if it has none, half its central 68 % stands in."""
    std = np.sqrt(covariance_diagonal(problem.prior))
    for scalar in scalars_of(problem.prior):
        half_range = np.ptp(scalar.value(np.array([-1.0, 1.0]))) / 2
        std[scalar.place] = np.sqrt(scalar.variance) if np.isfinite(scalar.variance) else half_range
    return std[: len(problem.domain.points)] if problem.domain else std


def _conclusion(result: JacobianCheck | None) -> str:
    if result is None:
        return "The files agree. The Jacobian is taken as it is given."
    return "The Jacobian is right." if result.finite_differences else "The model runs."


def _print_runs(problem: Problem, runs: Runs) -> None:
    say(f"{problem.name}: {len(runs):,} runs")
    candidates = [problem.candidates.name(index) for index in range(len(problem.candidates))]
    roles = {
        "named parameters": runs.names,
        "installed": [candidates[index] for index in problem.installed],
        "candidates": candidates[len(problem.installed) :],
        "forecasts": [forecast.name for forecast in problem.forecasts],
    }
    for role, names in roles.items():
        say(f"  {role} ({len(names):,}): {listed(names, 6) or 'none'}")
    for warning in problem.warnings:
        say(f"WARNING: {warning}")


def _print_arrays(problem: Problem) -> None:
    """They were checked as they were read."""
    say(problem.description)
    for warning in problem.warnings:
        say(f"WARNING: {warning}")
    if not problem.warnings:
        say(
            "Nothing speaks against the samples being draws from the prior, or the Jacobians being those of the values."
        )
    say("There is no model, so the Jacobians cannot be tested against finite differences.")


def run(job: Job) -> None:
    recipe = job.config.recipe
    problem = build_problem(recipe)
    problem.warnings = warnings_under(recipe.noise, problem.warnings)
    if (runs := problem.runs) is not None:
        return _print_runs(problem, runs)
    if problem.make_model is None:
        return _print_arrays(problem)
    say(problem.description)
    for warning in problem.warnings:
        say(f"WARNING: {warning}")
    result, failure = _test_model(problem, job.config.seed)
    if problem.first_order:
        result = None  # its differences would only repeat its Jacobian
        forecasts = listed([forecast.name for forecast in problem.forecasts]) or "none"
        say(f"  {len(problem.installed):,} of the candidates are installed; forecasts: {forecasts}")
    for note in result.notes if result else ():
        say(f"  {note}")
    if result and result.finite_differences:
        _print_jacobian(result)
    std = _prior_std(problem)
    say(f"  prior standard deviation: {std.min():.3g} to {std.max():.3g}")

    layout = site_layout(recipe)
    out = run_folder(job)
    write_check(out, CheckFindings(problem, layout, std, result, failure))
    say(f"The problem as it was understood: {out / 'report.html'}")
    if failure:
        raise DinoedError(failure)
    say(_conclusion(result))
