"""What `dinoed.check` tests of a problem: its prior, and the derivatives or else the runs of its model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dinoed.errors import DinoedError, SolveError
from dinoed.models.physics.check import JacobianCheck, check_jacobian
from dinoed.models.physics.functions.autodiff import AUTODIFF
from dinoed.models.physics.functions.differences import is_single
from dinoed.models.physics.functions.model import FunctionModel
from dinoed.models.physics.functions.probe import noise_near
from dinoed.models.priors.check import prior_fault
from dinoed.problems.problem import Problem

BLIND = (
    "No sensor depends on the unknown field: two draws from the prior give the same readings. "
    "Check that something drives the model, and that it uses its parameter."
)
_DRAWS = 8


def _on_failures(failures: Sequence[object]) -> str:
    return f"{len(failures)} of {_DRAWS} draws from the prior failed; the first: {failures[0]}."


def _derivatives(function: FunctionModel, seed: int, single: bool) -> JacobianCheck:
    """At the first draw around which the function runs."""
    for attempt in range(_DRAWS):
        try:
            return check_jacobian(function, function.runner.prior, seed + attempt, single)
        except SolveError as error:
            failure = f"The derivatives cannot be tested at any of {_DRAWS} draws from the prior: {error}."
    return JacobianCheck({}, 0.0, failure)


def _check_function(function: FunctionModel, seed: int) -> JacobianCheck:
    try:
        probe = function.probe_again()
    except DinoedError as error:
        return JacobianCheck({}, 0.0, str(error))
    runner, prior, notes = function.runner, function.runner.prior, []
    outcomes = list(runner.run(prior.mean + prior.fluctuations(np.random.default_rng(seed), _DRAWS).T, probe.mode))
    values = np.array([probe.values[0], *(each.values for each in outcomes if not isinstance(each, SolveError))])
    reasons = function.gaps.learn(values)
    if failures := [*(each for each in outcomes if isinstance(each, SolveError)), *filter(None, reasons[1:])]:
        notes.append(_on_failures(failures))
    notes += filter(None, [function.gaps.warning])
    values = function.gaps.filled(values[[not reason for reason in reasons]])[0]
    if len(values) > 1 and np.allclose(values, values[0], rtol=1e-12, atol=0):
        return JacobianCheck({}, 0.0, BLIND, tuple(notes))
    single = probe.mode.single or is_single(values)
    noise = noise_near(runner, function.gaps, probe.point, probe.mode)
    repeats = "gives the same values when it is repeated" if probe.repeatable else "differs when it is repeated"
    notes.append(f"A run {repeats}{', and is in single precision' if single else ''}.")
    if np.isfinite(noise):
        notes.append(f"The noise in its values is {noise:.1g} of what they change in one prior standard deviation.")
    else:
        notes.append("Its noise could not be measured: near the test point, its values do not change or its runs fail.")
    if differences := probe.differences:
        notes.append(
            f"Its derivatives are {'central' if differences.central else 'one-sided'} differences over "
            f"{differences.step:.1g} standard deviations, so a solve takes {function.runs_per_solve:,} runs."
        )
    result = _derivatives(function, seed, single) if runner.derivatives in AUTODIFF else JacobianCheck({}, 0.0)
    return replace(result, notes=tuple(notes), noise=noise if np.isfinite(noise) else None, single_precision=single)


def _check_runs(problem: Problem, seed: int) -> JacobianCheck:
    """Of a model that has no derivatives."""
    draws = problem.prior.mean + problem.prior.fluctuations(np.random.default_rng(seed), _DRAWS).T
    outputs = problem.engine.outputs(problem.whole_model, draws, np.arange(problem.outputs), together=False)
    if not (failures := list(filter(None, outputs.failures))):
        return JacobianCheck({}, 0.0)
    note = _on_failures(failures)
    return JacobianCheck({}, 0.0, note) if len(failures) == _DRAWS else JacobianCheck({}, 0.0, notes=(note,))


def check_problem(problem: Problem, seed: int = 0) -> JacobianCheck:
    if problem.function:
        try:
            result = _check_function(problem.function, seed)
        finally:
            problem.function.forget()
    elif problem.has_derivatives:
        result = check_jacobian(problem.whole_model, problem.prior, seed)
    else:
        result = _check_runs(problem, seed)
    return replace(result, fault=prior_fault(problem.prior, seed) or result.fault)
