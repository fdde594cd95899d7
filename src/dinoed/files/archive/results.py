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


def write_fields(stem: Path, mesh: Mesh | None, fields: Mapping[str, Array]) -> None:
    """`stem`.npz, and `stem`.vtu where there is a mesh. A field is (n,), or (count, n) for several of a kind.

    Entries beyond the mesh's points are other unknowns, which only the npz file holds.
    """
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSIONS["result"], **fields}
    if mesh is not None:
        import meshio

        arrays |= {"points": mesh.points, "cells": mesh.cells}
        nodal = {name: field for name, field in fields.items() if field.ndim == 1}
        nodal |= {f"{name}_{i}": row for name, rows in fields.items() if rows.ndim == 2 for i, row in enumerate(rows)}
        nodal = {name: field[: len(mesh.points)] for name, field in nodal.items()}
        points = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dim)))
        grid = meshio.Mesh(points, [("triangle" if mesh.dim == 2 else "tetra", mesh.cells)], point_data=nodal)
        with atomic(stem.with_suffix(".vtu")) as scratch:
            meshio.vtu.write(scratch, grid)
    with atomic(stem.with_suffix(".npz")) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)
