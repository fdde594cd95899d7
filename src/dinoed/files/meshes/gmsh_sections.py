"""The sections of a Gmsh file, and the numbers in them, whether it is text or binary."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.files.opening import read_text

_NODE_COUNTS = {  # shape → Gmsh's element type → its nodes, up to order 5
    "point": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quadrilateral": {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20},
    "tetrahedron": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 137: 16},
    "hexahedron": {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 99: 32, 100: 44, 101: 56},
    "prism": {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 106: 126, 111: 24, 112: 33, 113: 42},
    "pyramid": {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 120: 91, 125: 21, 126: 29, 127: 37},
}
_ELEMENTS = {code: (shape, nodes) for shape, codes in _NODE_COUNTS.items() for code, nodes in codes.items()}
ELEMENT = "element"  # labels that are used only while reading
PARTITION = "partition"
JOIN_PARTITIONS = "In Gmsh, set Mesh.PartitionSplitMeshFiles = 0."
_OPENING = re.compile(rb"\$(\w+)[ \t\r]*\n")
_VERSIONS = "In Gmsh, save it with Mesh.MshFileVersion = 4.1."


def element_type(code: int) -> tuple[str, int]:
    """The shape and the number of nodes."""
    if code not in _ELEMENTS:
        raise DinoedError(f"Gmsh's element type {code} is not supported. Mesh with Mesh.ElementOrder = 1.")
    return _ELEMENTS[code]


class Numbers:
    """Reads a section from front to back. A kind is "int", "size" or "real"; in text they are all alike."""

    def __init__(self, body: bytes, types: dict[str, str] | None) -> None:
        self._types = types
        self._data = np.frombuffer(body, np.uint8) if types else np.fromstring(body, sep=" ")
        self._position = 0

    def _take(self, count: int) -> Array:
        if not 0 <= count <= len(self._data) - self._position:
            raise ValueError("a section holds fewer numbers than it announces")
        self._position += count
        return self._data[self._position - count : self._position]

    def table(self, rows: int, *columns: tuple[str, int]) -> list[Array]:
        """Rows made of columns (kind, width). Returns one array (rows, width) per column."""
        widths = [width * (np.dtype(self._types[kind]).itemsize if self._types else 1) for kind, width in columns]
        whole = self._take(rows * sum(widths)).reshape(rows, sum(widths))
        parts = []
        for (kind, _), end, width in zip(columns, np.cumsum(widths), widths, strict=True):
            part = whole[:, end - width : end]
            if self._types:
                part = np.ascontiguousarray(part).view(self._types[kind])
            parts.append(part.astype(float if kind == "real" else np.intp))
        return parts

    def many(self, kind: str, count: int) -> Array:
        return self.table(1, (kind, count))[0][0]

    def one(self, kind: str) -> int:
        return int(self.many(kind, 1)[0])

    def counted_ints(self) -> list[int]:
        """A count, and then that many integers."""
        return self.many("int", self.one("size")).tolist()

    def remaining_ints(self) -> Indices:
        return self.many("int", (len(self._data) - self._position) // (4 if self._types else 1))


class Sections:
    def __init__(self, path: Path) -> None:
        self.bodies = _split(_plain_bytes(path))
        if "NOD" in self.bodies:
            raise DinoedError(f"MSH version 1 is not supported. {_VERSIONS}")
        if "MeshFormat" not in self.bodies:
            raise ValueError("it does not begin with $MeshFormat")
        header, _, one = self.bodies["MeshFormat"][0].lstrip().partition(b"\n")
        version, binary, size = header.split()
        self.version = float(version)
        if not (2 <= self.version < 3 or self.version in (4.0, 4.1)):
            raise DinoedError(f"MSH version {self.version:g} is not supported. {_VERSIONS}")
        order = ">" if one.startswith(b"\0") else "<"
        types = {"int": f"{order}i4", "size": f"{order}u{int(size)}", "real": f"{order}f8"}
        self.types = types if int(binary) else None

    def numbers(self, name: str) -> list[Numbers]:
        return [Numbers(body, self.types) for body in self.bodies[name]]

    def counted(self, name: str) -> list[tuple[int, Numbers]]:
        """Sections that open with a count, which is text even in a binary file."""
        parts = [body.lstrip().partition(b"\n") for body in self.bodies[name]]
        return [(int(count), Numbers(rest, self.types)) for count, _, rest in parts]


def _plain_bytes(path: Path) -> bytes:
    """A file that an editor saved in another encoding is converted."""
    data = path.read_bytes()
    if data.startswith((b"$MeshFormat\n", b"$MeshFormat\r\n")):
        return data
    return re.sub("\r\n?", "\n", read_text(path)[0]).encode()


def _split(data: bytes) -> defaultdict[str, list[bytes]]:
    bodies = defaultdict(list)
    position = 0
    while opening := _OPENING.search(data, position):
        name = opening[1].decode()
        closing = b"$ENDNOD" if name == "NOD" else b"$ENDELM" if name == "ELM" else b"$End" + opening[1]
        end = data.find(closing, opening.end())
        if end < 0:
            raise ValueError(f"it is cut short in ${name}")
        bodies[name].append(data[opening.end() : end])
        position = end + len(closing)
    return bodies
