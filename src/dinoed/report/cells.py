"""One layer of a grid of cells on a map, with its rivers, wells and other boundaries."""

from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection

from dinoed.arrays import Array
from dinoed.numerics.geometry.cells import CellGrid
from dinoed.report.style import literal

_WELLS = {"s": 45, "c": "#111827", "marker": "v", "edgecolors": "white", "linewidths": 0.6}
_COLOURS = {
    "river": "#22d3ee", "stream": "#22d3ee", "lake": "#3b82f6", "drain": "#f59e0b", "general head": "#e879f9",
    "fixed head": "#111827",
}  # fmt: skip


def draw_cells(axis: Any, grid: CellGrid, layer: int, values: Array, colours: dict[str, Any]) -> PolyCollection:
    """The active cells. `colours` has cmap, vmin and vmax."""
    shown = grid.layers == layer
    outlines = grid.vertices[grid.corners[grid.polygons[shown]]]
    cells = PolyCollection(outlines, array=values[shown], cmap=colours["cmap"], edgecolors="face", linewidths=0.2)
    cells.set_clim(colours["vmin"], colours["vmax"])
    axis.add_collection(cells)
    axis.update_datalim(grid.vertices)
    axis.autoscale_view()
    return cells


def draw_boundaries(axis: Any, grid: CellGrid, layer: int) -> None:
    """Wells are points, and the others outline their cells. Each has an entry in the legend, whatever its layers."""
    for (kind, name), cells in grid.boundaries.items():
        cells, label = cells[grid.layers[cells] == layer], f"{kind} ({literal(name)})"
        if kind in _COLOURS:
            outlines = grid.vertices[grid.corners[grid.polygons[cells]]]
            axis.add_collection(PolyCollection(outlines, facecolors="none", edgecolors=_COLOURS[kind], label=label))
        else:
            axis.scatter(*np.transpose(grid.points[cells]), label=label, zorder=4, **_WELLS)
