"""hIPPYlib's own Markov chains, timed, as the reference for ours."""

from __future__ import annotations

import time
from types import SimpleNamespace
from typing import Any

import hippylib as hp
import numpy as np
from hippylib.mcmc.chain import SampleStruct

from .model import data_vector, filled, loaded, observe, start_state

prepared = SimpleNamespace(model=None, posterior=None)


def prepare(points: Any, data: Any, noise_std: float) -> dict[str, Any]:
    """The model, and the Laplace posterior that gpCN proposes from."""
    prior, operator = loaded.prior, loaded.observations[observe(points)["observation"]]
    misfit = hp.DiscreteStateObservation(operator, filled(data_vector(operator), data), noise_std**2)
    prepared.model = model = hp.Model(loaded.pde, prior, misfit)
    solver = hp.ReducedSpaceNewtonCG(model)
    solver.parameters["print_level"] = -1
    guess = [start_state().copy(), prior.mean.copy(), None]
    loaded.linearised = False

    started = time.process_time()
    peak = solver.solve(guess)
    model.setPointForHessianEvaluations(peak, gauss_newton_approx=True)
    probes = hp.MultiVector(peak[hp.PARAMETER], len(points))
    hp.parRandom.normal(1.0, probes)
    pairs = hp.doublePassG(hp.ReducedHessian(model, misfit_only=True), prior.R, prior.Rsolver, probes, len(points))
    prepared.posterior = hp.GaussianLRPosterior(prior, *pairs)
    prepared.posterior.mean = peak[hp.PARAMETER]  # the constructor ignores its argument
    return {"seconds": time.process_time() - started}


def _kernel(name: str, size: float) -> Any:
    if name == "gpCN":
        kernel = hp.gpCNKernel(prepared.model, prepared.posterior)
    else:
        kernel = {"pCN": hp.pCNKernel, "MALA": hp.MALAKernel}[name](prepared.model)
    kernel.parameters["delta_t" if name == "MALA" else "s"] = size
    return kernel


def chain(name: str, size: float, start: Any, draws: int, dofs: Any, seed: int) -> dict[str, Any]:
    """Each draw's misfit, readings and parameter at `dofs`. Only the kernel's own work is timed."""
    np.random.seed(seed)
    kernel, observation = _kernel(name, size), prepared.model.misfit.B
    current, proposed = SampleStruct(kernel), SampleStruct(kernel)
    filled(current.m, start)
    current.u = start_state().copy()
    kernel.init_sample(current)
    proposed.assign(current)

    misfits, parameters, readings = [], [], []
    seconds, accepted = 0.0, 0
    for _ in range(draws):
        started = time.process_time()
        try:
            accepted += kernel.sample(current, proposed)
        except RuntimeError:  # Newton failed: a rejection
            proposed.assign(current)
        seconds += time.process_time() - started
        misfits.append(current.cost)
        parameters.append(current.m.get_local()[dofs])
        readings.append((observation * current.u).get_local())
    trace = {"misfit": np.array(misfits), "parameter": np.array(parameters), "readings": np.array(readings)}
    return {"seconds": seconds, "accepted": accepted, **trace}
