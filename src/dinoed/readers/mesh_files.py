"""Meshes and their physical groups from Gmsh, XDMF and VTU files."""

import io
import re
import tempfile
from collections import defaultdict
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import meshio
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dinoed.arrays import Indices
from dinoed.errors import DinoedError
from dinoed.geometry.mesh import Mesh
from dinoed.readers.files import read_text, require_file

MAX_MEGABYTES = 500
_SIMPLEX = {1: "line", 2: "triangle", 3: "tetra"}


def _read_gmsh(name: str) -> meshio.Mesh:
    """meshio reads only plain text, so a file that an editor saved in another form is converted first."""
    with open(name, "rb") as file:
        start = file.read(13)
    if start.startswith((b"$MeshFormat\n", b"$MeshFormat\r\n")):
        return meshio.gmsh.read(name)
    text = re.sub("\r\n?", "\n", read_text(Path(name))[0]).lstrip()
    if not text.startswith("$"):
        raise ValueError("it does not begin with $MeshFormat")
    with tempfile.NamedTemporaryFile() as plain:
        Path(plain.name).write_bytes(text.encode())
        return meshio.gmsh.read(plain.name)


_READERS = {".msh": _read_gmsh, ".xdmf": meshio.xdmf.read, ".xmf": meshio.xdmf.read, ".vtu": meshio.vtu.read}


def _load(path: Path) -> meshio.Mesh:
    require_file(path, "mesh", MAX_MEGABYTES)
    if path.suffix.lower() not in _READERS:
        raise DinoedError(f"{path}: unknown mesh format. Use Gmsh (.msh), XDMF (.xdmf) or VTU (.vtu).")
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            return _READERS[path.suffix.lower()](str(path))
    except Exception as error:  # meshio passes on whatever its parsers raise
        cause = error
        while not str(cause) and isinstance(cause.__context__, Exception):  # its own ReadError is often empty
            cause = cause.__context__
        raise DinoedError(f"{path} cannot be read as a mesh ({type(cause).__name__}: {cause}).") from error


def _groups(raw: meshio.Mesh, dim: int, tags: str | None, path: Path) -> tuple[Indices, dict[str, Indices]]:
    """All simplices of one dimension, and the members of each group, under its name and under its number."""
    blocks = [at for at, block in enumerate(raw.cells) if block.type == _SIMPLEX[dim]]
    if not blocks:
        return np.empty((0, dim + 1), np.intp), {}
    if tags is None:
        integer = [
            key for key, data in raw.cell_data.items() if data[0].dtype.kind in "iu" and "geometrical" not in key
        ]
        tags = "gmsh:physical" if "gmsh:physical" in integer else integer[0] if len(integer) == 1 else None
    elif tags not in raw.cell_data:
        raise DinoedError(f"{path} has no cell data {tags!r}; it has: {', '.join(raw.cell_data) or 'none'}.")
    groups: dict[str, Indices] = {}
    if tags:
        labels = np.concatenate([np.ravel(raw.cell_data[tags][at]) for at in blocks]).astype(int)
        groups = {str(label): np.flatnonzero(labels == label) for label in np.unique(labels)}
        for name, entry in raw.field_data.items():
            if np.shape(entry) == (2,) and entry[1] == dim and str(entry[0]) in groups:
                groups[name] = groups[str(entry[0])]
    offsets = np.cumsum([0, *(len(raw.cells[at]) for at in blocks)])
    members = defaultdict(list)
    for name, per_block in raw.cell_sets.items():  # Gmsh 4 lists here the cells that are in several groups
        for offset, at in zip(offsets, blocks, strict=False):
            if not name.startswith("gmsh:") and per_block[at] is not None and len(per_block[at]):
                members[name].append(offset + np.asarray(per_block[at], dtype=np.intp))
    groups |= {name: np.concatenate(parts) for name, parts in members.items()}
    return np.concatenate([raw.cells[at].data for at in blocks]).astype(np.intp), groups


def read_mesh(path: Path, facet_path: Path | None = None, tags: str | None = None) -> Mesh:
    """Read triangles or tetrahedra. Facet groups may be in a second file that has the same points."""
    raw = _load(path)
    dim = max((block.dim for block in raw.cells), default=0)
    kinds = sorted({block.type for block in raw.cells if block.dim == dim})
    if dim < 2 or kinds != [_SIMPLEX[dim]]:
        raise DinoedError(
            f"{path} has {', '.join(kinds) or 'no'} cells; only first-order triangles or tetrahedra are supported. "
            "In Gmsh, put the surface or volume in a physical group too."
        )
    cells, zones = _groups(raw, dim, tags, path)
    facet_source = _load(facet_path) if facet_path else raw
    if facet_source.points.shape != raw.points.shape or not np.array_equal(facet_source.points, raw.points, True):
        raise DinoedError(f"{facet_path} does not have the points of {path}.")
    facets, boundaries = _groups(facet_source, dim - 1, tags, facet_path or path)

    # Gmsh 2 repeats a cell for each group it is in, and may keep points that no cell uses.
    _, first, same = np.unique(np.sort(cells, axis=1), axis=0, return_index=True, return_inverse=True)
    cells, same = cells[np.sort(first)], np.argsort(np.argsort(first))[same.ravel()]
    if cells.min() < 0 or max(cells.max(), facets.max(initial=0)) >= len(raw.points):
        raise DinoedError(f"{path} has a cell that refers to a missing point.")
    used = np.unique(cells)
    number = np.full(len(raw.points), -1)
    number[used] = np.arange(len(used))
    points = np.asarray(raw.points[used], dtype=float)
    if not np.isfinite(points).all():
        raise DinoedError(f"{path} has a coordinate that is not finite.")
    if points.shape[1] > dim and np.ptp(points[:, 2]) > 1e-9 * np.ptp(points, axis=0).max():
        raise DinoedError(
            f"{path} is a surface that is not flat in z. Project it onto the x–y plane, or mesh a volume."
        )
    facets = number[facets]
    mesh = Mesh(
        points[:, :dim],
        number[cells],
        {name: facets[members][(facets[members] >= 0).all(axis=1)] for name, members in boundaries.items()},
        {name: np.unique(same[members]) for name, members in zones.items()},
    )
    for cell in np.flatnonzero(mesh.volumes <= 1e-12 * np.abs(mesh.edges).max(axis=(1, 2)) ** dim):
        raise DinoedError(f"{path}: cell {cell} near {mesh.centres[cell].tolist()} has no area or volume. Remesh.")
    links = np.ones(mesh.cells.size), (np.repeat(mesh.cells[:, 0], dim + 1), mesh.cells.ravel())
    if (pieces := connected_components(sparse.csr_array(links, shape=(len(used),) * 2), directed=False)[0]) > 1:
        raise DinoedError(f"{path} is in {pieces} separate pieces. Merge coincident points, or mesh one piece.")
    return mesh
