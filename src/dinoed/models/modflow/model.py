"""MODFLOW as a forward model: its outputs, and their tangents and adjoints through the time steps."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, Indices
from dinoed.errors import SolveError
from dinoed.models.modflow.inputs import SimulationInput
from dinoed.models.modflow.process import Child
from dinoed.models.modflow.residual import Stencil, StepSlopes, linearise
from dinoed.models.modflow.runs import Course, Setup, run
from dinoed.models.physics.protocol import Solution, ValuesOnly
from dinoed.numerics.linalg.direct import DirectSolver, Factorisation

_KEPT_FACTORS = 1e8  # numbers; with more, each sweep through the steps factorises again
_LARGEST_LOG = 300.0  # whose exponential can still be multiplied by another


class Heads(NamedTuple):
    """Outputs that are the head of a cell: `share` of that after the step, and the rest of that before it."""

    places: Indices  # among the outputs
    cells: Indices
    steps: Indices
    share: Array


@dataclass(frozen=True, eq=False)
class Aquifer:
    """A simulation with its unknowns, whatever is read from it. Arrays are over the model's active cells."""

    simulation: SimulationInput  # unless it rewinds, it reads its conductivities from their own files
    setup: Setup
    stencil: Stencil
    cells: slice  # among the solver's equations
    centres: Array
    initial: Array
    floor: Array  # what a well reads once its cell is dry
    for_runs: Child
    for_residuals: Child = field(default_factory=Child)

    @cached_property
    def solver(self) -> DirectSolver:
        """Its ordering needs a place for every equation. A well's, or another model's, is that of its neighbours."""
        pattern = self.stencil.matrix(np.ones(len(self.stencil.columns)))
        places = np.full((pattern.shape[0], self.centres.shape[1]), np.nan)
        places[self.cells] = self.centres
        while (found := np.isnan(places[:, 0]) & ((known := pattern @ ~np.isnan(places[:, :1]))[:, 0] > 0)).any():
            places[found] = (pattern @ np.nan_to_num(places))[found] / known[found]
        return DirectSolver(pattern, np.nan_to_num(places))


@dataclass(frozen=True, eq=False)
class _Step:
    """A s = −(B v + c ∘ s of the step before) for the change s of the heads; the outputs get H s + D v."""

    a: Array  # as entries of the stencil
    b: sparse.csr_array
    c: Array
    h: sparse.csr_array
    d: sparse.csr_array


@dataclass(frozen=True, eq=False)
class Modflow:
    aquifer: Aquifer
    heads: Heads
    flow_places: Indices  # of the setup's flows, among the outputs

    @property
    def steps(self) -> int:
        """A run ends with the last one that is read."""
        return 1 + max([*self.heads.steps.tolist(), *(flow.step for flow in self.aquifer.setup.flows)])

    @property
    def outputs(self) -> int:
        return len(self.heads.places) + len(self.flow_places)

    def solve(self, parameter: Array) -> Solution:
        aquifer, parameter = self.aquifer, np.array(parameter, dtype=float)
        if not (np.abs(parameter) < _LARGEST_LOG).all():
            raise SolveError("a conductivity or a factor is too large or too small")
        course = aquifer.for_runs.run(aquifer.simulation, run, aquifer.setup, parameter, self.steps)
        solution = _Solution(self, parameter, course)
        return ValuesOnly(solution.values) if aquifer.simulation.inexact else solution


class _Solution:
    """MODFLOW is asked for the derivatives when they are first needed."""

    def __init__(self, model: Modflow, parameter: Array, course: Course) -> None:
        self._model, self._parameter, self._course = model, parameter, course
        self._factors: dict[int, Factorisation] = {}
        heads, self.values = model.heads, np.empty(model.outputs)
        after, before = self._levels(heads.steps)[0], self._levels(heads.steps - 1)[0]
        self.values[heads.places] = heads.share * after + (1 - heads.share) * before
        self.values[model.flow_places] = course.flows

    def _levels(self, steps: Indices) -> tuple[Array, Array]:
        """What each well reads after its step, where -1 is the start; and whether it has water."""
        aquifer, cells = self._model.aquifer, self._model.heads.cells
        at = steps, aquifer.cells.start + cells
        heads = np.where(self._course.status[at] != 0, self._course.heads[at], -np.inf)
        heads = np.where(steps < 0, aquifer.initial[cells], heads)
        return np.maximum(heads, aquifer.floor[cells]), heads > aquifer.floor[cells]

    @cached_property
    def _readers(self) -> sparse.csc_array:
        """(outputs, steps × equations): how the heads that are read follow the solver's."""
        heads, (steps, size) = self._model.heads, self._course.heads.shape
        at = np.concatenate([heads.steps, heads.steps - 1])
        is_wet = np.concatenate([self._levels(heads.steps)[1], self._levels(heads.steps - 1)[1]])
        weights = np.concatenate([heads.share, 1 - heads.share]) * is_wet * (at >= 0)
        columns = at.clip(0) * size + self._model.aquifer.cells.start + np.tile(heads.cells, 2)
        return sparse.csc_array((weights, (np.tile(heads.places, 2), columns)), (self._model.outputs, steps * size))

    def _step(self, number: int, slopes: StepSlopes) -> _Step:
        model, aquifer, stencil = self._model, self._model.aquifer, self._model.aquifer.stencil
        is_diagonal, size = stencil.rows == stencil.columns, len(stencil.colours)
        free = slopes.by_heads.residual[is_diagonal] != 0  # not held fixed, dry, or cut off from all water
        a = np.where(free[stencil.rows] & free[stencil.columns], slopes.by_heads.residual, is_diagonal)
        by_log_k = stencil.matrix(slopes.by_log_k.residual)[:, aquifer.cells]
        b = sparse.diags_array(free * 1.0) @ sparse.hstack([by_log_k, slopes.by_factors[:, 0].T], format="csr")
        own = model.flow_places[[flow.step == number for flow in aquifer.setup.flows]]
        to_outputs = sparse.eye_array(model.outputs, format="csc")[:, own]
        direct = np.hstack([slopes.by_log_k.flows[:, aquifer.cells], slopes.by_factors[:, 1:].sum(axis=2).T])
        h = self._readers[:, number * size : (number + 1) * size] + to_outputs @ sparse.csr_array(slopes.by_heads.flows)
        return _Step(a, b, (free * slopes.by_earlier)[:, None], h.tocsr(), to_outputs @ sparse.csr_array(direct))

    @cached_property
    def _steps(self) -> list[_Step]:
        aquifer = self._model.aquifer
        arguments = aquifer.setup, aquifer.stencil, self._parameter, self._course
        slopes = aquifer.for_residuals.run(aquifer.simulation.for_residuals(), linearise, *arguments)
        return [self._step(number, each) for number, each in enumerate(slopes)]

    def _solve(self, number: int, rhs: Array, transpose: bool = False) -> Array:
        solver = self._model.aquifer.solver
        factors = self._factors.get(number) or solver.factorise(self._steps[number].a)
        if len(self._factors) * solver.fronts.storage < _KEPT_FACTORS:
            self._factors[number] = factors
        return factors.solve(rhs, transpose)

    def tangent(self, directions: Array) -> Array:
        outputs, change = np.zeros((self._model.outputs, directions.shape[1])), np.zeros(1)
        for number, step in enumerate(self._steps):
            change = -self._solve(number, step.b @ directions + step.c * change)
            outputs += step.h @ change + step.d @ directions
        return outputs

    def adjoint(self, weights: Array) -> Array:
        gradients, later = np.zeros((len(self._parameter), weights.shape[1])), np.zeros(1)
        for number, step in reversed(list(enumerate(self._steps))):
            multipliers = -self._solve(number, step.h.T @ weights + later, transpose=True)
            gradients += step.b.T @ multipliers + step.d.T @ weights
            later = step.c * multipliers
        return gradients
