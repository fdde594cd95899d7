"""`dinoed check`."""

from dinoed.errors import DinoedError
from dinoed.jobs.config import Job
from dinoed.physics.check import TOLERANCE, check_jacobian
from dinoed.problems.build import build_problem


def run(job: Job) -> None:
    problem = build_problem(job.config.recipe)
    if problem.make_model is None:
        raise DinoedError(
            f"{problem.name} is given as arrays, which are well formed; there is no model to differentiate."
        )
    result = check_jacobian(problem.model, problem.prior, job.config.seed)
    print(f"{problem.description}\n  step    relative error of J·v against central differences")
    for step, error in result.finite_differences.items():
        print(f"  {step:.0e}   {error:.2e}")
    print(f"  adjoint against tangent: {result.adjoint:.2e}")
    if not result.tangent_passed:
        raise DinoedError(
            f"The Jacobian does not match finite differences of the values (no step is within {TOLERANCE:g}). "
            "Check its sign and scale, and that the solver converges tightly."
        )
    if not result.passed:
        raise DinoedError("The adjoint is not the transpose of the tangent. Check adjoint().")
    print("The Jacobian is right.")
