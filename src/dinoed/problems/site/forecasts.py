"""A site's forecasts, as outputs of its model: readings at a point, and discharges through a boundary."""

import numpy as np

from dinoed.errors import DinoedError
from dinoed.models.physics.groundwater.discharge import Discharge, Outlet
from dinoed.models.physics.groundwater.inputs import Aquifer
from dinoed.models.sensing.readings import Readings
from dinoed.models.sensing.sensors import Sensors
from dinoed.problems.site.boundaries import facet_set
from dinoed.problems.site.groundwater import site_aquifer
from dinoed.problems.site.layout import Layout
from dinoed.problems.site.schema import Site, SiteForecast
from dinoed.schema import suggest


def _is_of_solute(site: Site, forecast: SiteForecast, key: str) -> bool:
    if forecast.quantity is None:
        return site.transport is not None
    of_solute = forecast.quantity in ("concentration", "solute")
    if of_solute and site.transport is None and site.equation == "diffusion":
        raise DinoedError(f"{key} needs a solute, but the site has none. Describe it under transport.")
    return of_solute


def _time(site: Site, forecast: SiteForecast, of_solute: bool, key: str) -> float:
    changes = site.storage is not None or (of_solute and site.times is not None)
    if changes and forecast.time is None:
        raise DinoedError(f"{key} changes with time. Give it a time.")
    if site.times is None and forecast.time is not None:
        raise DinoedError(f"{key}.time has no effect, since the site is steady. Leave it out, or give times.")
    return forecast.time or 0.0


def _require_outlet(layout: Layout, name: str, of_solute: bool, key: str) -> None:
    conditions = layout.site.boundaries
    if name not in conditions:
        known = ", ".join(conditions) or "none"
        raise DinoedError(f"{key}: {name!r} is not among the boundaries ({known}).{suggest(name, conditions)}")
    condition, facets = conditions[name], layout.facets[name]
    for other, rival in conditions.items():
        if rival.kind != condition.kind and facet_set(facets) & facet_set(layout.facets[other]):
            raise DinoedError(f"{key}: {name!r} overlaps {other!r}, so it is unclear what it carries. Separate them.")
    if condition.flux is not None and (not of_solute or condition.flux >= 0):
        raise DinoedError(f"{key} is known already, since the inflow through {name!r} is given. Leave it out.")


def _outlet(layout: Layout, aquifer: Aquifer, name: str, time: float) -> Outlet:
    conditions = layout.site.boundaries
    condition, facets = conditions[name], layout.facets[name]
    if condition.flux is not None:
        return Outlet.with_inflow(layout.mesh, facets, condition.flux, 0.0)
    if condition.exchange and condition.value is not None:
        return Outlet.with_inflow(layout.mesh, facets, condition.exchange * condition.value, condition.exchange)
    all_fixed = np.vstack([layout.facets[other] for other, each in conditions.items() if each.kind == "value"])
    return Outlet.at_fixed_head(aquifer, facets, all_fixed, time)


def _output(layout: Layout, forecast: SiteForecast, key: str) -> Readings | Discharge:
    site = layout.site
    of_solute = _is_of_solute(site, forecast, key)
    time = _time(site, forecast, of_solute, key)
    if forecast.boundary is None:
        place = Sensors(np.array([forecast.at]), origins=(key,))
        place.require_inside(layout.mesh)
        quantity = "concentration" if of_solute else "head"
        return Readings(np.zeros(1, np.intp), place.points, np.array([time]), (quantity,))
    if site.equation != "diffusion":
        raise DinoedError(f"{key}: a flux through a boundary needs `equation: diffusion`. Give a point, with `at`.")
    _require_outlet(layout, forecast.boundary, of_solute, key)
    aquifers = [site_aquifer(each) for each in layout.versions]
    outlets = [_outlet(*version, forecast.boundary, time) for version in zip(layout.versions, aquifers, strict=True)]
    return Discharge(layout.file.shifts, aquifers, outlets, of_solute, time)


def forecast_outputs(layout: Layout) -> list[Readings | Discharge]:
    return [_output(layout, forecast, f"forecasts.{name}") for name, forecast in layout.site.forecasts.items()]
