"""Damped Newton for a sparse system in which some unknowns are fixed."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dinoed.arrays import Array, Indices
from dinoed.errors import SolveError

_STEPS, _HALVINGS = 100, 40
_SMALL_STEP, _SMALL_RESIDUAL = 1e-8, 1e-9  # of the state, and of the terms that the residual sums
_SINGULAR = 1e-5  # the relative error of a solve
_CAUSES = "Check the boundary conditions, and that u holds a state from which Newton's method can start"


class Jacobian:
    """The derivative of a residual by the state, factorised on the `free` unknowns."""

    def __init__(self, matrix: sparse.csr_array, free: Indices) -> None:
        self.matrix, self.free = matrix, free
        inner = matrix[free][:, free].tocsc()
        if not np.isfinite(inner.data).all():
            raise SolveError(f"the residual's derivative is not finite. {_CAUSES}")
        ordering = "MMD_AT_PLUS_A" if inner.diagonal().all() else "COLAMD"  # a saddle point needs free pivoting
        try:
            self.factors = splu(inner, permc_spec=ordering, diag_pivot_thresh=0.1)
        except RuntimeError as error:
            raise SolveError(f"the residual's derivative is singular. {_CAUSES}") from error
        # Rounding hides most singular matrices from SuperLU, such as that of a pure Neumann problem.
        load = np.random.default_rng(0).random(len(free))
        response = self.factors.solve(load)
        if not np.abs(self.factors.solve(load - inner @ response)).max() <= _SINGULAR * np.abs(response).max():
            raise SolveError(f"the residual's derivative is singular to rounding. {_CAUSES}")

    def step(self, residual: Array) -> Array:
        """What Newton's method takes from the state. A fixed unknown's residual is its distance from its value."""
        step = residual.copy()
        step[self.free] = 0.0
        step[self.free] = self.factors.solve((residual - self.matrix @ step)[self.free])
        return step


def _is_small(step: Array, state: Array) -> bool:
    return bool(np.linalg.norm(step) <= _SMALL_STEP * np.linalg.norm(state))


def newton(
    residual_at: Callable[[Array], Array], jacobian_at: Callable[[Array], Jacobian], start: Array, fields: list[Indices]
) -> tuple[Array, Jacobian]:
    """The root, and the last Jacobian on the way there.

    A step is halved until the next one would be shorter, which does not depend on the units of the equations. The
    residual must be small in each of the `fields`, since one of them may be far smaller than the others.
    """
    state, residual = start, residual_at(start)
    if not np.isfinite(residual).all():
        raise SolveError(f"the residual is not finite at the start. {_CAUSES}")
    for _ in range(_STEPS):
        jacobian = jacobian_at(state)
        step = jacobian.step(residual)
        for damping in 0.5 ** np.arange(_HALVINGS):
            trial = state - damping * step
            residual = residual_at(trial)
            with np.errstate(over="ignore", invalid="ignore"):  # a trial that overflows is not shorter
                following = jacobian.step(residual)
                is_shorter = np.linalg.norm(following) <= (1 - damping / 4) * np.linalg.norm(step)
                if is_shorter or _is_small(following, trial):
                    break
        else:
            raise SolveError(f"Newton's method found no step that helps. {_CAUSES}")
        state, allowed = trial, _SMALL_RESIDUAL * (abs(jacobian.matrix) @ np.abs(trial))
        if _is_small(following, state) and all(np.abs(residual[at]).max() <= allowed[at].max() for at in fields):
            return state - following, jacobian
    raise SolveError(f"Newton's method did not converge in {_STEPS} steps. {_CAUSES}")
