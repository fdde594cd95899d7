"""The worker's one hIPPYlib model: loading it, solving it, and applying its Jacobian. Fields are in dof order."""

from __future__ import annotations

import json
import os
import runpy
import sys
from types import SimpleNamespace
from typing import Any

import dolfin as dl
import hippylib as hp
import numpy as np

from . import benchmarks

dl.set_log_active(False)
loaded = SimpleNamespace(pde=None, prior=None, observations=[], start=None, point=None, linearised=False)


class InputError(Exception):
    """The user's model does not fit the contract."""


class SolveFailure(Exception):
    """One forward solve did not converge."""


def filled(vector: Any, values: Any) -> Any:
    vector.set_local(np.ascontiguousarray(values, dtype=float))
    vector.apply("")
    return vector


def data_vector(observation: Any) -> Any:
    vector = dl.Vector(observation.mpi_comm())
    observation.init_vector(vector, 0)
    return vector


def csr_parts(matrix: Any, prefix: str = "") -> dict[str, Any]:
    indptr, indices, entries = dl.as_backend_type(matrix).mat().getValuesCSR()
    return {prefix + "entries": entries, prefix + "indices": indices, prefix + "indptr": indptr}


def _is_transient(pde: Any) -> bool:
    return isinstance(pde.generate_state(), hp.TimeDependentVector)


def _describe(pde: Any, prior: Any) -> dict[str, Any]:
    if not hasattr(pde, "solveIncremental"):
        raise InputError(f"build() must return a hIPPYlib PDEVariationalProblem first, not {type(pde).__name__}.")
    space = pde.Vh[hp.PARAMETER]
    element, mesh = space.ufl_element(), space.mesh()
    if (element.family(), element.degree(), element.value_shape()) != ("Lagrange", 1, ()) or mesh.topology().dim() < 2:
        raise InputError(f"The parameter must be a scalar P1 field in 2D or 3D, not {element}.")
    if not hasattr(prior, "Asolver") or prior.A.size(0) != space.dim():
        raise InputError(
            "The prior must be a BiLaplacianPrior (or another SqrtPrecisionPDE_Prior) on the parameter space."
        )
    if _is_transient(pde) and not (hasattr(pde, "varf") and len(pde.times) > 1):
        raise InputError("A time-dependent model must be a TimeDependentPDEVariationalProblem with one step or more.")
    loaded.pde, loaded.prior = pde, prior
    dof_of_vertex = dl.vertex_to_dof_map(space)
    return {
        "points": space.tabulate_dof_coordinates(),
        "cells": dof_of_vertex[mesh.cells()],
        "dof_of_vertex": dof_of_vertex,
        "mean": prior.mean.get_local(),
        "vertices": mesh.coordinates(),
        "vertex_cells": mesh.cells(),
        "steps": np.array(pde.times, dtype=float) if _is_transient(pde) else None,
        **csr_parts(prior.A),
        **csr_parts(prior.M, "mass_"),
    }


def load_benchmark(**definition: Any) -> dict[str, Any]:
    return _describe(*benchmarks.build(**definition))


def _centres(observation: Any) -> Any:
    """Where each row of an observation operator looks: exact for point values, a centroid otherwise."""
    coordinates, row = loaded.pde.Vh[hp.STATE].tabulate_dof_coordinates(), loaded.pde.generate_state()
    unit, centres = data_vector(observation), []
    for sensor in range(unit.size()):
        observation.transpmult(filled(unit, np.arange(unit.size()) == sensor), row)
        weights = row.get_local()
        if not weights.any():
            raise InputError(f"Sensor {sensor} of the observable is outside the mesh: its row of B is empty.")
        weights = weights if abs(weights.sum() - 1) < 1e-8 else np.abs(weights)
        centres.append(weights @ coordinates / weights.sum())
    return np.array(centres)


def _times(times: Any = None) -> Any:
    if times is None:
        return None
    if not _is_transient(loaded.pde):
        raise InputError("build() returns times, but its PDE is steady. Leave them out.")
    try:
        return np.atleast_1d(np.array(times, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"The times that build() returns must be numbers ({error}).") from error


def load_file(file: str, hippyflow: str | None) -> dict[str, Any]:
    sys.path += [os.path.dirname(file), *([hippyflow] if hippyflow else [])]
    namespace = runpy.run_path(file, run_name="dinoed_model")
    parts = namespace["build"]() if "build" in namespace else None
    forecasts = "{}"
    if isinstance(parts, (tuple, list)) and parts and isinstance(parts[-1], dict):
        forecasts = _as_json(parts[-1])
        parts = parts[:-1]
    return {**_load_parts(file, parts), "forecasts": forecasts}


def _as_json(forecasts: dict[str, Any]) -> str:
    try:
        return json.dumps(forecasts, default=lambda numbers: numbers.tolist())
    except (AttributeError, TypeError) as error:
        raise InputError(f"The forecasts that build() returns must hold plain numbers and lists ({error}).") from error


def _load_parts(file: str, parts: Any) -> dict[str, Any]:
    observable = isinstance(parts, (tuple, list)) and len(parts) == 2 and hasattr(parts[0], "problem")
    if not isinstance(parts, (tuple, list)) or not (observable or len(parts) in (3, 4)):
        raise InputError(
            f"{file} must define build(), returning (pde, prior, candidates), (pde, prior, candidates, times) "
            "or (observable, prior). A dictionary of forecasts may follow."
        )
    if not observable:
        candidates = np.atleast_2d(np.array(parts[2], dtype=float))
        return {**_describe(*parts[:2]), "candidates": candidates, "times": _times(*parts[3:]), "movable": True}
    description = _describe(parts[0].problem, parts[1])
    if _is_transient(loaded.pde):
        raise InputError("A time-dependent model is read at points. Return (pde, prior, candidates).")
    loaded.observations.append(parts[0].B)
    return {**description, "candidates": _centres(parts[0].B), "movable": False}


def observe(points: Any) -> dict[str, Any]:
    """Make a pointwise observation operator. hIPPYlib would give a point outside the mesh an empty row."""
    space = loaded.pde.Vh[hp.STATE]
    if space.num_sub_spaces():
        remedy = "Return a LinearStateObservable that says what is observed."
        if _is_transient(loaded.pde):
            remedy = "A time-dependent model must have a scalar state."
        raise InputError(f"The state has several components. {remedy}")
    observation = hp.assemblePointwiseObservation(space, np.ascontiguousarray(points))
    ones = data_vector(observation)
    observation.mult(filled(dl.Function(space).vector(), np.ones(space.dim())), ones)
    for sensor in np.flatnonzero(np.abs(ones.get_local() - 1) > 1e-8):
        raise InputError(f"Sensor {sensor} at {points[sensor].tolist()} is outside the mesh.")
    loaded.observations.append(observation)
    return {"observation": len(loaded.observations) - 1}


def advance(state: Any, parameter: Any) -> list[Any]:
    point = [state.copy(), filled(loaded.pde.generate_parameter(), parameter), loaded.pde.generate_state()]
    try:
        loaded.pde.solveFwd(point[hp.STATE], point)
    except RuntimeError as error:
        if "solve" not in str(error).lower():
            raise
        raise SolveFailure(str(error)) from error
    if not np.isfinite(point[hp.STATE].get_local()).all():
        raise SolveFailure("the state is not finite")
    return point


def prior_draw() -> Any:
    noise, draw = dl.Vector(loaded.prior.R.mpi_comm()), loaded.pde.generate_parameter()
    loaded.prior.init_vector(noise, "noise")
    hp.parRandom.normal(1.0, noise)
    loaded.prior.sample(noise, draw)
    return draw


def start_state() -> Any:
    """The state at the prior's mean. Every solve starts there, so no sample depends on an earlier one."""
    if loaded.start is None:
        loaded.start = advance(loaded.pde.generate_state(), loaded.prior.mean.get_local())[hp.STATE]
    return loaded.start


def solve(observation: int, parameter: Any) -> dict[str, Any]:
    loaded.point, loaded.linearised = [start_state()], False
    try:
        loaded.point = advance(start_state(), parameter)
    except SolveFailure:  # DOLFIN's Newton is undamped: walk there from the mean
        mean = loaded.prior.mean.get_local()
        for share in np.linspace(0.125, 1.0, 8):
            loaded.point = advance(loaded.point[hp.STATE], mean + share * (parameter - mean))
    values = data_vector(loaded.observations[observation])
    loaded.observations[observation].mult(loaded.point[hp.STATE], values)
    return {"values": values.get_local()}


def apply(observation: int, columns: Any, adjoint: bool) -> dict[str, Any]:
    """J or Jᵀ at the last solve, times each column: one incremental solve each."""
    pde, operator = loaded.pde, loaded.observations[observation]
    if not loaded.linearised:
        pde.setLinearizationPoint(loaded.point, True)
        loaded.linearised = True
    load, response, field, data = (
        pde.generate_state(),
        pde.generate_state(),
        pde.generate_parameter(),
        data_vector(operator),
    )
    results = []
    for column in columns.T:
        if adjoint:
            operator.transpmult(filled(data, column), load)
            pde.solveIncremental(response, load, True)
            pde.apply_ij(hp.PARAMETER, hp.ADJOINT, response, field)
        else:
            pde.apply_ij(hp.ADJOINT, hp.PARAMETER, filled(field, column), load)
            pde.solveIncremental(response, load, False)
            operator.mult(response, data)
        results.append(-(field if adjoint else data).get_local())
    return {"columns": np.array(results).T}
