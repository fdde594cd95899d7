"""A site's boundaries, sources and zones: on a map in 2D, and on the surface and in slices in 3D."""

import itertools
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from dinoed.arrays import Array, Indices
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.problems.site import Layout
from dinoed.problems.site.groundwater import held_concentrations
from dinoed.problems.site.leaks import leak_boxes
from dinoed.problems.site.schema import Boundary, SiteForecast
from dinoed.report.maps import close_up
from dinoed.report.style import GREY, OURS, literal, panels

_SHADES = {  # one hue per kind of boundary
    "value": ("#1d4ed8", "#06b6d4", "#1e1b6b"),
    "flux": ("#15803d", "#84cc16", "#064e3b"),
    "exchange": ("#c026d3", "#f472b6", "#6b21a8"),
}
_MOST_ZONES, _MOST_CELL_EDGES, _SLICES, _PIXELS = 20, 30_000, 3, 96


def condition_text(condition: Boundary) -> str:
    if condition.kind == "flux":
        return f"inflow {condition.flux:g}"
    if condition.kind == "exchange":
        return f"exchange {condition.exchange:g} with {condition.value:g}"
    return f"fixed at {condition.value:g}"


def _plan_height(mesh: Mesh, width: float) -> float:
    across, up = np.ptp(mesh.points[:, :2], axis=0)
    return float(np.clip(up / across, 0.3, 1.2)) * width


def _plan_axes(axis: Any, mesh: Mesh) -> None:
    """True to scale, except for a section that is too thin to see."""
    extents = np.ptp(mesh.points[:, :2], axis=0)
    axis.set(aspect="equal" if extents.max() < 8 * extents.min() else "auto")
    axis.ticklabel_format(style="plain", useOffset=False)
    axis.xaxis.set_major_locator(MaxNLocator(4))
    axis.tick_params(labelsize=8)


def _styled_boundaries(layout: Layout) -> list[tuple[Indices, str, str]]:
    """Facets, colour and label. Fixed values come last, since they hide any other condition."""
    styled = []
    for kind in ("flux", "exchange", "value"):
        named = [(name, each) for name, each in layout.site.boundaries.items() if each.kind == kind]
        for number, (name, condition) in enumerate(named):
            label = f" {literal(name)}: {condition_text(condition)}"  # a leading _ would hide it from the legend
            styled.append((layout.facets[name], _SHADES[kind][number % len(_SHADES[kind])], label))
    return styled


def _plan(layout: Layout) -> tuple[Figure, Any]:
    mesh = layout.mesh
    figure, (axis,) = panels(1, 8.0, _plan_height(mesh, 7.5) + 1.0)
    if len(mesh.cells) <= _MOST_CELL_EDGES:
        axis.triplot(*mesh.points.T, mesh.cells, color="#c3cad2", linewidth=0.3)
    axis.add_collection(LineCollection(list(mesh.points[mesh.outline]), colors="#444", linewidths=0.8, label="closed"))
    for facets, colour, label in _styled_boundaries(layout):
        lines = list(mesh.points[facets])
        axis.add_collection(LineCollection(lines, colors=colour, linewidths=4, capstyle="round", label=label, zorder=3))
    axis.autoscale_view()
    _plan_axes(axis, mesh)
    return figure, axis


def _solid(layout: Layout) -> tuple[Figure, Any]:
    mesh = layout.mesh
    figure = Figure((8.0, 6.5), dpi=110, layout="constrained")
    axis: Any = figure.add_subplot(projection="3d", computed_zorder=False)
    for facets, colour, label in [(mesh.outline, GREY, "closed"), *_styled_boundaries(layout)]:
        opacity = 0.1 if colour == GREY else 0.45
        axis.add_collection(Poly3DCollection(mesh.points[facets], facecolors=colour, alpha=opacity, lw=0, label=label))
    for name, values in zip("xyz", mesh.points.T, strict=True):
        axis.set(**{f"{name}lim": (values.min(), values.max()), f"{name}label": name})
    axis.ticklabel_format(style="plain", useOffset=False)
    axis.locator_params(nbins=4)
    axis.tick_params(labelsize=8)
    axis.set_box_aspect(None, zoom=0.9)
    return figure, axis


def _forecast_place(layout: Layout, forecast: SiteForecast) -> Array:
    """Its point, or the middle facet of its boundary."""
    if forecast.boundary is None:
        return np.array(forecast.at)
    centres = layout.mesh.points[layout.facets[forecast.boundary]].mean(axis=1)
    return centres[np.linalg.norm(centres - centres.mean(axis=0), axis=1).argmin()]


def _mark_forecasts(axis: Any, layout: Layout) -> None:
    names: dict[tuple[float, ...], list[str]] = {}
    for name, forecast in layout.site.forecasts.items():
        names.setdefault(tuple(_forecast_place(layout, forecast)), []).append(name)
    if names:
        style = {"s": 130, "c": OURS, "marker": "*", "edgecolors": "white", "linewidths": 0.5}
        axis.scatter(*np.transpose(list(names)), label="forecast", zorder=6, **style)
    for place, own in names.items():
        axis.text(*place, "  " + literal(", ".join(own)), size=8, color=OURS, va="bottom", zorder=6)


def boundary_figure(layout: Layout, candidates: Array) -> Figure:
    """The boundaries by kind, the sources of water and of solute, the candidates and the forecasts."""
    mesh = layout.mesh
    figure, axis = _plan(layout) if mesh.dim == 2 else _solid(layout)
    _mark_points(axis, layout, candidates)
    _mark_forecasts(axis, layout)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    if mesh.dim == 2 and (inset := close_up(axis, mesh, candidates)):
        inset.triplot(*mesh.points.T, mesh.cells, color="#c3cad2", linewidth=0.3)
        _mark_points(inset, layout, candidates)
    return figure


def _mark_points(axis: Any, layout: Layout, candidates: Array) -> None:
    axis.scatter(*candidates.T, s=4 if len(candidates) > 300 else 14, c="#222", lw=0, label="candidate", zorder=4)
    sources = layout.site.point_sources
    pumped = [source.at for source in sources if min(source.rates) < 0]
    injected = [source.at for source in sources if min(source.rates) >= 0]
    for places, label, marker, colour in ((pumped, "pumping", "v", "#dc2626"), (injected, "injection", "^", "#f59e0b")):
        if places:
            axis.scatter(*np.transpose(places), s=90, c=colour, marker=marker, edgecolors="k", label=label, zorder=5)
    held = layout.mesh.points[~np.isnan(held_concentrations(layout))]
    if len(held):
        axis.scatter(*held.T, s=16, c="#a16207", marker="s", lw=0, label="source of solute", zorder=4)
    for name, box in leak_boxes(layout).items():
        label = f" {literal(name)}: " + ("where the leak may be" if np.ptp(box, axis=0).any() else "leak")
        corners = np.array(list(itertools.product(*box.T)))
        axis.scatter(*corners.T, s=30, c="#a16207", marker="D", lw=0, label=label, zorder=4)
        for ends in itertools.combinations(corners, 2):
            if np.count_nonzero(ends[0] != ends[1]) == 1:
                axis.plot(*np.transpose(ends), color="#a16207", linestyle="--", linewidth=1.2, zorder=4)


def _zone_numbers(mesh: Mesh) -> tuple[Array, list[str]]:
    """Each cell's smallest zone. A group's name and its number are one zone."""
    aliases: dict[bytes, list[str]] = {}
    for name in sorted(mesh.zones, key=lambda name: (-len(mesh.zones[name]), name.isdigit())):
        aliases.setdefault(mesh.zones[name].tobytes(), []).append(name)
    shown = list(aliases.values())[:_MOST_ZONES]
    numbers = np.full(len(mesh.cells), np.nan)
    for number, names in enumerate(shown):
        numbers[mesh.zones[names[0]]] = number
    return numbers, [literal(" = ".join(names)) for names in shown]


def _paint_plan(axes: list[Any], mesh: Mesh, title: str, values: Array, colours: dict[str, Any]) -> Any:
    (axis,) = axes
    axis.add_collection(LineCollection(list(mesh.points[mesh.outline]), colors="#222", linewidths=0.6, zorder=2))
    axis.set_title(title)
    return axis.tripcolor(*mesh.points.T, mesh.cells, facecolors=values, **colours)


def _paint_slices(axes: list[Any], mesh: Mesh, title: str, values: Array, colours: dict[str, Any]) -> Any:
    low = mesh.points.min(axis=0)
    span = np.ptp(mesh.points, axis=0)
    steps = (np.arange(_PIXELS) + 0.5) / _PIXELS
    x, y = np.meshgrid(low[0] + steps * span[0], low[1] + steps * span[1])
    for number, axis in enumerate(axes):
        depth = low[2] + (number + 0.5) / len(axes) * span[2]
        cell, _ = mesh.locate(np.column_stack([x.ravel(), y.ravel(), np.full(x.size, depth)]))
        image = axis.pcolormesh(x, y, np.where(cell < 0, np.nan, values[cell]).reshape(x.shape), **colours)
        axis.set_title(f"{title}, z = {depth:.4g}")
    return image


def cell_figure(layout: Layout) -> Figure | None:
    """The zones, and each quantity that differs between them. None if the site is uniform."""
    mesh = layout.mesh
    titles = {key: key.removeprefix("transport.").replace(".", " ").capitalize() for key in layout.cell_values}
    fields = {titles[key]: values for key, values in layout.cell_values.items() if np.ptp(values) > 0}
    numbers, names = _zone_numbers(mesh)
    if len(names) > 1 or (names and np.isnan(numbers).any()):
        fields = {"Zones": numbers} | fields
    if not fields:
        return None
    if mesh.dim == 2:
        paint, each = _paint_plan, 1
        figure, axes = panels(len(fields), 5.0, _plan_height(mesh, 4.0) + 0.6, columns=2)
    else:
        paint, each = _paint_slices, _SLICES
        figure, axes = panels(_SLICES * len(fields), 3.6, _plan_height(mesh, 2.8) + 0.6, columns=_SLICES)
    palette = ListedColormap(colormaps["tab20"](np.r_[0:20:2, 1:20:2]))
    for number, (title, values) in enumerate(fields.items()):
        own = axes[number * each : (number + 1) * each]
        if title == "Zones":
            paint(own, mesh, title, values, {"cmap": palette, "vmin": -0.5, "vmax": _MOST_ZONES - 0.5})
            patches = [Patch(color=palette(zone)) for zone in range(len(names))]
            figure.legend(patches, names, loc="outside upper left", ncols=5, frameon=False)
        else:
            image = paint(own, mesh, title, values, {"cmap": "cividis", "vmin": values.min(), "vmax": values.max()})
            figure.colorbar(image, ax=own, shrink=0.8)
    for axis in axes:
        _plan_axes(axis, mesh)
    return figure
