"""A site's aquifer and solute, as the models take them."""

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.models.physics.groundwater.inputs import Aquifer, Leak, Solute, Well
from dinoed.models.physics.groundwater.model import Groundwater
from dinoed.models.physics.groundwater.unknowns import AquiferUnknowns, SoluteUnknowns, Unknowns
from dinoed.problems.site.forcing import site_forcing
from dinoed.problems.site.layout import Layout


def site_aquifer(layout: Layout) -> Aquifer:
    site = layout.site
    wells = [Well(source.at, source.rate) for source in site.point_sources]
    initial = "steady" if site.initial is None else site.initial
    forcing = site_forcing(layout, with_wells=False)
    return Aquifer(layout.mesh, forcing, layout.coefficient, wells, layout.storage, initial)


def held_concentrations(layout: Layout) -> Array:
    """At each node that a source of solute holds; elsewhere nan."""
    mesh, transport = layout.mesh, layout.site.transport
    held = np.full(len(mesh.points), np.nan)
    for number, source in enumerate(transport.sources if transport else ()):
        key = f"transport.sources.{number}"
        if source.where.zone is None:
            nodes = np.flatnonzero(source.where.contains(mesh.points, mesh))
        else:
            nodes = np.unique(mesh.cells[mesh.zone(source.where.zone)])
        if not len(nodes):
            raise DinoedError(f"{key}.where holds no point of the mesh. Move or widen it, or refine the mesh there.")
        if (np.abs(held[nodes] - source.concentration) > 0).any():
            raise DinoedError(f"{key} overlaps an earlier source that has another concentration. Separate them.")
        held[nodes] = source.concentration
    return held


def _solute(layout: Layout) -> Solute | None:
    transport = layout.site.transport
    if transport is None or layout.porosity is None:
        return None
    held = held_concentrations(layout)
    nodes = np.flatnonzero(~np.isnan(held))
    leaks = [Leak(leak.at, leak.radius, leak.rate, leak.start) for leak in transport.leaks.values()]
    return Solute(
        nodes, held[nodes], layout.porosity, transport.dispersivity, transport.diffusion, transport.decay, leaks
    )


def _unknowns(layout: Layout) -> Unknowns | None:
    if not layout.file.unknowns:
        return None
    shifts, aquifers = layout.file.shifts, [site_aquifer(each) for each in layout.versions]
    solutes = [solute for each in layout.versions if (solute := _solute(each))]
    of_solute = SoluteUnknowns(shifts, solutes, aquifers[0]) if solutes else None
    return Unknowns(shifts.typical, AquiferUnknowns(shifts, aquifers), of_solute)


def site_groundwater(layout: Layout, typical: Array) -> Groundwater | None:
    """None for a site that has no time, transport or unknown scalar. Its steps suit the `typical` m."""
    site = layout.site
    if site.storage is None and site.transport is None and not layout.file.unknowns:
        return None
    forecast_times = [forecast.time for forecast in site.forecasts.values() if forecast.time is not None]
    times = None if site.times is None else np.array([*site.times, *forecast_times])
    return Groundwater(site_aquifer(layout), _solute(layout), times, typical, unknowns=_unknowns(layout))
