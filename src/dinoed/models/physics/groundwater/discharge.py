"""What leaves an aquifer through a part of its boundary, as further outputs of a model that reads at points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, Indices
from dinoed.models.physics.groundwater.inputs import Aquifer
from dinoed.models.physics.groundwater.unknowns import Shifts
from dinoed.models.physics.protocol import ForwardModel, Solution
from dinoed.models.sensing.readings import Readings
from dinoed.numerics.geometry.assembly import cell_stiffness, mass_matrix, quadrature
from dinoed.numerics.geometry.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Outlet:
    """The water that leaves at each node: `held` · (load − A(m) h) + `leakage` h − `supply`.

    At a fixed head it is what the node's own equation leaves over, so the outlets balance the sources exactly.
    """

    nodes: Indices
    held: Array  # the share of each node's remainder that belongs to this outlet
    leakage: sparse.csr_array  # (nodes, n)
    supply: Array

    @classmethod
    def at_fixed_head(cls, aquifer: Aquifer, facets: Indices, all_fixed: Indices, time: float) -> "Outlet":
        """A node that `facets` share with others of `all_fixed` is divided by their sizes."""
        mesh, forcing = aquifer.mesh, aquifer.forcing
        nodes = np.unique(facets)
        held = _node_sizes(mesh, facets)[nodes] / _node_sizes(mesh, all_fixed)[nodes]
        load = forcing.load.copy()
        for well, rate in zip(aquifer.wells, aquifer.rates[aquifer.running(time)], strict=True):
            load += rate * mesh.interpolation(np.array([well.at], dtype=float)).toarray()[0]
        exchange = sparse.csr_array((len(load), len(load))) if forcing.exchange is None else forcing.exchange
        return cls(nodes, held, sparse.csr_array(sparse.diags_array(-held) @ exchange[nodes]), -held * load[nodes])

    @classmethod
    def with_inflow(cls, mesh: Mesh, facets: Indices, inflow: float, exchange: float) -> "Outlet":
        """Where `inflow` − `exchange` · h enters per unit of boundary."""
        nodes = np.unique(facets)
        mass = mass_matrix(mesh, facets)[nodes]
        return cls(nodes, np.zeros(len(nodes)), exchange * mass, inflow * mass.sum(axis=1))


def _node_sizes(mesh: Mesh, facets: Indices) -> Array:
    return mass_matrix(mesh, np.unique(np.sort(facets, axis=1), axis=0)).sum(axis=1)


class Discharge:
    """The water that leaves through an outlet at one time, less what enters; or the solute that it carries out.

    `aquifers` and `outlets` are the versions that `shifts` describes: only one of each, if no scalar is unknown.
    """

    def __init__(
        self, shifts: Shifts, aquifers: Sequence[Aquifer], outlets: Sequence[Outlet], of_solute: bool, time: float
    ) -> None:
        mesh, outlet = aquifers[0].mesh, outlets[0]
        beside = np.isin(mesh.cells, outlet.nodes).any(axis=1)
        self._outlet, self._of_solute, self._size = outlet, of_solute, len(mesh.points)
        self._cells = mesh.cells[beside]
        self._stiffness = cell_stiffness(mesh)[beside]
        self._conductivity = shifts.affine(
            aquifers, lambda each: np.broadcast_to(each.conductivity, len(mesh.cells))[beside]
        )
        self._supply = shifts.affine(outlets, lambda each: each.supply)
        self._hats, self._weights = quadrature(mesh.dim)
        self._near = np.unique(self._cells)
        sampled = outlet.nodes if of_solute else outlet.nodes[:0]
        points = mesh.points[np.append(self._near, sampled)]
        quantities = ("head",) * len(self._near) + ("concentration",) * len(sampled)
        self.needs = Readings(np.arange(len(points)), points, np.full(len(points), time), quantities)

    def _on_nodes(self, per_vertex: Array) -> Array:
        return np.bincount(self._cells.ravel(), per_vertex.ravel(), self._size)

    def linearise(self, readings: Array, parameter: Array) -> tuple[float, Array, Array]:
        """The discharge, and its gradients by the readings that it `needs` and by the parameter."""
        outlet, scalars = self._outlet, parameter[self._size :]
        conductivity = self._conductivity.at(scalars)
        stiffness = conductivity[:, None, None] * self._stiffness
        head = np.zeros(self._size)
        head[self._near], concentration = np.split(readings, [len(self._near)])
        by_vertex = np.exp(parameter[self._cells] @ self._hats) @ (self._hats * self._weights).T  # ∂ mean(eᵐ) / ∂m
        factor = by_vertex.sum(axis=1, keepdims=True)
        rises = head[self._cells] - head[self._cells[:, :1]]
        unit_flows = np.einsum("cij,cj->ci", stiffness, rises)
        into_cells = self._on_nodes(factor * unit_flows)[outlet.nodes]
        leaving = outlet.leakage @ head - self._supply.at(scalars) - outlet.held * into_cells

        carried = np.where(leaving > 0, concentration, 0.0) if self._of_solute else np.ones(len(leaving))
        by_flow = np.zeros(self._size)
        by_flow[outlet.nodes] = -outlet.held * carried
        by_head = self._on_nodes(factor * np.einsum("cij,ci->cj", stiffness, by_flow[self._cells]))
        by_head += outlet.leakage.T @ carried
        by_concentration = np.maximum(leaving, 0.0) if self._of_solute else np.empty(0)
        by_factor = (by_flow[self._cells] * unit_flows).sum(axis=1, keepdims=True)
        by_scalars = ((by_factor * factor)[:, 0] / conductivity) @ self._conductivity.slopes
        by_parameter = np.append(self._on_nodes(by_factor * by_vertex), by_scalars - carried @ self._supply.slopes)
        return float(carried @ leaving), np.append(by_head[self._near], by_concentration), by_parameter


@dataclass(frozen=True, eq=False)
class _ChainedSolution:
    values: Array
    inner: Solution
    passed: sparse.csr_array  # from the inner values to the outputs that are no discharge
    places: Indices  # of the discharges among the outputs
    by_readings: Array  # their gradients, a row each
    by_parameter: Array

    def tangent(self, directions: Array) -> Array:
        inner = self.inner.tangent(directions)
        outputs = self.passed @ inner
        outputs[self.places] = self.by_readings @ inner + self.by_parameter @ directions
        return outputs

    def adjoint(self, weights: Array) -> Array:
        own = weights[self.places]
        return self.inner.adjoint(self.passed.T @ weights + self.by_readings.T @ own) + self.by_parameter.T @ own


def _joined(parts: Sequence[Readings]) -> Readings:
    """The first part says whether there are times. An empty quantity is the model's default."""
    points = np.vstack([part.points for part in parts])
    quantities = tuple(quantity for part in parts for quantity in part.quantities or [""] * len(part))
    times = None if parts[0].times is None else np.concatenate([np.asarray(part.times) for part in parts])
    return Readings(np.arange(len(points)), points, times, quantities)


class WithDischarges:
    """A `ForwardModel` that puts out its `parts` in order, all from one solve of the model that `read` makes."""

    def __init__(self, read: Callable[[Readings], ForwardModel], parts: Sequence[Readings | Discharge]) -> None:
        needs = [part.needs if isinstance(part, Discharge) else part for part in parts]
        ends = np.cumsum([0, *map(len, needs)])
        self._discharges = [
            (part, slice(*ends[at : at + 2])) for at, part in enumerate(parts) if isinstance(part, Discharge)
        ]
        blocks = [
            sparse.csr_array((1, len(part.needs))) if isinstance(part, Discharge) else sparse.eye_array(len(part))
            for part in parts
        ]
        self._passed = sparse.block_diag(blocks, format="csr")
        self._places = np.flatnonzero(np.diff(self._passed.indptr) == 0)
        self._inner = read(_joined(needs))

    def solve(self, parameter: Array) -> Solution:
        inner, count = self._inner.solve(parameter), len(self._places)
        values = self._passed @ inner.values
        by_readings, by_parameter = np.zeros((count, len(inner.values))), np.empty((count, len(parameter)))
        for row, (part, own) in enumerate(self._discharges):
            found = part.linearise(inner.values[own], parameter)
            values[self._places[row]], by_readings[row, own], by_parameter[row] = found
        return _ChainedSolution(values, inner, self._passed, self._places, by_readings, by_parameter)
