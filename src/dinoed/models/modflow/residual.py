"""The derivatives of MODFLOW's own residual R(heads, earlier heads, parameter), by coloured differences.

Unknowns of one colour share no equation, so one difference gives all their columns. MODFLOW's matrix will not do, since
the standard formulation leaves out how the conductances change with the heads. This runs in the child process.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, Indices
from dinoed.models.modflow.library import Live
from dinoed.models.modflow.runs import Course, Setup

_HEAD_STEP = 1e-6  # of a cell's usual thickness, to each side
_LOG_STEP = 1e-5  # of ln K, to one side: each such difference may cost a new start of the simulation


@dataclass(frozen=True, eq=False)
class Stencil:
    """The pattern of the solver's matrix, in MODFLOW's order, with a colour for each column."""

    starts: Indices
    columns: Indices
    colours: Indices

    @cached_property
    def rows(self) -> Indices:
        return np.repeat(np.arange(len(self.colours)), np.diff(self.starts))

    @cached_property
    def entries(self) -> list[Indices]:
        """Those of each colour."""
        return [np.flatnonzero(self.colours[self.columns] == colour) for colour in range(self.colours.max() + 1)]

    def matrix(self, data: Array) -> sparse.csr_array:
        return sparse.csr_array((data, self.columns, self.starts), shape=(len(self.colours),) * 2)


@dataclass(eq=False)
class Slopes:
    """Of R, as entries of the stencil; and of the step's flows, (flows, equations). Both are by one kind of unknown."""

    residual: Array
    flows: Array

    @classmethod
    def empty(cls, stencil: Stencil, flows: int) -> "Slopes":
        return cls(np.zeros(len(stencil.columns)), np.zeros((flows, len(stencil.colours))))

    def fill(self, stencil: Stencil, colour: int, difference: Array) -> None:
        """From the difference quotient of a probe, when all unknowns of this colour change."""
        entries = stencil.entries[colour]
        rows, columns = stencil.rows[entries], stencil.columns[entries]
        self.residual[entries] = difference[0, rows]
        for slopes, by_cell in zip(self.flows, difference[1:], strict=True):
            slopes += np.bincount(columns, by_cell[rows], minlength=len(slopes))


@dataclass(frozen=True, eq=False)
class StepSlopes:
    by_heads: Slopes
    by_log_k: Slopes
    by_earlier: Array  # of R by the heads of the step before: a diagonal
    by_factors: Array  # (factors, 1 + flows, equations), as a probe has them


@dataclass(eq=False)
class _Step:
    """A time step whose solution is known, and can be disturbed."""

    live: Live
    setup: Setup
    stencil: Stencil
    number: int
    heads: Array
    status: Array
    factors: dict[str, float]

    def __post_init__(self) -> None:
        self._earlier, self._earlier_status = self.live.heads.copy(), self.live.status.copy()

    def probe(
        self, heads: Array | float = 0.0, earlier: Array | float = 0.0, factors: dict[str, float] | None = None
    ) -> Array:
        """R and then the step's flows by cell, (1 + flows, equations), with these changes.

        The library cannot assemble without solving, so it takes one iteration, which is undone.
        """
        live, disturbed = self.live, self.heads + heads
        live.heads[:], live.status[:] = self._earlier + earlier, self._earlier_status
        for package in self.setup.wells:  # whose storage starts from a copy of their heads
            live[f"~/{package}/XSTO"][:] = live[f"~/{package}/HEAD"]
        with live.solving(self.factors | (factors or {})), live.setting({"~/NPF/IREWET": 0}):
            live.heads[:], live.status[:] = disturbed, self.status
            live.iterate(1)
            live.heads[:], live.status[:] = disturbed, self.status
        flows = [flow for flow in self.setup.flows if flow.step == self.number]
        result = np.zeros((1 + len(flows), len(disturbed)))
        residual = self.stencil.matrix(live["SLN_1/AMAT"]) @ np.where(self.status, disturbed, 0.0) - live["SLN_1/RHS"]
        result[0] = np.where(self.status > 0, residual, 0.0)
        for row, flow in zip(result[1:], flows, strict=True):
            row[live.cells] = flow.by_cell(live)
        return result


@contextmanager
def _replayed(setup: Setup, stencil: Stencil, parameter: Array, course: Course) -> Iterator[Iterator[_Step]]:
    """The steps of the course. Each must end with a probe of its own heads, from which the next one starts."""
    with setup.started(parameter) as live:
        factors = setup.factors(parameter)
        yield (
            _Step(live, setup, stencil, number, course.heads[number], course.status[number], factors)
            for number in live.steps(len(course.heads))
        )


def _central(probe: Callable[[Array], Array], change: Array, size: float) -> Array:
    return (probe(size * change) - probe(-size * change)) / (2 * size)


def _without_log_k(step: _Step) -> tuple[StepSlopes, Array]:
    """With the undisturbed probe."""
    stencil, free, size = step.stencil, step.status > 0, _HEAD_STEP * step.live.thickness
    by_colour = (_central(step.probe, free & (stencil.colours == each), size) for each in range(len(stencil.entries)))
    flows = sum(flow.step == step.number for flow in step.setup.flows)
    by_heads = Slopes.empty(stencil, flows)
    for colour, difference in enumerate(by_colour):
        by_heads.fill(stencil, colour, difference)
    by_earlier = np.zeros(len(free))
    if step.number and not step.live["~/ISS"][0]:
        by_earlier = _central(lambda change: step.probe(earlier=change), free, size)[0]
    raised = [step.probe(factors={rate: factor + 1.0}) for rate, factor in step.factors.items()]  # R is linear in them
    base = step.probe()
    by_factors = np.reshape(raised, (len(raised), *base.shape)) - base
    return StepSlopes(by_heads, Slopes.empty(stencil, flows), by_earlier, by_factors), base


def linearise(setup: Setup, stencil: Stencil, parameter: Array, course: Course) -> list[StepSlopes]:
    """Barriers and wells take K as the simulation starts, so each colour of K is a start of its own."""
    with _replayed(setup, stencil, parameter, course) as steps:
        found, colours = [], stencil.colours[:0]
        for step in steps:
            found.append(_without_log_k(step))
            colours = stencil.colours[step.live.cells]
    for colour in np.unique(colours).tolist():
        raised = parameter.copy()
        raised[: len(colours)] += _LOG_STEP * (colours == colour)
        with _replayed(setup, stencil, raised, course) as steps:
            for step, (slopes, base) in zip(steps, found, strict=True):
                slopes.by_log_k.fill(stencil, colour, (step.probe() - base) / _LOG_STEP)
    return [slopes for slopes, _ in found]
