"""Grids of cells in layers, as MODFLOW has them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dinoed.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class CellGrid:
    """Every layer has the same plan of polygons. A field is an array over the active cells, layer after layer.

    Layers, rows and columns count from 1, as users know them.
    """

    vertices: Array  # (count, 2)
    corners: Indices  # (polygons, the most corners); a polygon with fewer repeats its last
    centres: Array  # (polygons, 2)
    surfaces: Array  # (layers + 1, polygons): the top, and then each layer's bottom
    active: Indices  # rising, as (layer − 1) × polygons + polygon
    columns: int | None  # if the polygons stand in rows
    boundaries: dict[tuple[str, str], Indices] = field(default_factory=dict)  # ("river", its name) → active cells

    dim = 2

    @property
    def layer_count(self) -> int:
        return len(self.surfaces) - 1

    @cached_property
    def layers(self) -> Indices:
        """Of each active cell; and likewise below."""
        return self.active // len(self.centres) + 1

    @cached_property
    def polygons(self) -> Indices:
        return self.active % len(self.centres)

    @cached_property
    def points(self) -> Array:
        return self.centres[self.polygons]

    @cached_property
    def areas(self) -> Array:
        x, y = np.moveaxis(self.vertices[self.corners] - self.centres[:, None], 2, 0)
        return np.abs((x * np.roll(y, 1, axis=1) - y * np.roll(x, 1, axis=1)).sum(axis=1))[self.polygons] / 2

    @cached_property
    def _tree(self) -> Any:
        import shapely  # slow to import

        return shapely.STRtree(shapely.polygons(self.vertices[self.corners]))

    def polygons_at(self, points: Array) -> Indices:
        """-1 outside the plan. On an edge it is the first of those that meet there."""
        import shapely

        point, polygon = self._tree.query(shapely.points(points), predicate="intersects")
        found = np.full(len(points), len(self.centres))
        np.minimum.at(found, point, polygon)
        return np.where(found < len(self.centres), found, -1)

    def cells_at(self, points: Array, layers: Array) -> Indices:
        """The active cell at each point and layer; -1 where there is none."""
        polygons = self.polygons_at(points)
        numbers = (np.asarray(layers, dtype=np.intp) - 1) * len(self.centres) + polygons
        cells = np.searchsorted(self.active, numbers).clip(max=len(self.active) - 1)
        return np.where((polygons >= 0) & (self.active[cells] == numbers), cells, -1)

    def holds(self, points: Array, layers: Indices | None = None) -> Array:
        """A mask of the points that are in an active cell, by default of the first layer."""
        return self.cells_at(points, np.ones(len(points)) if layers is None else layers) >= 0

    def layers_at(self, points: Array, elevations: Array) -> Indices:
        """0 above the top, and one more than the last layer below the bottom."""
        surfaces = self.surfaces[:, self.polygons_at(points)]
        return (elevations <= surfaces[0]) + (elevations < surfaces[1:]).sum(axis=0)

    def address(self, polygon: int, layer: int) -> dict[str, int]:
        if self.columns is None:
            return {"layer": int(layer), "cell": int(polygon) + 1}
        row, column = divmod(int(polygon), self.columns)
        return {"layer": int(layer), "row": row + 1, "column": column + 1}

    def why_outside(self, point: Array, layer: int = 1) -> str:
        """As the rest of a sentence about the point."""
        if (polygon := self.polygons_at(np.array([point]))[0]) < 0:
            (west, south), (east, north) = self.vertices.min(axis=0), self.vertices.max(axis=0)
            return f"is outside the grid (x {west:.10g} to {east:.10g}, y {south:.10g} to {north:.10g})"
        if not 1 <= layer <= self.layer_count:
            return f"is {'above' if layer < 1 else 'below'} the grid, whose layers are 1 to {self.layer_count}"
        where = ", ".join(f"{key} {number}" for key, number in self.address(polygon, layer).items())
        return f"is in an inactive cell ({where})"
