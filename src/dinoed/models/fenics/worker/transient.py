"""Readings of a time-dependent hIPPYlib problem, whose steps solve r(u, u_old, m, t) = 0, and their Jacobian.

hIPPYlib does the forward solve. The Jacobian comes from the derivatives of the user's form, assembled once per step
for all columns. With A = ∂r/∂u, B = ∂r/∂u_old and C = ∂r/∂m, a step's change obeys A δu = −B δu_old − C δm.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import dolfin as dl
import hippylib as hp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from . import model
from .model import SolveFailure, loaded

linearisation = SimpleNamespace(point=None, steps=[])
series: list[Any] = []  # per set of readings, a matrix (readings, dofs) for the state at each of pde.times


class Step(NamedTuple):
    """A, B and C, without the rows and columns of Dirichlet dofs."""

    by_state: Any
    by_old_state: Any
    by_parameter: Any


def _scipy(matrix: Any) -> Any:
    return sparse.csr_matrix(tuple(model.csr_parts(matrix).values()), shape=(matrix.size(0), matrix.size(1)))


def _free_dofs() -> Any:
    fixed = [dof for condition in loaded.pde.fwd_bc or [] for dof in condition.get_boundary_values()]
    return np.setdiff1d(np.arange(loaded.pde.Vh[hp.STATE].dim()), fixed)


def observe(points: Any, times: Any) -> dict[str, Any]:
    """One reading per point and time. Between steps, the state is interpolated linearly."""
    places, place = np.unique(points, axis=0, return_inverse=True)
    in_space = _scipy(loaded.observations[model.observe(places)["observation"]])[place.ravel()]
    position = np.interp(times, loaded.pde.times, np.arange(len(loaded.pde.times)))
    shares = (np.maximum(0.0, 1.0 - np.abs(position - level)) for level in range(len(loaded.pde.times)))
    series.append([sparse.csr_matrix(sparse.diags(share) @ in_space) for share in shares])
    return {"observation": len(series) - 1}


def _levels(state: Any) -> list[Any]:
    return [state.view(time).get_local() for time in loaded.pde.times]


def read(observation: int, state: Any) -> Any:
    return sum(series[observation][level] @ values for level, values in enumerate(_levels(state)))


def solve(observation: int, parameter: Any) -> dict[str, Any]:
    loaded.point = model.advance(loaded.pde.generate_state(), parameter)
    return {"values": read(observation, loaded.point[hp.STATE])}


def _linearise() -> list[Step]:
    pde, states, free = loaded.pde, _levels(loaded.point[hp.STATE]), _free_dofs()
    u, u_old = dl.Function(pde.Vh[hp.STATE]), dl.Function(pde.Vh[hp.STATE])
    m = hp.vector2Function(loaded.point[hp.PARAMETER], pde.Vh[hp.PARAMETER])
    steps: list[Step] = []
    for level in range(1, len(states)):
        model.filled(u.vector(), states[level])
        model.filled(u_old.vector(), states[level - 1])
        residual = pde.varf(u, u_old, m, dl.TestFunction(pde.Vh[hp.ADJOINT]), pde.times[level])
        a, b, c = (_scipy(dl.assemble(dl.derivative(residual, field)))[free] for field in (u, u_old, m))
        by_state = a[:, free]
        if steps and not (by_state != steps[-1].by_state).nnz:
            by_state = steps[-1].by_state
        steps.append(Step(by_state, b[:, free], c))
    return steps


def _factorised(steps: Iterable[Step]) -> Iterator[tuple[Step, Any]]:
    """Each step with the factors of its A, which serve for as long as A stays the same."""
    matrix = factors = None
    for step in steps:
        if step.by_state is not matrix:
            matrix = step.by_state
            try:
                factors = splu(matrix.tocsc())
            except RuntimeError as error:
                raise SolveFailure(f"a linearised step cannot be solved ({error})") from error
        yield step, factors


def _tangent(steps: list[Step], readers: list[Any], directions: Any) -> Any:
    outputs = np.zeros((readers[0].shape[0], directions.shape[1]))
    change = np.zeros((readers[0].shape[1], directions.shape[1]))
    for level, (step, factors) in enumerate(_factorised(steps)):
        change = -factors.solve(step.by_old_state @ change + step.by_parameter @ directions)
        outputs += readers[level] @ change
    return outputs


def _adjoint(steps: list[Step], readers: list[Any], weights: Any) -> Any:
    gradient = np.zeros((steps[0].by_parameter.shape[1], weights.shape[1]))
    from_later = 0.0
    for back, (step, factors) in enumerate(_factorised(reversed(steps)), start=1):
        adjoint = -factors.solve(readers[-back].T @ weights + from_later, trans="T")
        gradient += step.by_parameter.T @ adjoint
        from_later = step.by_old_state.T @ adjoint
    return gradient


def apply(observation: int, columns: Any, adjoint: bool) -> dict[str, Any]:
    """J or Jᵀ at the last solve, times the columns."""
    if linearisation.point is not loaded.point:
        linearisation.steps = _linearise()
        linearisation.point = loaded.point
    free = _free_dofs()
    readers = [reader[:, free] for reader in series[observation][1:]]  # the initial state does not depend on m
    return {"columns": (_adjoint if adjoint else _tangent)(linearisation.steps, readers, columns)}
