"""What drives a site's equation: its sources and boundary conditions, on the nodes."""

import numpy as np
from scipy import sparse

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.models.physics.pde import Forcing
from dinoed.models.sensing.sensors import Sensors
from dinoed.numerics.geometry.assembly import lumped_mass, mass_matrix
from dinoed.problems.site.layout import Layout


def _sources(layout: Layout, with_wells: bool) -> Array:
    mesh = layout.mesh
    load = lumped_mass(mesh, layout.source)
    for number, source in enumerate(layout.site.point_sources):
        place = Sensors(np.array([source.at]), origins=(f"point_sources.{number}",))
        place.require_inside(mesh)
        if with_wells:
            load += max(source.rates, key=abs) * mesh.interpolation(place.points).toarray()[0]
    return load


def site_forcing(layout: Layout, with_wells: bool = True) -> Forcing:
    """A well with a schedule counts at its strongest rate."""
    size = len(layout.mesh.points)
    load = _sources(layout, with_wells)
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
    needs_level = layout.site.equation == "diffusion" and layout.site.initial in (None, "steady")
    if needs_level and not len(nodes) and not exchange.nnz:
        start = "" if layout.storage is None else " Or give initial a number."
        groups = "" if layout.mesh.has_groups else f" No group can be named, since {layout.mesh.why_no_groups}"
        raise DinoedError(
            "no boundary has a value, so the solution is not unique. Give one under boundaries, by group "
            "or by position, as in west: {where: {box: [[0, 0], [1, 500]]}, value: 10}." + start + groups
        )
    if len(nodes) == size:
        raise DinoedError("every point of the mesh has a fixed value. Refine the mesh.")
    return Forcing(nodes, fixed[nodes], load, exchange)
