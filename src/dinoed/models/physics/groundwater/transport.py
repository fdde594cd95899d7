"""Concentrations in a solved flow: L c = s, or φM dc/dt + L c = s by a θ-method that keeps c within its bounds.

A step solves φM (c⁺ − c)/Δt + L c̄ = s for c̄ = c + θ (c⁺ − c). Each node has its own θ, and everything that it gives
away has its c̄, so mass is conserved. s is what the leaks release. A "drive" is a change of (the head on its free nodes,
m, any unknown scalars), one column each.
"""

import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from dinoed.arrays import Array
from dinoed.errors import SolveError
from dinoed.models.physics.groundwater.conductance import implicitness
from dinoed.models.physics.groundwater.exchange import Exchange, TransportEquation, in_last_columns
from dinoed.models.physics.groundwater.flow import Flow
from dinoed.models.physics.groundwater.leaks import Span
from dinoed.numerics.linalg.complex_step import partial_derivatives


class _Regime:
    """The operator L under one head field."""

    def __init__(self, equation: TransportEquation, flow: Flow, head: Array, time: float) -> None:
        self.equation, self.links = equation, equation.links
        self.exchange = Exchange(equation, flow, head, time)
        self._held_supply = self._from_held(equation.start)
        self._steps: dict[float, _Step] = {}

    def _from_held(self, concentration: Array) -> Array:
        return -(self.links.contrasts(concentration) @ self.exchange.rates)

    def supply(self, span: Span) -> Array:
        """From the held nodes and the leaks."""
        release = self.equation.release
        return self._held_supply + release.supply(span) if release else self._held_supply

    @cached_property
    def derivative(self) -> sparse.csr_array:
        return self.exchange.derivative()

    @cached_property
    def diagonal_derivative(self) -> sparse.csr_array:
        """From a drive to the change of diag(L); less what a change of the pore volume offsets in the turnover."""
        equation, derivative = self.equation, self.links.totals @ self.derivative
        if not equation.unknowns:
            return derivative
        relative = (equation.pore_volume_slopes / equation.pore_volume[:, None])[self.links.free]
        diagonal = self.links.totals @ self.exchange.rates
        return derivative - in_last_columns(diagonal[:, None] * relative, derivative.shape[1])

    @cached_property
    def _held_slopes(self) -> Array:
        assert self.equation.unknowns
        return np.column_stack([self._from_held(column) for column in self.equation.unknowns.start.slopes.T])

    def coupling(self, concentration: Array, span: Span = None, growth: Array | float = 0.0) -> sparse.csr_array:
        """From a drive to δs − δL c − δ(φM) dc/dt, where `growth` is dc/dt as a column."""
        equation, coupling = self.equation, self.links.contrasts(-concentration) @ self.derivative
        if not equation.unknowns:
            return coupling
        slopes = self._held_slopes - growth * equation.pore_volume_slopes[self.links.free]
        if equation.release:
            slopes += equation.release.slopes(span)
        return coupling + in_last_columns(slopes, coupling.shape[1])

    def step(self, size: float) -> "_Step":
        if size not in self._steps:
            self._steps[size] = _Step(self, size)
        return self._steps[size]


class _Step:
    """(inertia + L) c̄ = inertia · c + supply, with inertia = φM/(θ Δt). Its vectors are columns."""

    def __init__(self, regime: _Regime, size: float) -> None:
        links, rates = regime.links, regime.exchange.rates
        capacity = regime.equation.pore_volume[links.free, None] / size
        turnover = (links.totals @ rates)[:, None] / capacity
        self.theta = implicitness(turnover)
        self.theta_slope = partial_derivatives(implicitness, turnover)[0] / capacity  # by diag(L)
        self.inertia = capacity / self.theta
        self.inverse = links.factorise(rates, self.inertia[:, 0])


class SteadyPlume:
    """The `concentrations` (1, nodes) that a steady flow leads to in the end."""

    def __init__(self, equation: TransportEquation, flow: Flow) -> None:
        equation = equation.at(flow.scalars)
        self._regime = _Regime(equation, flow, flow.heads[0], 0.0)
        self.inverse = equation.links.factorise(self._regime.exchange.rates)
        self.concentrations = equation.start[None].copy()
        self.concentrations[0, equation.links.free] = self.inverse.solve(self._regime.supply(None))
        _require_finite(self.concentrations)

    @cached_property
    def _coupling(self) -> sparse.csr_array:
        return self._regime.coupling(self.concentrations[0])

    def tangents(self, drives: Iterator[Array]) -> Iterator[Array]:
        yield self.inverse.solve(self._coupling @ next(drives))

    def adjoints(self, loads: Iterator[Array]) -> Iterator[Array]:
        yield self._coupling.T @ self.inverse.solve(next(loads), transpose=True)


class MovingPlume:
    """The `concentrations` (1 + steps, nodes) after steps of these `sizes`, which a transient flow shares.

    A regime lasts for all steps of a steady flow, or for one step of a transient flow. Those are many, so they are
    built again when needed, and only the concentrations are stored.
    """

    def __init__(self, equation: TransportEquation, flow: Flow, sizes: Array) -> None:
        equation = equation.at(flow.scalars)
        self._equation, self._flow, self._sizes = equation, flow, sizes
        self._spans = list(itertools.pairwise([0.0, *np.cumsum(sizes).tolist()]))
        self._free = equation.links.free
        steps = range(len(sizes))
        self._spells = [steps] if len(flow.heads) == 1 else [steps[step : step + 1] for step in steps]
        self.concentrations = np.tile(equation.start, (1 + len(sizes), 1))
        for spell in self._spells:
            regime = self._regime(spell)
            for number in spell:
                step, old = regime.step(sizes[number]), self.concentrations[number, self._free, None]
                mean = step.inverse.solve(step.inertia * old + regime.supply(self._spans[number])[:, None])
                self.concentrations[number + 1, self._free] = (old + (mean - old) / step.theta)[:, 0]
        _require_finite(self.concentrations)

    @cached_property
    def _steady_regime(self) -> _Regime:
        return _Regime(self._equation, self._flow, self._flow.heads[0], 0.0)

    def _regime(self, spell: range) -> _Regime:
        flow, timeline = self._flow, self._flow.timeline
        if len(flow.heads) == 1:
            return self._steady_regime
        stages = flow.heads[1 + spell.start * timeline.scheme.stages :][: timeline.scheme.stages]
        mean_head = np.array(timeline.scheme.weights) @ stages  # its fluxes balance the step's change in storage
        return _Regime(self._equation, flow, mean_head, timeline.middles[spell.start])

    def _linearised(self, regime: _Regime, number: int) -> tuple[_Step, sparse.csr_array, Array]:
        """A step, its coupling at c̄, and ∂c̄/∂diag(L) at fixed c and c⁺."""
        step = regime.step(self._sizes[number])
        old, new = self.concentrations[number : number + 2]
        gain = (new - old)[self._free, None]
        mean = old.copy()
        mean[self._free] += (step.theta * gain)[:, 0]
        return step, regime.coupling(mean, self._spans[number], gain / self._sizes[number]), gain * step.theta_slope

    def tangents(self, drives: Iterator[Array]) -> Iterator[Array]:
        """The change of concentration (free, q) at each level, given the drive of each regime."""
        change = None
        for spell, drive in zip(self._spells, drives, strict=True):
            if change is None:
                change = np.zeros((len(self._free), drive.shape[1]))
                yield change
            regime = self._regime(spell)
            diagonal_change = regime.diagonal_derivative @ drive
            for number in spell:
                step, coupling, shift = self._linearised(regime, number)
                start = change + shift * diagonal_change
                mean = step.inverse.solve(step.inertia * start + coupling @ drive)
                change = change + (mean - start) / step.theta
                yield change

    def adjoints(self, loads: Iterator[Array]) -> Iterator[Array]:
        """The transpose of `tangents`: loads on the levels in, loads on the drives out, both from last to first."""
        on_change: Array | float = 0.0
        for spell in reversed(self._spells):
            regime = self._regime(spell)
            on_drive: Array | float = 0.0
            on_diagonal = np.zeros((len(self._free), 1))
            for number in reversed(spell):
                step, coupling, shift = self._linearised(regime, number)
                on_new = on_change + next(loads)
                on_mean = on_new / step.theta
                adjoint = step.inverse.solve(on_mean, transpose=True)
                on_start = step.inertia * adjoint - on_mean
                on_drive += coupling.T @ adjoint
                on_diagonal = on_diagonal + shift * on_start
                on_change = on_new + on_start
            yield on_drive + regime.diagonal_derivative.T @ on_diagonal


def _require_finite(concentrations: Array) -> None:
    if not np.isfinite(concentrations).all():
        raise SolveError("the concentration is not finite")
