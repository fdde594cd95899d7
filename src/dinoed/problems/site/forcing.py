"""What drives a site's equation: its sources and boundary conditions, on the nodes."""

import numpy as np
from scipy import sparse

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.geometry.assembly import mass_matrix
from dinoed.geometry.mesh import Mesh
from dinoed.physics.pde import Forcing
from dinoed.problems.site.layout import Layout
from dinoed.sensing.sensors import Sensors


def integrated(mesh: Mesh, per_cell: Array) -> Array:
    """∫ f φᵢ for a piecewise constant f."""
    return np.bincount(mesh.cells.ravel(), np.repeat(per_cell * mesh.volumes / (mesh.dim + 1), mesh.dim + 1))


def _sources(layout: Layout) -> Array:
    mesh = layout.mesh
    load = integrated(mesh, layout.source)
    for number, source in enumerate(layout.site.point_sources):
        place = Sensors(np.array([source.at]), origins=(f"point_sources.{number}",))
        place.require_inside(mesh)
        load += source.rate * mesh.interpolation(place.points).toarray()[0]
    return load


def site_forcing(layout: Layout) -> Forcing:
    size = len(layout.mesh.points)
    load = _sources(layout)
    fixed = np.full(size, np.nan)
    exchange = sparse.csr_array((size, size))
    for name, condition in layout.site.boundaries.items():
        facets = layout.facets[name]
        mass = mass_matrix(layout.mesh, facets)
        if condition.value is None:
            load += condition.flux * mass.sum(axis=1)
        elif condition.exchange:
            exchange += condition.exchange * mass
            load += condition.exchange * condition.value * mass.sum(axis=1)
        else:
            fixed[facets] = condition.value
    nodes = np.flatnonzero(~np.isnan(fixed))
    if layout.site.equation == "diffusion" and not len(nodes) and not exchange.nnz:
        groups = "" if layout.mesh.has_groups else f" No group can be named, since {layout.mesh.why_no_groups}"
        raise DinoedError(
            "no boundary has a value, so the solution is not unique. Give one under boundaries, by group "
            "or by position, as in west: {where: {box: [[0, 0], [1, 500]]}, value: 10}." + groups
        )
    if len(nodes) == size:
        raise DinoedError("every point of the mesh has a fixed value. Refine the mesh.")
    return Forcing(nodes, fixed[nodes], load, exchange)
