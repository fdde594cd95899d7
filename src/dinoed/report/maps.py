"""Fields and sensors on the real domain: a map in 2D, slices and a view in 3D, a plot over the index with no mesh."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dinoed.arrays import Array
from dinoed.models.sensing.sensors import Sensors
from dinoed.numerics.geometry.cells import CellGrid
from dinoed.numerics.geometry.domain import Domain
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.report.cells import draw_boundaries, draw_cells
from dinoed.report.labels import label_points
from dinoed.report.style import GREY, OURS, legend_below, literal, panels

_STYLES: dict[str, dict[str, Any]] = {
    "candidate": {"s": 9, "c": "white", "edgecolors": "#333", "linewidths": 0.3},
    "forbidden": {"s": 18, "c": "#222", "marker": "x", "linewidths": 0.9},
    "installed": {"s": 55, "c": "#38bdf8", "marker": "s", "edgecolors": "black", "linewidths": 0.8},
    "measured": {"s": 55, "c": "#38bdf8", "marker": "s", "edgecolors": "black", "linewidths": 0.8},
    "chosen": {"s": 85, "c": OURS, "edgecolors": "white", "linewidths": 1.3},
}
_SLICES, _PIXELS, _MOST_LABELS, _MOST_LAYERS = 3, 70, 20, 6
_ROUNDING = 1e-5  # of a field's size: if it varies by less, even in single precision, it is drawn as constant
_HUDDLE = 15  # points get a close-up if the domain is this many times as wide


@dataclass(frozen=True)
class Markers:
    """Points (count, dim) by kind; `labels` name those of the last kind; `goal` marks the cells of a region.

    In a grid, a point's layer is its third coordinate.
    """

    points: dict[str, Array]
    labels: Sequence[str] = field(default_factory=list)
    goal: Array | None = None


def places(sensors: Sensors) -> Array:
    """As `Markers` take them."""
    return sensors.points if sensors.layers is None else np.column_stack([sensors.points, sensors.layers])


def mark(axis: Any, markers: Markers, low: float = -np.inf, high: float = np.inf) -> None:
    """In 3D, only the points with low < z ≤ high."""
    large = []
    for kind, points in markers.points.items():
        points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        shown = (points[:, 2] > low) & (points[:, 2] <= high)
        if len(points):
            style = _STYLES[kind] | (
                {"s": 2.5, "linewidths": 0.15} if kind == "candidate" and len(points) > 600 else {}
            )
            axis.scatter(*points[shown, :2].T, label=kind, zorder=3, clip_on=False, **style)
        large += list(points[shown]) if kind in ("installed", "measured") else []
    if len(markers.labels) <= _MOST_LABELS:
        named = np.flatnonzero(shown[: len(markers.labels)] & np.isfinite(points[: len(markers.labels)]).all(axis=1))
        label_points(axis, [markers.labels[row] for row in named.tolist()], points[named], large)


def frame(axis: Any, title: str) -> None:
    axis.set(title=title, aspect="equal")
    axis.ticklabel_format(style="plain", useOffset=False)
    axis.xaxis.set_major_locator(MaxNLocator(4))
    axis.tick_params(labelsize=8)


def close_up(axis: Any, mesh: Mesh, points: Array) -> Any | None:
    """An empty inset around points that huddle in a plane mesh, as a pumping test's wells do; else None."""
    span = np.ptp(points, axis=0).max() if len(points) > 2 else 0.0
    if not 0 < span < np.ptp(mesh.points, axis=0).max() / _HUDDLE:
        return None
    x, y = (points.min(axis=0) + points.max(axis=0)) / 2
    right = x < mesh.points[:, 0].min() + np.ptp(mesh.points[:, 0]) / 2
    limits = {"xlim": (x - 0.8 * span, x + 0.8 * span), "ylim": (y - 0.8 * span, y + 0.8 * span)}
    inset = axis.inset_axes([0.57 if right else 0.01, 0.57, 0.42, 0.42], xticks=[], yticks=[], aspect="equal", **limits)
    axis.indicate_inset_zoom(inset, edgecolor="#222")
    return inset


def _plane(mesh: Mesh, fields: Mapping[str, Array], markers: Markers, colours: dict[str, Any]) -> Figure:
    width, height = np.ptp(mesh.points, axis=0)
    figure, axes = panels(len(fields), 5.0, float(np.clip(4.4 * height / width, 1.5, 6.0)) + 0.6, columns=2)
    for axis, (title, values) in zip(axes, fields.items(), strict=True):
        image = axis.tripcolor(*mesh.points.T, mesh.cells, values, shading="gouraud", **colours)
        axis.add_collection(LineCollection(list(mesh.points[mesh.outline]), colors="#222", linewidths=0.8))
        if markers.goal is not None:
            region = Mesh(mesh.points, mesh.cells[markers.goal])
            axis.add_collection(LineCollection(list(mesh.points[region.outline]), colors="#f472b6", label="goal"))
        inset = close_up(axis, mesh, np.vstack(list(markers.points.values())))
        if inset:
            inset.tripcolor(*mesh.points.T, mesh.cells, values, shading="gouraud", **colours)
            mark(inset, markers)
        mark(axis, replace(markers, labels=[]) if inset else markers)
        frame(axis, title)
    figure.colorbar(image, ax=axes, shrink=0.8)
    legend_below(figure, axes[0], 5)
    return figure


def _slices(mesh: Mesh, fields: Mapping[str, Array], markers: Markers, colours: dict[str, Any]) -> Figure:
    """One row per field. Each slice shows the sensors of the slab around it."""
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    x, y = np.meshgrid(*(low[i] + (np.arange(_PIXELS) + 0.5) / _PIXELS * (high[i] - low[i]) for i in range(2)))
    edges = np.linspace(low[2], high[2], _SLICES + 1)
    depths, (edges[0], edges[-1]) = (edges[1:] + edges[:-1]) / 2, (-np.inf, np.inf)
    figure, axes = panels(_SLICES * len(fields), 3.5, 3.9, columns=_SLICES)
    for column, depth in enumerate(depths):
        cell, weights = mesh.locate(np.column_stack([x.ravel(), y.ravel(), np.full(x.size, depth)]))
        for axis, (title, values) in zip(axes[column::_SLICES], fields.items(), strict=True):
            pixels = np.where(cell < 0, np.nan, (values[mesh.cells[cell]] * weights).sum(axis=1))
            image = axis.pcolormesh(x, y, pixels.reshape(x.shape), **colours)
            mark(axis, markers, edges[column], edges[column + 1])
            frame(axis, f"{title}\nz = {depth:.4g}")
    figure.colorbar(image, ax=axes, shrink=0.6)
    legend_below(figure, axes[0], 5)
    return figure


def _layers(grid: CellGrid, fields: Mapping[str, Array], markers: Markers, colours: dict[str, Any]) -> Figure:
    """One row per layer. Of many, those are shown that have the most of the last kind of point."""
    *_, last = markers.points.values()
    counts = np.bincount(last[:, 2].astype(int), minlength=grid.layer_count + 1)
    shown = sorted(sorted(set(grid.layers.tolist()), key=lambda layer: -counts[layer])[:_MOST_LAYERS])
    width, height = np.ptp(grid.vertices, axis=0)
    size = float(np.clip(5.4 * width / height, 3.2, 5.0)), float(np.clip(4.4 * height / width, 1.5, 5.4)) + 0.6
    figure, axes = panels(len(fields) * len(shown), *size, columns=len(fields) if len(fields) > 1 else 3)
    for axis, (layer, (title, values)) in zip(axes, itertools.product(shown, fields.items()), strict=True):
        image = draw_cells(axis, grid, layer, values, colours)
        draw_boundaries(axis, grid, layer)
        mark(axis, markers, layer - 1, layer)
        frame(axis, f"{title}\nlayer {layer} of {grid.layer_count}" if grid.layer_count > 1 else title)
    figure.colorbar(image, ax=axes, shrink=0.8 / len(shown))
    legend_below(figure, axes[0], 3)
    return figure


def field_figure(
    mesh: Domain | None, fields: Mapping[str, Array], markers: Markers, colours: str = "viridis"
) -> Figure:
    """The fields, by title, on one colour scale. On a mesh, entries beyond its points are other unknowns."""
    if mesh is not None:
        fields = {title: values[: len(mesh.points)] for title, values in fields.items()}
    low, high = min(map(np.min, fields.values())), max(map(np.max, fields.values()))
    if is_constant := high - low <= _ROUNDING * abs(high):
        low, high = high - 0.1 * (abs(high) or 1.0), high + 0.1 * (abs(high) or 1.0)
    if mesh is None:
        has_map = any(points.size for points in markers.points.values())
        figure, axes = panels(2 if has_map else 1)
        for title, values in fields.items():
            axes[0].plot(values, label=title)
        axes[0].set(xlabel="parameter", ylim=(low, high) if is_constant else None)
        axes[0].legend(frameon=False)
        if has_map:
            mark(axes[1], markers)
            axes[1].set(title="Sensors", facecolor="#eef1f4")
            if any(points.shape[1] > 1 for points in markers.points.values()):
                axes[1].set_aspect("equal", adjustable="datalim")
        return figure
    scale = {"cmap": colours, "vmin": low, "vmax": high}
    if isinstance(mesh, CellGrid):
        return _layers(mesh, fields, markers, scale)
    return (_plane if mesh.dim == 2 else _slices)(mesh, fields, markers, scale)


def view_figure(mesh: Mesh, markers: Markers) -> Figure:
    """The sensors inside the outline of a 3D domain, each with a line down to its floor."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    figure = Figure((6.0, 5.2), dpi=110)
    axis: Any = figure.add_subplot(projection="3d", computed_zorder=False)
    axis.add_collection(Poly3DCollection(mesh.points[mesh.outline], facecolors=GREY, alpha=0.08, linewidths=0))
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    for kind, points in markers.points.items():
        if len(points):
            style = {"s": 3, "c": GREY} if kind == "candidate" else _STYLES[kind]
            axis.scatter(*points.T, label=kind, depthshade=False, **style)
    for label, (x, y, z) in zip(markers.labels[:_MOST_LABELS], points, strict=False):
        axis.plot([x, x], [y, y], [low[2], z], color=OURS, linewidth=0.8)
        axis.text(x, y, z, "  " + literal(label), size=8)
    axis.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]), xlabel="x", ylabel="y", zlabel="z")
    axis.legend(frameon=False, loc="upper right")  # the default searches the whole outline for a free place
    return figure
