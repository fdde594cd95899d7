"""XDMF files with one grid or several, as meshio, DOLFIN, DOLFINx and OpenGeoSys write them. meshio reads only one."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.files.meshes.raw import CORNERS, Block, GroupName, RawMesh, child, in_space, join, read_xml
from dinoed.files.opening import require_file

_SHAPES = {  # how XDMF's or meshio's name for a cell begins
    ("polyvertex", "vertex"): "point",
    ("polyline", "edge", "line"): "line",
    ("tri",): "triangle",
    ("quad",): "quadrilateral",
    ("tet",): "tetrahedron",
    ("pyramid",): "pyramid",
    ("wedge",): "prism",
    ("hex",): "hexahedron",
}
_KINDS = {"Float": "f", "Int": "i", "UInt": "u", "Char": "i", "UChar": "u"}


def read_xdmf(path: Path) -> RawMesh:
    file = _File(path)
    grids = list(_grids(child(file.root, "Domain")))
    if not grids:
        raise ValueError("it has no grid")
    pieces: list[tuple[Array, list[Block]]] = []  # grids on the same points make one piece
    for grid in grids:
        points = file.points(grid)
        blocks = next((blocks for known, blocks in pieces if np.array_equal(known, points)), None)
        if blocks is None:
            pieces.append((points, file.blocks(grid)))
        else:
            blocks += file.blocks(grid)
    names = [name for grid in grids for name in _names(grid)]
    return join([RawMesh(points, blocks, names) for points, blocks in pieces])


def _grids(parent: Element) -> Iterator[Element]:
    """The grids that hold cells; of a series in time, the first."""
    grids = parent.findall("Grid")
    for grid in grids[:1] if parent.get("CollectionType") == "Temporal" else grids:
        if grid.get("GridType") in ("Collection", "Tree"):
            yield from _grids(grid)
        else:
            yield grid


def _names(grid: Element) -> list[GroupName]:
    """meshio can keep Gmsh's names as <map key="name" dim="1">number</map>, inside the text of <Information>."""
    texts = [note.text for note in grid.findall("Information") if note.text and "<map" in note.text]
    entries = [entry for text in texts for entry in ElementTree.fromstring(text)]
    return [GroupName(entry.attrib["key"], int(entry.attrib["dim"]), int(entry.text or "")) for entry in entries]


def _shape(name: str) -> str:
    for beginnings, shape in _SHAPES.items():
        if name.lower().startswith(beginnings):
            return shape
    raise DinoedError(f"XDMF's topology {name} is not supported. Save an unstructured grid of triangles or tetrahedra.")


def _single_if_harmless(values: Array, width: int) -> Array:
    """XDMF's default is single precision, but DOLFIN leaves it at that for UTM coordinates, which need all digits."""
    single = values.astype(np.float32)
    if values.size and np.abs(single - values).max() > 1e-6 * np.ptp(values.reshape(-1, width), axis=0).max():
        return values
    return single


def _dimensions(item: Element) -> list[int]:
    return [int(size) for size in item.attrib["Dimensions"].split()]


def _slices(slab: str) -> tuple[slice, ...]:
    """From "starts:strides:counts:shape", which selects a part of an HDF5 array, such as one step of a series."""
    axes = zip(*(map(int, part.split()) for part in slab.split(":")[:3]), strict=True)
    return tuple(slice(start, start + stride * count, stride) for start, stride, count in axes)


class _File:
    def __init__(self, path: Path) -> None:
        self._folder = path.resolve().parent
        self.root = read_xml(path)

    def _followed(self, element: Element) -> Element:
        reference = element.get("Reference")
        if reference is None:
            return element
        target = (element.text or "") if reference == "XML" else reference
        return child(self.root, target.strip().replace("/Xdmf", ".", 1))

    def _part(self, grid: Element, tag: str) -> Element:
        """A grid's Topology or Geometry. One that it includes is the named grid's, or else the file's first."""
        own = grid.find(tag)
        if own is not None:
            return self._followed(own)
        pointers = " ".join(element.get("xpointer", "") for element in grid)
        named = re.search(r"""Grid\[@Name=["']([^"']*)""", pointers)
        sources = [other for other in self.root.iter("Grid") if named and other.get("Name") == named[1]]
        return self._followed(child(sources[0] if sources else self.root, f".//{tag}"))

    def points(self, grid: Element) -> Array:
        geometry = self._part(grid, "Geometry")
        kind = geometry.get("GeometryType") or geometry.get("Type") or "XYZ"
        if kind in ("X_Y", "X_Y_Z"):
            return in_space(np.column_stack([self._values(item).ravel() for item in geometry.findall("DataItem")]))
        if kind not in ("XY", "XYZ"):
            raise DinoedError(f"XDMF's geometry {kind} is not supported. Save an unstructured grid.")
        values = self._values(child(geometry, "DataItem"))
        return in_space(values if values.ndim == 2 else values.reshape(-1, len(kind)))

    def blocks(self, grid: Element) -> list[Block]:
        topology = self._part(grid, "Topology")
        kind = topology.get("TopologyType") or topology.attrib["Type"]
        shape = None if kind == "Mixed" else _shape(kind)
        nodes = self._values(child(topology, "DataItem")).astype(np.intp)
        if shape is None:
            from meshio.xdmf.common import translate_mixed_cells  # slow to import

            runs = [(_shape(run.type), run.data) for run in translate_mixed_cells(nodes.ravel())]
        elif nodes.ndim == 2:
            runs = [(shape, nodes)]
        else:
            runs = [(shape, nodes.reshape(-1, int(topology.get("NodesPerElement", CORNERS[shape]))))]
        labels = self._cell_data(grid)
        blocks = []
        start = 0
        for shape, cells in runs:
            blocks.append(Block(shape, cells, {key: row[start : start + len(cells)] for key, row in labels.items()}))
            start += len(cells)
        if any(len(row) != start for row in labels.values()):
            raise ValueError("an attribute does not have one value for each cell")
        return blocks

    def _cell_data(self, grid: Element) -> dict[str, Array]:
        arrays = {}
        for attribute in grid.findall("Attribute[@Center='Cell']"):
            item = child(attribute, "DataItem")
            values = self._values(item)
            is_untyped_text = item.get("Format") == "XML" and not {"DataType", "NumberType"} & set(item.attrib)
            if is_untyped_text and re.fullmatch(r"[-\d\s]+", item.text or ""):  # as DOLFIN and DOLFINx write tags
                values = np.fromstring(item.text or "", np.intp, sep=" ").reshape(values.shape)
            if values.size == len(values):
                arrays[attribute.attrib["Name"]] = values.ravel()
        return arrays

    def _values(self, item: Element) -> Array:
        item = self._followed(item)
        text = (item.text or "").strip()
        if item.get("Format") == "HDF":
            import h5py

            source, *slab = re.split(r"\|(?=[\d\s:]+$)", text)
            name, _, dataset = source.rpartition(":")
            with h5py.File(self._beside(name), "r") as file:
                if not slab:
                    return file[dataset][()]
                return file[dataset][_slices(slab[0])].reshape(_dimensions(item))
        shape = _dimensions(item)
        kind = _KINDS[item.get("DataType") or item.get("NumberType") or "Float"]
        dtype = np.dtype(kind + item.get("Precision", "4"))
        if item.get("Format") == "Binary":
            order = ">" if item.get("Endian") == "Big" else "="
            values = np.fromfile(self._beside(text), order + dtype.str[1:], offset=int(item.get("Seek", 0)))
        elif kind == "f" and "Precision" not in item.attrib:
            values = _single_if_harmless(np.fromstring(text, sep=" "), width=shape[-1] if len(shape) > 1 else 1)
        else:
            values = np.fromstring(text, dtype, sep=" ")
        return values.reshape(shape)

    def _beside(self, name: str) -> Path:
        """A data file. Some writers give the path from where they ran, not from the XDMF file."""
        places = [self._folder / name, self._folder / Path(name).name]
        return require_file(next((place for place in places if place.is_file()), places[0]), "data file")
