"""The rates of the links in a given flow, and their derivatives by the head, by m and by any unknown scalars."""

from copy import copy

import numpy as np
from scipy import sparse

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.models.physics.groundwater.conductance import edge_conductance, entering, speed, upwinding
from dinoed.models.physics.groundwater.flow import Flow, FlowEquation, lumped_columns
from dinoed.models.physics.groundwater.inputs import Solute
from dinoed.models.physics.groundwater.leaks import Release
from dinoed.models.physics.groundwater.links import Edges, Links
from dinoed.models.physics.groundwater.unknowns import SoluteUnknowns
from dinoed.numerics.geometry.assembly import lumped_mass
from dinoed.numerics.linalg.complex_step import partial_derivatives


def _scaled(factors: Array, matrix: sparse.csr_array) -> sparse.csr_array:
    """diag(factors) · matrix."""
    entries = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


def in_last_columns(block: Array, width: int) -> sparse.csr_array:
    """The matrix of this width that is 0 but for its last columns: those of the scalars."""
    own = sparse.csr_array(block)
    return sparse.csr_array((own.data, own.indices + width - block.shape[1], own.indptr), shape=(len(block), width))


class TransportEquation:
    """The parts of a solute's equation that depend neither on m nor on the time steps."""

    def __init__(self, flow: FlowEquation, solute: Solute, unknowns: SoluteUnknowns | None = None) -> None:
        mesh, darcy = flow.aquifer.mesh, flow.darcy
        self.mesh, self.unknowns = mesh, unknowns
        self.start = solute.start(len(mesh.points))
        if len(np.unique(solute.held)) == len(mesh.points):
            raise DinoedError("The solute's sources cover the whole mesh. Make them smaller.")
        self.edges = Edges(mesh)
        self.links = Links(mesh, self.edges, solute.held)
        self.dispersivity, self.decay = np.array(solute.dispersivity), solute.decay
        self.pore_volume = lumped_mass(mesh, solute.porosity)
        self._radii, self._volumes = np.array([leak.radius for leak in solute.leaks]), lumped_mass(mesh)
        leaks = solute.leak_table(mesh.dim)
        self.release = self._release(leaks, np.empty((*leaks.shape, 0)))
        self.diffusion = solute.diffusion * np.broadcast_to(solute.porosity, len(mesh.cells))
        self.fixed = np.isin(np.arange(len(mesh.points)), flow.aquifer.forcing.fixed)
        self.open = self.fixed | (darcy.exchange.diagonal() > 0)  # where the inflow depends on m
        self.outflow = _scaled(self.fixed, sparse.csr_array(self.edges.incidence.T))  # edge flows to fixed nodes
        self.around = _scaled(self.open / 2, sparse.csr_array(abs(self.edges.incidence).T))
        self.leakage = _scaled(~self.fixed, darcy.exchange)
        self.flow_of_flux = self.edges.total_matrix(self.edges.face)
        if unknowns:
            self.pore_volume_slopes = lumped_columns(mesh, unknowns.porosity.slopes)

    def _release(self, leaks: Array, slopes: Array) -> Release | None:
        if not len(leaks):
            return None
        return Release(self.mesh.points, self._volumes, self.links.free, self._radii, leaks, slopes)

    def at(self, scalars: Array) -> "TransportEquation":
        """For these values of the unknown scalars."""
        if (unknowns := self.unknowns) is None:
            return self
        moved, porosity = copy(self), unknowns.porosity.at(scalars)
        moved.start, moved.pore_volume = unknowns.start.at(scalars), lumped_mass(self.mesh, porosity)
        moved.dispersivity, moved.decay = unknowns.dispersivity.at(scalars), float(unknowns.decay.at(scalars))
        moved.diffusion = unknowns.diffusion.at(scalars) * porosity
        moved.release = self._release(unknowns.leaks.at(scalars), unknowns.leaks.slopes)
        return moved

    def spreading_slopes(self, flux: Array, dispersivity: Array, diffusion: Array) -> list[Array]:
        """Of `dispersion` and `bounded_share`, along a change of the dispersivities and of each cell's φD₀."""

        def moved(step: Array) -> Array:
            other = copy(self)
            other.dispersivity = self.dispersivity + step * dispersivity
            other.diffusion = self.diffusion + step * diffusion
            return np.column_stack([other.dispersion(*flux.T), other.bounded_share(speed(*flux.T))])

        return np.split(partial_derivatives(moved, np.zeros(()))[0], [-1], axis=1)

    def dispersion(self, *flux: Array) -> Array:
        """Galerkin's conductances (cells, sides) for φD = (α_T |q| + φD₀) I + (α_L − α_T) q qᵀ / |q|."""
        longitudinal, transverse = self.dispersivity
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
        spreading = self.dispersivity[0] * size + self.diffusion
        return advection / (spreading + 1e-9 * advection)

    def bounded_share(self, size: Array) -> Array:
        return upwinding(self.peclet(size))


class Exchange:
    """The `rates` of the links under one `head` of a flow, with the wells as they are at this `time`."""

    def __init__(self, equation: TransportEquation, solved: Flow, head: Array, time: float) -> None:
        edges, water = equation.edges, solved.equation
        self._equation, self._solved, self._time = equation, solved, time
        self._flux = solved.darcy_flux(head)
        self._speed = speed(*self._flux.T)

        flow = equation.flow_of_flux @ self._flux.ravel()
        galerkin = edges.total(equation.dispersion(*self._flux.T))
        nearby = edges.total(self._speed[:, None] * edges.area)
        share = edges.total(np.broadcast_to(equation.bounded_share(self._speed)[:, None], edges.area.shape))
        self._on_edges = flow, galerkin, nearby, share / edges.valence
        conductance = edge_conductance(*self._on_edges)

        wells, pumping = water.wells, water.rates(time)
        through_fixed = equation.outflow @ flow - equation.fixed * (wells @ pumping)
        inflow = through_fixed + ~equation.fixed * water.load - equation.leakage @ head
        self._on_nodes = inflow, equation.around @ nearby
        clean = np.where(equation.open, entering(*self._on_nodes), np.maximum(inflow, 0.0))
        clean += wells @ np.maximum(pumping, 0.0) + equation.decay * equation.pore_volume
        self.rates = np.concatenate([conductance - flow / 2, conductance + flow / 2, clean])[equation.links.order]

    def derivative(self) -> sparse.csr_array:
        """∂rates/∂(h, m, scalars), with h on the flow's free nodes: (links, free + n + k)."""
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
        if equation.unknowns:
            d_flux = sparse.hstack([d_flux, sparse.csr_array(self._solved.darcy_flux_slopes(self._flux))], format="csr")
        width = d_flux.shape[1]
        leakage = _scaled(by_inflow, equation.leakage)
        leakage.resize(size, width)
        blocks = [
            edges.total_matrix(d_conductance - edges.face / 2) @ d_flux,
            edges.total_matrix(d_conductance + edges.face / 2) @ d_flux,
            d_clean @ d_flux - leakage,
        ]
        whole = sparse.vstack(blocks, format="csr")
        if unknowns := equation.unknowns:
            of_edges = self._conductance_slopes(unknowns, partials[1], partials[3])
            whole += in_last_columns(np.vstack([of_edges, of_edges, self._clean_slopes(unknowns, by_inflow)]), width)
        return whole[equation.links.order][:, np.append(self._solved.equation.free, np.arange(size, width))]

    def _conductance_slopes(self, unknowns: SoluteUnknowns, by_galerkin: Array, by_share: Array) -> Array:
        """By the scalars in a given flux, (edges, k)."""
        edges, scalars = self._equation.edges, self._solved.scalars
        dispersivity, porosity = unknowns.dispersivity.slopes, unknowns.porosity
        diffusion = np.outer(porosity.at(scalars), unknowns.diffusion.slopes)
        diffusion += unknowns.diffusion.at(scalars) * porosity.slopes
        slopes = np.zeros((len(by_share), len(scalars)))
        for at in np.flatnonzero(dispersivity.any(axis=0) | diffusion.any(axis=0)):
            galerkin, share = self._equation.spreading_slopes(self._flux, dispersivity[:, at], diffusion[:, at])
            share = edges.total(np.broadcast_to(share, galerkin.shape)) / edges.valence
            slopes[:, at] = by_galerkin * edges.total(galerkin) + by_share * share
        return slopes

    def _clean_slopes(self, unknowns: SoluteUnknowns, by_inflow: Array) -> Array:
        """Of the links from clean water, likewise, (nodes, k)."""
        equation, water = self._equation, self._solved.equation
        assert water.unknowns
        pumping = water.unknowns.rates.slopes[water.aquifer.running(self._time)]
        inflow = np.where(equation.fixed[:, None], -(water.wells @ pumping), water.unknowns.load.slopes)
        inflow -= equation.leakage @ water.unknowns.lift.slopes
        slopes = np.where(equation.open, by_inflow, self._on_nodes[0] > 0)[:, None] * inflow
        slopes += water.wells @ ((water.rates(self._time) > 0)[:, None] * pumping)
        decay = np.outer(equation.pore_volume, unknowns.decay.slopes) + equation.decay * equation.pore_volume_slopes
        return slopes + decay
