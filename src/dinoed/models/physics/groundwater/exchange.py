"""The rates of the links in a given flow, and their derivatives by the head and by m."""

import numpy as np
from scipy import sparse

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.models.physics.groundwater.conductance import edge_conductance, entering, speed, upwinding
from dinoed.models.physics.groundwater.flow import Flow, FlowEquation
from dinoed.models.physics.groundwater.inputs import Solute
from dinoed.models.physics.groundwater.links import Edges, Links
from dinoed.numerics.linalg.complex_step import partial_derivatives


def _scaled(factors: Array, matrix: sparse.csr_array) -> sparse.csr_array:
    """diag(factors) · matrix."""
    entries = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


class TransportEquation:
    """The parts of a solute's equation that depend neither on m nor on the time steps."""

    def __init__(self, flow: FlowEquation, solute: Solute) -> None:
        mesh, darcy = flow.aquifer.mesh, flow.darcy
        self.flow, self.solute, self.mesh = flow, solute, mesh
        self.start = np.zeros(len(mesh.points))
        self.start[solute.held] = solute.concentration
        if len(np.unique(solute.held)) == len(mesh.points):
            raise DinoedError("The solute's sources cover the whole mesh. Make them smaller.")
        self.edges = Edges(mesh)
        self.links = Links(mesh, self.edges, solute.held, solute.porosity)
        self.diffusion = solute.diffusion * np.broadcast_to(solute.porosity, len(mesh.cells))
        self.fixed = np.isin(np.arange(len(mesh.points)), flow.aquifer.forcing.fixed)
        self.open = self.fixed | (darcy.exchange.diagonal() > 0)  # where the inflow depends on m
        self.outflow = _scaled(self.fixed, sparse.csr_array(self.edges.incidence.T))  # edge flows to fixed nodes
        self.around = _scaled(self.open / 2, sparse.csr_array(abs(self.edges.incidence).T))
        self.leakage = _scaled(~self.fixed, darcy.exchange)
        self.flow_of_flux = self.edges.total_matrix(self.edges.face)

    def dispersion(self, *flux: Array) -> Array:
        """Galerkin's conductances (cells, sides) for φD = (α_T |q| + φD₀) I + (α_L − α_T) q qᵀ / |q|."""
        longitudinal, transverse = self.solute.dispersivity
        size = speed(*flux)
        conductance = (transverse * size + self.diffusion)[:, None] * self.edges.isotropic
        if longitudinal == transverse:
            return conductance
        left = sum(component[:, None] * self.edges.left[..., axis] for axis, component in enumerate(flux))
        right = sum(component[:, None] * self.edges.right[..., axis] for axis, component in enumerate(flux))
        return conductance + ((longitudinal - transverse) / size)[:, None] * left * right

    def peclet(self, size: Array) -> Array:
        """Of each cell, along a flow of the speed |q| = `size`. It is at most 10⁹."""
        advection = size * self.edges.cell_size
        spreading = self.solute.dispersivity[0] * size + self.diffusion
        return advection / (spreading + 1e-9 * advection)

    def bounded_share(self, size: Array) -> Array:
        return upwinding(self.peclet(size))


class Exchange:
    """The `rates` of the links under one `head` of a flow, with the wells as they are at this `time`."""

    def __init__(self, equation: TransportEquation, solved: Flow, head: Array, time: float) -> None:
        edges, darcy = equation.edges, equation.flow.darcy
        self._equation, self._solved = equation, solved
        self._flux = solved.darcy_flux(head)
        self._speed = speed(*self._flux.T)

        flow = equation.flow_of_flux @ self._flux.ravel()
        galerkin = edges.total(equation.dispersion(*self._flux.T))
        nearby = edges.total(self._speed[:, None] * edges.area)
        share = edges.total(np.broadcast_to(equation.bounded_share(self._speed)[:, None], edges.area.shape))
        self._on_edges = flow, galerkin, nearby, share / edges.valence
        conductance = edge_conductance(*self._on_edges)

        wells, pumping = equation.flow.wells, equation.flow.rates(time)
        through_fixed = equation.outflow @ flow - equation.fixed * (wells @ pumping)
        inflow = through_fixed + ~equation.fixed * darcy.load - equation.leakage @ head
        self._on_nodes = inflow, equation.around @ nearby
        clean = np.where(equation.open, entering(*self._on_nodes), np.maximum(inflow, 0.0))
        clean += wells @ np.maximum(pumping, 0.0) + equation.solute.decay * equation.links.pore_volume
        self.rates = np.concatenate([conductance - flow / 2, conductance + flow / 2, clean])[equation.links.order]

    def derivative(self) -> sparse.csr_array:
        """∂rates/∂(h, m), with h on the flow's free nodes: (links, free + n)."""
        equation, edges = self._equation, self._equation.edges
        size = len(equation.mesh.points)
        heading = (self._flux / self._speed[:, None])[:, None, :]  # ∂|q|/∂q
        d_galerkin = np.stack(partial_derivatives(equation.dispersion, *self._flux.T), axis=2)
        d_nearby = edges.area[..., None] * heading
        (share_slope,) = partial_derivatives(equation.bounded_share, self._speed)
        d_share = (share_slope[:, None] / edges.valence[edges.of_side])[..., None] * heading
        partials = partial_derivatives(edge_conductance, *self._on_edges)
        d_inputs = edges.face, d_galerkin, d_nearby, d_share
        d_conductance = sum(by[edges.of_side, None] * slope for by, slope in zip(partials, d_inputs, strict=True))

        by_inflow, by_nearby = partial_derivatives(entering, *self._on_nodes)
        d_clean = _scaled(by_inflow, equation.outflow) @ equation.flow_of_flux
        d_clean += _scaled(by_nearby, equation.around) @ edges.total_matrix(d_nearby)
        d_flux = self._solved.darcy_flux_derivative(self._flux)
        leakage = _scaled(by_inflow, equation.leakage)
        leakage.resize(size, 2 * size)
        blocks = [
            edges.total_matrix(d_conductance - edges.face / 2) @ d_flux,
            edges.total_matrix(d_conductance + edges.face / 2) @ d_flux,
            d_clean @ d_flux - leakage,
        ]
        unknowns = np.append(equation.flow.free, size + np.arange(size))
        return sparse.vstack(blocks, format="csr")[equation.links.order][:, unknowns]
