"""The candidate wells of a MODFLOW case."""

from pathlib import Path

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.files.tables.sensor_files import MAX_SENSORS, read_sensors
from dinoed.models.sensing.sensors import Sensors
from dinoed.numerics.geometry.cells import CellGrid
from dinoed.numerics.geometry.regions import Region
from dinoed.problems.modflow.schema import Case, CellCandidates
from dinoed.problems.settings import Recipe

_LETTERS = {"layer": "L", "row": "R", "column": "C", "cell": "N"}


def cells_in(grid: CellGrid, layers: list[int] | None, within: Region | None, key: str) -> Array:
    """A mask of the active cells in these layers whose centres are in the region."""
    if layers and max(layers) > grid.layer_count:
        raise DinoedError(f"{key}: there is no layer {max(layers)}; the last is {grid.layer_count}.")
    in_layers = np.isin(grid.layers, layers or grid.layers)
    return in_layers & within.contains(grid.points, None) if within else in_layers


def _thinned(grid: CellGrid, cells: Indices, spacing: float) -> Indices:
    """In each layer and square, the cell nearest to the square's middle."""
    squares, offsets = np.divmod((grid.points[cells] - grid.vertices.min(axis=0)) / spacing, 1.0)
    nearest_first = np.argsort(np.linalg.norm(offsets - 0.5, axis=1).round(6), kind="stable")
    places = np.column_stack([grid.layers[cells], squares])[nearest_first]
    return np.sort(cells[nearest_first[np.unique(places, axis=0, return_index=True)[1]]])


def _at_cells(grid: CellGrid, wanted: CellCandidates) -> Sensors:
    """Named as L1R9C16, or on a vertex grid as L1N176."""
    cells = np.flatnonzero(cells_in(grid, wanted.layers, wanted.within, "candidates.layers"))
    if not len(cells):
        raise DinoedError("candidates: no active cell has its centre there. Check the layers and the region.")
    cells = _thinned(grid, cells, wanted.spacing) if wanted.spacing else cells
    if len(cells) > MAX_SENSORS:
        raise DinoedError(
            f"candidates: there are {len(cells):,} such cells, and the limit is {MAX_SENSORS:,}. "
            "Thin them out with spacing, or name a region under within."
        )
    addresses = map(grid.address, grid.polygons[cells], grid.layers[cells])
    names = tuple("".join(f"{_LETTERS[key]}{number}" for key, number in each.items()) for each in addresses)
    return Sensors(grid.points[cells], names, layers=grid.layers[cells])


def candidate_wells(case: Case, path: Path, recipe: Recipe, grid: CellGrid) -> Sensors:
    given = recipe.sensors.candidates or case.candidates
    if given is None:
        raise DinoedError("there are no candidates. Give candidates: {layers: [1]}, or the name of their table.")
    if isinstance(given, CellCandidates):
        return _at_cells(grid, given)
    return read_sensors(path.parent / given, recipe.files, crs=case.crs)
