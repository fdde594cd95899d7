"""VTK's unstructured grids, in one piece or several, and the .pvtu files that list pieces.

meshio is not used here: it keeps only the last piece, and fails on arrays that have nothing to do with the mesh.
"""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.files.meshes.raw import MAX_MEGABYTES, Block, GroupName, RawMesh, child, in_space, join, read_xml
from dinoed.files.meshes.vtk_arrays import VtkFile
from dinoed.files.opening import require_file

_CODES = {  # VTK's cell types: linear, quadratic and Lagrange
    "point": (1, 2),
    "line": (3, 21, 35, 68),
    "triangle": (5, 22, 34, 69),
    "quadrilateral": (8, 9, 23, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 72),
    "prism": (13, 26, 32, 73),
    "pyramid": (14, 27),
}
_SHAPES = {code: shape for shape, codes in _CODES.items() for code in codes}
_POLYLINE, _POLYGON = 4, 7
_POLYGONS = {3: "triangle", 4: "quadrilateral"}
_AROUND = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}  # pixels and voxels list their corners row by row


def read_vtu(path: Path) -> RawMesh:
    for index in path.parent.glob("*.pvtu"):
        listed = re.findall(r'Source="([^"]*)"', index.read_text("utf-8", errors="replace"))
        if len(listed) > 1 and path.name in listed:
            raise DinoedError(f"it is only one of {len(listed)} pieces. Give {index.name}, which lists them all.")
    return _joined(_pieces(path))


def read_pvtu(path: Path) -> RawMesh:
    sources = [path.parent / piece.attrib["Source"] for piece in read_xml(path).iter("Piece")]
    return _joined([piece for source in sources for piece in _pieces(require_file(source, "piece", MAX_MEGABYTES))])


def _joined(pieces: list[RawMesh]) -> RawMesh:
    if not pieces:
        raise ValueError("it has no piece with cells")
    return join(pieces)


def _pieces(path: Path) -> list[RawMesh]:
    file = VtkFile(path)
    grid = child(file.root, "UnstructuredGrid")
    names = _names(file, grid)
    pieces = []
    for piece in grid.findall("Piece"):
        if int(piece.attrib["NumberOfCells"]):
            points = file.array(child(piece, "Points/DataArray")).reshape(int(piece.attrib["NumberOfPoints"]), -1)
            pieces.append(RawMesh(in_space(points), _blocks(file, piece), names))
    return pieces


def _scalars(file: VtkFile, parent: Element, path: str) -> dict[str, Array]:
    return {
        element.attrib["Name"]: file.array(element)
        for element in parent.findall(path)
        if element.attrib["type"].startswith(("Int", "UInt", "Float"))
        and int(element.get("NumberOfComponents") or 1) == 1
    }


def _names(file: VtkFile, grid: Element) -> list[GroupName]:
    """Field data of the form name → (number, dimension), which a conversion from Gmsh may leave."""
    arrays = _scalars(file, grid, "FieldData/DataArray")
    pairs = {name: values for name, values in arrays.items() if len(values) == 2 and values.dtype.kind in "iu"}
    return [GroupName(name, int(dim), int(number)) for name, (number, dim) in pairs.items()]


def _blocks(file: VtkFile, piece: Element) -> list[Block]:
    connectivity, ends, codes = (
        file.array(child(piece, f"Cells/DataArray[@Name='{name}']")).astype(np.intp)
        for name in ("connectivity", "offsets", "types")
    )
    ends = ends[: len(codes)]  # DOLFIN pads them when it compresses
    labels = {name: values for name, values in _scalars(file, piece, "CellData/DataArray").items() if len(values)}
    if any(len(values) != int(piece.attrib["NumberOfCells"]) for values in (ends, codes, *labels.values())):
        raise ValueError("an array does not have one value for each cell")
    sizes = np.diff(ends, prepend=0)
    blocks = []
    for code in np.unique(codes).tolist():
        for size in np.unique(sizes[codes == code]).tolist():
            rows = np.flatnonzero((codes == code) & (sizes == size))
            nodes = connectivity[(ends[rows] - size)[:, None] + np.arange(size)]
            blocks += _as_blocks(code, nodes, {name: values[rows] for name, values in labels.items()})
    return blocks


def _as_blocks(code: int, nodes: Indices, labels: dict[str, Array]) -> list[Block]:
    size = nodes.shape[1]
    if code == _POLYLINE:
        return [Block("line", nodes[:, start : start + 2], labels) for start in range(size - 1)]
    shape = _POLYGONS.get(size) if code == _POLYGON else _SHAPES.get(code)
    if shape is None:
        raise DinoedError(
            f"cells of VTK's type {code} with {size} points are not supported. In ParaView, apply Tetrahedralize."
        )
    return [Block(shape, nodes[:, _AROUND[code]] if code in _AROUND else nodes, labels)]
