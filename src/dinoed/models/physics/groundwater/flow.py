"""Darcy flow through time, M dh/dt + A(m) h = f(t), with lumped storage M. Steady flow is the case of no steps."""

from collections import Counter
from collections.abc import Iterator
from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from dinoed.arrays import Array
from dinoed.errors import SolveError
from dinoed.models.physics.diffusion import Diffusion
from dinoed.models.physics.groundwater.inputs import Aquifer
from dinoed.models.physics.groundwater.timeline import Timeline
from dinoed.models.physics.groundwater.unknowns import AquiferUnknowns
from dinoed.models.sensing.sensors import Sensors
from dinoed.numerics.geometry.assembly import lumped_mass, rows_of
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.numerics.linalg.direct import Factorisation


def lumped_columns(mesh: Mesh, per_cell: Array) -> Array:
    """`lumped_mass` of each column."""
    return np.column_stack([lumped_mass(mesh, column) for column in per_cell.T])


class FlowEquation:
    """The parts of an aquifer's equation that depend neither on m nor on the time steps."""

    def __init__(self, aquifer: Aquifer, unknowns: AquiferUnknowns | None = None) -> None:
        mesh = aquifer.mesh
        self.aquifer, self.unknowns = aquifer, unknowns
        self.wells = sparse.csr_array((len(mesh.points), 0))  # (nodes, wells): where each puts its water
        if aquifer.wells:
            self.wells = sparse.csr_array(sparse.vstack([self._footprint(n) for n in range(len(aquifer.wells))]).T)
        self.darcy = Diffusion(mesh, aquifer.forcing, mesh.centres[:1], aquifer.conductivity)
        self.free = self.darcy.free
        self.conductivity = np.broadcast_to(aquifer.conductivity, len(mesh.cells))
        self.load, self.lift, self._rates = self.darcy.load, self.darcy.lift, aquifer.rates
        self._store(0.0 if aquifer.storage is None else aquifer.storage)
        if unknowns:
            self.storage_slopes = lumped_columns(mesh, unknowns.storage.slopes)[self.free]
            weighted = (mesh.volumes[:, None, None] * mesh.gradients).transpose(0, 2, 1)
            by_node = rows_of(np.repeat(mesh.cells, mesh.dim, axis=0), weighted, len(mesh.points))
            self.convergence = sparse.csr_array(by_node.T)[self.free]  # takes the cells' q to −A h

    def _store(self, storage: Array | float) -> None:
        self.storage = lumped_mass(self.aquifer.mesh, storage)[self.free]
        self.storage_entries = self.darcy.system.entries(sparse.diags_array(self.storage))

    def at(self, scalars: Array) -> "FlowEquation":
        """For these values of the unknown scalars. `aquifer` and `darcy` stay those of the typical ones."""
        if (unknowns := self.unknowns) is None:
            return self
        moved = copy(self)
        moved.conductivity, moved._rates = unknowns.conductivity.at(scalars), unknowns.rates.at(scalars)
        moved.load, moved.lift = unknowns.load.at(scalars), unknowns.lift.at(scalars)
        if self.storage_slopes.any():
            moved._store(unknowns.storage.at(scalars))
        return moved

    def _footprint(self, number: int) -> sparse.csr_array:
        place = Sensors(np.array([self.aquifer.wells[number].at], dtype=float), origins=(f"point_sources.{number}",))
        place.require_inside(self.aquifer.mesh)
        return self.aquifer.mesh.interpolation(place.points)

    def rates(self, time: float) -> Array:
        """The wells' rates just before this time; in steady flow, their only ones."""
        return self._rates[self.aquifer.running(time)]


class Flow:
    """The `heads` (levels, nodes) at one parameter: m, and then any unknown scalars.

    Changes of head and their adjoints live on the free nodes.
    """

    def __init__(self, equation: FlowEquation, timeline: Timeline, parameter: Array) -> None:
        self._darcy, self._nodes = equation.darcy, len(equation.lift)
        self.scalars = parameter[self._nodes :]
        self.equation, self.timeline = equation.at(self.scalars), timeline
        self.coefficient = np.exp(self._darcy.at_quadrature(parameter))
        if equation.unknowns:
            self.coefficient *= (self.equation.conductivity / equation.conductivity)[:, None]
        self.conductivity = equation.aquifer.conductivity * (self.coefficient @ self._darcy.weights)  # per cell
        self._stiffness = self._darcy.state_derivative(self._darcy.lift, self.coefficient)
        self._uses = Counter(timeline.sizes.tolist())
        self._factors: dict[float, Factorisation] = {}
        self._starts_steady = equation.aquifer.initial == "steady"
        self.heads = np.tile(self.equation.lift, (1 + timeline.scheme.stages * len(timeline.sizes), 1))
        self.heads[:, equation.free] = self._darcy.datum + np.array(list(self._march()))
        if not np.isfinite(self.heads).all():
            raise SolveError("the head is not finite")

    def darcy_flux(self, head: Array) -> Array:
        """q = −k eᵐ ∇h on each cell, (cells, dim)."""
        mesh = self._darcy.mesh
        rises = head[mesh.cells[:, 1:]] - head[mesh.cells[:, :1]]
        return -self.conductivity[:, None] * np.einsum("cv,cvx->cx", rises, mesh.gradients[:, 1:])

    def darcy_flux_derivative(self, flux: Array) -> sparse.csr_array:
        """∂q/∂(h, m), (cells × dim, 2n), where q is `flux`."""
        mesh = self._darcy.mesh
        by_head = -self.conductivity[:, None, None] * mesh.gradients.transpose(0, 2, 1)
        shares = self.coefficient @ (self._darcy.hats * self._darcy.weights).T
        by_parameter = flux[:, :, None] * (shares / shares.sum(axis=1, keepdims=True))[:, None, :]
        size = len(mesh.points)
        columns = np.repeat(np.hstack([mesh.cells, mesh.cells + size]), mesh.dim, axis=0)
        return rows_of(columns, np.concatenate([by_head, by_parameter], axis=2), 2 * size)

    @cached_property
    def _flux_by_fixed_heads(self) -> Array:
        assert self.equation.unknowns
        return np.stack([self.darcy_flux(column) for column in self.equation.unknowns.lift.slopes.T], axis=2)

    def darcy_flux_slopes(self, flux: Array) -> Array:
        """∂q/∂scalars while the free nodes keep their heads, (cells × dim, k), where q is `flux`."""
        assert self.equation.unknowns
        relative = self.equation.unknowns.conductivity.slopes / self.equation.conductivity[:, None]
        return (flux[:, :, None] * relative[:, None, :] + self._flux_by_fixed_heads).reshape(flux.size, -1)

    def _inverse(self, size: float) -> Factorisation:
        """Of M/τ + A for a step of this size, kept if another step can use it. An endless step is the steady state."""
        if size in self._factors:
            return self._factors[size]
        inertia = self.equation.storage_entries / (self.timeline.scheme.share * size)
        factors = self._darcy.solver.factorise(inertia + self._stiffness)
        if self._uses[size] != 1:
            self._factors[size] = factors
        return factors

    def _inertia(self, size: float) -> Array:
        """M/τ, as a column."""
        return self.equation.storage[:, None] / (self.timeline.scheme.share * size)

    def _step(self, size: float, latest: Array, loads: Iterator[Array]) -> Iterator[Array]:
        """The stages (free, q) of one step from `latest`, each under the next of the loads."""
        inverse, inertia, before = self._inverse(size), self._inertia(size), latest
        for lead in self.timeline.scheme.leads:
            start = latest + lead * (latest - before) if lead else latest
            before, latest = latest, inverse.solve(inertia * start + next(loads))
            yield latest

    def _march(self) -> Iterator[Array]:
        """The heads above the datum."""
        equation = self.equation
        background = self._darcy.right_side(self.coefficient)
        if equation.unknowns:
            rise = equation.lift - self._darcy.lift
            background += equation.convergence @ self.darcy_flux(rise).ravel()
            background += (equation.load - self._darcy.load - self._darcy.exchange @ rise)[equation.free]

        def load(time: float) -> Array:
            return (background + (equation.wells @ equation.rates(time))[equation.free])[:, None]

        if self._starts_steady:
            head = self._inverse(np.inf).solve(load(0.0))
        else:
            head = np.full((len(equation.free), 1), float(equation.aquifer.initial) - self._darcy.datum)
        yield head[:, 0]
        for size, middle in zip(self.timeline.sizes, self.timeline.middles, strict=True):
            stages = list(self._step(size, head, iter([load(middle)] * self.timeline.scheme.stages)))
            yield from (stage[:, 0] for stage in stages)
            head = stages[-1]

    def _coupling(self, level: int) -> sparse.csr_array:
        """−∂(A h)/∂m at one level, (free, n)."""
        return self._darcy.coupling.matrix(-self._darcy.parameter_derivative(self.heads[level], self.coefficient))

    def _scalar_coupling(self, level: int, unknowns: AquiferUnknowns) -> Array:
        """What the scalars add to the load of one level's equation, (free, k)."""
        equation, timeline, heads = self.equation, self.timeline, self.heads
        step, stage = divmod(level - 1, timeline.scheme.stages)
        pumping = unknowns.rates.slopes[equation.aquifer.running(timeline.middles[step] if level else 0.0)]
        loads = unknowns.load.slopes + equation.wells @ pumping - self._darcy.exchange @ unknowns.lift.slopes
        coupling = loads[equation.free] + equation.convergence @ self.darcy_flux_slopes(self.darcy_flux(heads[level]))
        if level:
            start = heads[level - 1] + timeline.scheme.leads[stage] * (heads[level - 1] - heads[level - 2])
            rise = (heads[level] - start)[equation.free, None] / (timeline.scheme.share * timeline.sizes[step])
            coupling -= rise * equation.storage_slopes
        return coupling

    def _load_along(self, level: int, directions: Array) -> Array:
        load = self._coupling(level) @ directions[: self._nodes]
        if unknowns := self.equation.unknowns:
            load += self._scalar_coupling(level, unknowns) @ directions[self._nodes :]
        return load

    def _add_transposed(self, level: int, adjoint: Array, gradient: Array) -> None:
        gradient[: self._nodes] += self._coupling(level).T @ adjoint
        if unknowns := self.equation.unknowns:
            gradient[self._nodes :] += self._scalar_coupling(level, unknowns).T @ adjoint

    def tangents(self, directions: Array) -> Iterator[Array]:
        """The change of head (free, q) along the directions (n, q), level by level."""
        if self._starts_steady:
            change = self._inverse(np.inf).solve(self._load_along(0, directions))
        else:
            change = np.zeros((len(self.equation.free), directions.shape[1]))
        yield change
        loads = (self._load_along(level, directions) for level in range(1, len(self.heads)))
        for size in self.timeline.sizes:
            stages = list(self._step(size, change, loads))
            yield from stages
            change = stages[-1]

    def add_adjoint(self, loads: Iterator[Array], gradient: Array) -> None:
        """Add to `gradient` (n, q) the transpose of `tangents`, for loads on the levels from the last to the first."""
        level = len(self.heads) - 1
        on_latest: Array | float = 0.0  # what the later stages pass back to this level …
        on_before: Array | float = 0.0  # … and to the one before it
        for size in self.timeline.sizes[::-1]:
            inverse, inertia = self._inverse(size), self._inertia(size)
            for lead in self.timeline.scheme.leads[::-1]:
                adjoint = inverse.solve(next(loads) + on_latest)  # the matrix is symmetric
                self._add_transposed(level, adjoint, gradient)
                on_start = inertia * adjoint
                on_latest = on_before + (1 + lead) * on_start
                on_before = -lead * on_start if lead else 0.0
                level -= 1
        first_load = next(loads)
        if self._starts_steady:
            self._add_transposed(0, self._inverse(np.inf).solve(first_load + on_latest), gradient)
