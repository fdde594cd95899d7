"""Gmsh's MSH files, versions 2, 4.0 and 4.1.

meshio is not used here: it keeps one physical group per entity and one dimension per name, and refuses files that were
saved with SaveAll, SaveParametric or partitions.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.files.meshes import gmsh2, gmsh4
from dinoed.files.meshes.gmsh_sections import ELEMENT, JOIN_PARTITIONS, PARTITION, Numbers, Sections
from dinoed.files.meshes.raw import PHYSICAL, Block, GroupName, RawMesh

_ERASED = (
    "the mesh has no physical groups, since Mesh.SaveAll erases them in MSH 2. "
    "In Gmsh, turn it off, or set Mesh.MshFileVersion = 4.1."
)
_NONE_IN_MSH2 = (
    "the mesh has no physical groups. In Gmsh, define Physical Curves and Surfaces (and Volumes in 3D), "
    "and leave Mesh.SaveAll off, which erases them in MSH 2."
)


def read_gmsh(path: Path) -> RawMesh:
    sections = Sections(path)
    names = _names(sections)
    has_volumes = any(name.dim == 3 for name in names)
    why_no_groups = None
    if sections.version < 3:
        runs = gmsh2.read_nodes(sections)
        blocks = gmsh2.read_elements(sections)
        _require_all_partitions(path, blocks)
        if not any(np.any(block.labels.get(PHYSICAL, 0)) for block in blocks):
            why_no_groups = _ERASED if names else _NONE_IN_MSH2
    else:
        model = gmsh4.read_model(sections)
        runs = gmsh4.read_nodes(sections)
        blocks = gmsh4.read_elements(sections, model)
        has_volumes = any(dim == 3 for dim, _ in model.entities)
    if not runs:
        raise ValueError("it has no nodes; generate the mesh before saving it")
    tags = np.concatenate([tags for tags, _ in runs])
    points = np.concatenate([points for _, points in runs])
    rows = _Rows(tags)
    views = _element_data(sections)
    blocks = [replace(block, nodes=rows.of(block.nodes), labels=_labels(block, views)) for block in blocks]
    return RawMesh(points, blocks, names, why_no_groups, has_volumes)


def _require_all_partitions(path: Path, blocks: list[Block]) -> None:
    """MSH 2 does not say how many partitions there are, but Gmsh names the file of one after its number."""
    saved = [np.unique(block.labels[PARTITION]) for block in blocks if PARTITION in block.labels]
    numbers = {int(number) for row in saved for number in row if number > 0}
    if len(numbers) == 1 and path.stem.endswith(f"_{numbers.pop()}"):
        raise DinoedError(f"it holds only one of the mesh's partitions. {JOIN_PARTITIONS}")


class _Rows:
    """Finds tags in a list of them, which may have gaps and be in any order."""

    def __init__(self, tags: Indices) -> None:
        self._order = np.argsort(tags, kind="stable")
        self._sorted = tags[self._order]

    def of(self, tags: Indices) -> Indices:
        """The row of each tag, or -1."""
        at = np.searchsorted(self._sorted, tags, side="right") - 1
        return np.where(self._sorted[at] == tags, self._order[at], -1)


def _names(sections: Sections) -> list[GroupName]:
    names = []
    for body in sections.bodies["PhysicalNames"]:
        for line in filter(bytes.strip, body.strip().splitlines()[1:]):
            dim, number, name = line.split(maxsplit=2)
            names.append(GroupName(_unquoted(name), int(dim), abs(int(number))))
    return names


def _unquoted(name: bytes) -> str:
    name = name.strip().strip(b'"')
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252", errors="replace")


def _element_data(sections: Sections) -> dict[str, tuple[_Rows, Array]]:
    """The scalar views on elements, which `tags` may name."""
    views = {}
    for body in sections.bodies["ElementData"]:
        header = []
        for _ in ("strings", "reals", "integers"):
            count, body = body.split(b"\n", 1)
            *lines, body = body.split(b"\n", int(count))
            header.append(lines)
        strings, _, integers = header
        width, rows = int(integers[1]), int(integers[2])
        if strings and width == 1 and rows:
            elements, values = Numbers(body, sections.types).table(rows, ("int", 1), ("real", 1))
            views[_unquoted(strings[0])] = _Rows(elements.ravel()), values.ravel()
    return views


def _labels(block: Block, views: dict[str, tuple[_Rows, Array]]) -> dict[str, Array]:
    labels = dict(block.labels)
    elements = labels.pop(ELEMENT)
    labels.pop(PARTITION, None)
    for name, (rows, values) in views.items():
        found = rows.of(elements)
        if (found >= 0).any():
            labels[name] = np.where(found >= 0, values[found], np.nan)
    return labels
