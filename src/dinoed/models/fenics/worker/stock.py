"""One criterion evaluation as hIPPYlib's users do it: Newton-CG for the MAP point, then `doublePassG`."""

from __future__ import annotations

import time
from typing import Any

import hippylib as hp

from .model import SolveFailure, data_vector, filled, loaded, observe, start_state


def evaluate(points: Any, data: Any, noise_std: float, tolerance: float = 1e-6) -> dict[str, Any]:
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
