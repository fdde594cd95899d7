"""What every format is read into: points and blocks of labelled cells, as the file has them."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
from scipy.spatial import KDTree

from dinoed.arrays import Array, Indices
from dinoed.files.opening import read_text
from dinoed.numerics.geometry.topology import components

MAX_MEGABYTES = 500
PHYSICAL = "gmsh:physical"
GEOMETRICAL = "gmsh:geometrical"
DIMENSION = {"point": 0, "line": 1, "triangle": 2, "quadrilateral": 2}
DIMENSION |= {"tetrahedron": 3, "pyramid": 3, "prism": 3, "hexahedron": 3}
CORNERS = {"point": 1, "line": 2, "triangle": 3, "quadrilateral": 4}
CORNERS |= {"tetrahedron": 4, "pyramid": 5, "prism": 6, "hexahedron": 8}
SIMPLEX = ("point", "line", "triangle", "tetrahedron")  # by dimension
_BOOKKEEPING = ("vtk", "bulk_", "GlobalCellIds", "GlobalElementId")  # how programs relate a part to the whole


class Listing(NamedTuple):
    """How an entity of MSH 4 lists the group that a block stands for."""

    signed_number: int
    is_first: bool


@dataclass(frozen=True)
class Block:
    """Cells of one shape. A cell that is in several groups may appear once for each."""

    shape: str
    nodes: Indices  # (cells, nodes): rows of the points, corners first
    labels: dict[str, Array] = field(default_factory=dict)  # name of an array → one value per cell
    listing: Listing | None = None

    @property
    def dim(self) -> int:
        return DIMENSION[self.shape]

    def without_bookkeeping(self) -> "Block":
        return replace(self, labels={key: row for key, row in self.labels.items() if not key.startswith(_BOOKKEEPING)})


class GroupName(NamedTuple):
    name: str
    dim: int
    number: int


@dataclass(frozen=True)
class RawMesh:
    points: Array  # (n, 3)
    blocks: list[Block]
    names: list[GroupName] = field(default_factory=list)
    why_no_groups: str | None = None  # where the format knows the cause and the remedy
    has_volumes: bool = False  # the geometry has, whether or not their cells were saved

    def __post_init__(self) -> None:
        for block in self.blocks:
            if block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < len(self.points):
                raise ValueError("a cell refers to a missing point")
            if block.nodes.shape[1] < CORNERS[block.shape]:
                raise ValueError(f"a {block.shape} has only {block.nodes.shape[1]} points")
            if any(len(values) != len(block.nodes) for values in block.labels.values()):
                raise ValueError("an array of cell data does not have one value for each cell")

    def of_dimension(self, dim: int) -> list[Block]:
        return [block for block in self.blocks if block.dim == dim and len(block.nodes)]

    @property
    def dim(self) -> int:
        return max((block.dim for block in self.blocks if len(block.nodes)), default=0)


def in_space(points: Array) -> Array:
    """Points with three coordinates."""
    return np.pad(np.asarray(points, dtype=float), ((0, 0), (0, 3 - points.shape[1])))


def renumbered(blocks: list[Block], number: Indices) -> list[Block]:
    return [replace(block, nodes=number[block.nodes]) for block in blocks]


def join(pieces: list[RawMesh]) -> RawMesh:
    """One mesh from the pieces of a parallel run, which each repeat the points that they share."""
    if len(pieces) == 1:
        return pieces[0]
    points = np.concatenate([piece.points for piece in pieces])
    owner = np.repeat(np.arange(len(pieces)), [len(piece.points) for piece in pieces])
    pairs = KDTree(points).query_pairs(1e-9 * np.ptp(points, axis=0).max(), output_type="ndarray")
    shared = pairs[owner[pairs[:, 0]] != owner[pairs[:, 1]]]
    place = components(len(points), shared)
    first_there = np.unique(place, return_index=True)[1][place]
    blocks = []
    for index, piece in enumerate(pieces):
        blocks += [block.without_bookkeeping() for block in renumbered(piece.blocks, first_there[owner == index])]
    return RawMesh(points, blocks, [name for piece in pieces for name in piece.names])


def read_xml(path: Path) -> ElementTree.Element:
    try:
        return ElementTree.parse(path).getroot()
    except (ElementTree.ParseError, ValueError):  # an editor may have changed the encoding, or added a blank line
        return ElementTree.fromstring(read_text(path)[0].strip())


def child(element: ElementTree.Element, path: str) -> ElementTree.Element:
    found = element.find(path)
    if found is None:
        raise ValueError(f"<{element.tag}> has no {path}")
    return found
