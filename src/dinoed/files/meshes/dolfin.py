"""DOLFIN's old XML meshes, with the markers that are inside them or in files of their own."""

from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from dinoed.arrays import Indices
from dinoed.errors import DinoedError
from dinoed.files.meshes.raw import MAX_MEGABYTES, SIMPLEX, Block, RawMesh, child, read_xml
from dinoed.files.opening import require_file
from dinoed.numerics.geometry.topology import cell_facets

_AS_XDMF = "In DOLFIN, write the mesh and its markers with XDMFFile."
_NO_MARKERS = "the mesh has no groups. Name the XML file of a facet MeshFunction under facets."
_NUMBERED_FACETS = f"its facet markers refer to facet numbers, which only DOLFIN knows. {_AS_XDMF}"


def read_dolfin(path: Path, facet_path: Path | None = None) -> RawMesh:
    """Markers are also taken from the files that dolfin-convert writes beside the mesh."""
    root = read_xml(path)
    mesh = child(root, "mesh")
    shape = mesh.attrib["celltype"]
    if shape not in SIMPLEX[2:]:
        raise DinoedError(f"{shape} cells are not supported in DOLFIN's XML. {_AS_XDMF}")
    dim = SIMPLEX.index(shape)
    points = np.array([[float(vertex.get(axis, 0)) for axis in "xyz"] for vertex in _in_order(mesh, "vertices")])
    cells = _integers(_in_order(mesh, "cells"), *(f"v{corner}" for corner in range(dim + 1)))
    raw = RawMesh(points, [Block(shape, cells)], why_no_groups=_NO_MARKERS)

    zone_file, facet_file = (path.with_name(f"{path.stem}_{kind}_region.xml") for kind in ("physical", "facet"))
    files = [file for file in (zone_file, facet_path or facet_file) if file == facet_path or file.is_file()]
    for source in (mesh, *(read_xml(require_file(file, "marker file", MAX_MEGABYTES)) for file in files)):
        for collection in source.iter("mesh_value_collection"):
            raw.blocks.extend(_collected(collection, cells))
        for function in source.iterfind("mesh_function[entity]"):
            if int(function.attrib["dim"]) == dim:
                index, values = _integers(list(function), "index", "value").T
                raw.blocks.append(Block(shape, cells[index], {"markers": values}))
            elif int(function.attrib["dim"]) == dim - 1:
                raw = replace(raw, why_no_groups=_NUMBERED_FACETS)
    return raw


def _in_order(mesh: Element, tag: str) -> list[Element]:
    parent = child(mesh, tag)
    entries = sorted(parent, key=lambda entry: int(entry.attrib["index"]))
    if [int(entry.attrib["index"]) for entry in entries] != list(range(int(parent.attrib["size"]))):
        raise ValueError(f"some of its {tag} are missing")
    return entries


def _integers(entries: list[Element], *keys: str) -> Indices:
    """The largest unsigned number, which stands for "unmarked", becomes -1."""
    rows = [[int(entry.attrib[key]) % 2**64 for key in keys] for entry in entries]
    return np.array(rows, dtype=np.uint64).astype(np.intp).reshape(-1, len(keys))


def _collected(collection: Element, cells: Indices) -> list[Block]:
    """A facet goes by its cell and the vertex that it is opposite, with the cell's vertices in rising order."""
    corners = cells.shape[1]
    dim = int(collection.attrib["dim"])
    if dim < corners - 2:
        return []
    cell, vertex, values = _integers(list(collection), "cell_index", "local_entity", "value").T
    nodes = cells[cell] if dim == corners - 1 else cell_facets(np.sort(cells, axis=1))[cell * corners + vertex]
    return [Block(SIMPLEX[dim], nodes, {"markers": values})]
