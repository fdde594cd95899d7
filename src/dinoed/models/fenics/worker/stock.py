"""The timed references: a training sample and a criterion evaluation, as hIPPYlib's users do them."""

from __future__ import annotations

import time
from typing import Any

import hippylib as hp
import numpy as np

from . import transient
from .model import SolveFailure, apply, data_vector, filled, loaded, observe, prior_draw, solve, start_state


def sample(observation: int, parameter: Any, basis: Any) -> dict[str, Any]:
    """A prior draw (timed, then replaced by `parameter`), F, and J · basis by the fewer incremental solves."""
    start_state()
    started = time.process_time()
    prior_draw()
    values = solve(observation, parameter)["values"]
    if len(values) < basis.shape[1]:
        jacobian = apply(observation, np.eye(len(values)), adjoint=True)["columns"].T @ basis
    else:
        jacobian = apply(observation, basis, adjoint=False)["columns"]
    return {"seconds": time.process_time() - started, "values": values, "jacobian": jacobian}


def transient_sample(observation: int, parameter: Any, basis: Any) -> dict[str, Any]:
    """F and J · basis of a time-dependent model, by one of hIPPYlib's incremental solves per column."""
    pde, started = loaded.pde, time.process_time()
    values = transient.solve(observation, parameter)["values"]
    pde.setLinearizationPoint(loaded.point, True)
    load, response, columns = pde.generate_state(), pde.generate_state(), []
    for direction in basis.T:
        pde.apply_ij(hp.ADJOINT, hp.PARAMETER, filled(pde.generate_parameter(), direction), load)
        pde.solveIncremental(response, load, False)
        columns.append(-transient.read(observation, response))
    return {"seconds": time.process_time() - started, "values": values, "jacobian": np.transpose(columns)}


def evaluate(points: Any, data: Any, noise_std: float, tolerance: float = 1e-6) -> dict[str, Any]:
    """Newton-CG for the MAP point, then `doublePassG`."""
    observation = loaded.observations[observe(points)["observation"]]
    misfit = hp.DiscreteStateObservation(observation, filled(data_vector(observation), data), noise_std**2)
    model, prior = hp.Model(loaded.pde, loaded.prior, misfit), loaded.prior
    options = hp.ReducedSpaceNewtonCG_ParameterList()
    options["print_level"], options["rel_tolerance"], options["max_iter"] = -1, tolerance, 50
    start, loaded.linearised = [start_state().copy(), prior.mean.copy(), None], False

    started = time.process_time()
    solver = hp.ReducedSpaceNewtonCG(model, options)
    try:
        point = solver.solve(start)
    except RuntimeError as error:
        raise SolveFailure(str(error)) from error
    model.setPointForHessianEvaluations(point, gauss_newton_approx=True)
    probes = hp.MultiVector(point[hp.PARAMETER], len(points))  # the Hessian has this rank: no oversampling is needed
    hp.parRandom.normal(1.0, probes)
    hessian = hp.ReducedHessian(model, misfit_only=True)
    eigenvalues, _ = hp.doublePassG(hessian, prior.R, prior.Rsolver, probes, len(points), s=1)
    return {
        "seconds": time.process_time() - started,
        "map": point[hp.PARAMETER].get_local(),
        "eigenvalues": eigenvalues,
        "converged": bool(solver.converged),
    }
