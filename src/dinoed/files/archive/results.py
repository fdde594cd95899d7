"""Writers of results: JSON, spreadsheet-safe CSV, and fields as VTU and npz."""

import csv
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dinoed.arrays import Array
from dinoed.files.archive.npz import FORMAT_VERSIONS, atomic
from dinoed.numerics.geometry.cells import CellGrid
from dinoed.numerics.geometry.domain import Domain
from dinoed.numerics.geometry.mesh import Mesh


def plain(value: Any) -> Any:
    """Strict JSON values: arrays become lists, and non-finite numbers None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(path: Path, values: Mapping[str, Any]) -> None:
    content = plain({"format_version": FORMAT_VERSIONS["result"], **values})
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def safe(cell: Any) -> Any:
        return "'" + cell if isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r\n")) else cell

    table = [[safe(cell) for cell in plain(row)] for row in (header, *rows)]
    encoding = "utf-8" if str(table).isascii() else "utf-8-sig"  # Excel needs the mark to see UTF-8
    with atomic(path) as scratch, scratch.open("w", newline="", encoding=encoding) as file:
        csv.writer(file).writerows(table)


def _nodal_vtu(mesh: Mesh, fields: dict[str, Array]) -> Any:
    import meshio

    points = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dim)))
    return meshio.Mesh(points, [("triangle" if mesh.dim == 2 else "tetra", mesh.cells)], point_data=fields)


def _cells_vtu(grid: CellGrid, fields: dict[str, Array]) -> Any:
    """Each active cell is a level polygon, half way between its top and its bottom."""
    import meshio

    middles = (grid.surfaces[grid.layers - 1, grid.polygons] + grid.surfaces[grid.layers, grid.polygons]) / 2
    plan = grid.vertices[grid.corners[grid.polygons]]
    points = np.column_stack([plan.reshape(-1, 2), np.repeat(middles, plan.shape[1])])
    data = {name: [field] for name, field in (fields | {"layer": grid.layers}).items()}
    return meshio.Mesh(points, [("polygon", np.arange(len(points)).reshape(plan.shape[:2]))], cell_data=data)


def write_fields(stem: Path, domain: Domain | None, fields: Mapping[str, Array]) -> None:
    """`stem`.npz, and `stem`.vtu where there is a domain. A field is (n,), or (count, n) for several of a kind.

    Entries beyond the domain's points are other unknowns, which only the npz file holds.
    """
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSIONS["result"], **fields}
    if domain is not None:
        single = {name: field for name, field in fields.items() if field.ndim == 1}
        single |= {f"{name}_{i}": row for name, rows in fields.items() if rows.ndim == 2 for i, row in enumerate(rows)}
        single = {name: field[: len(domain.points)] for name, field in single.items()}
        if isinstance(domain, CellGrid):
            arrays |= {"points": domain.points, "layers": domain.layers, "nodes": domain.active}
            picture = _cells_vtu(domain, single)
        else:
            arrays |= {"points": domain.points, "cells": domain.cells}
            picture = _nodal_vtu(domain, single)
        with atomic(stem.with_suffix(".vtu")) as scratch:
            picture.write(scratch, "vtu")
    with atomic(stem.with_suffix(".npz")) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)
