"""Nodes and elements of MSH 4.0 and 4.1, where physical groups belong to the entities that hold the elements."""

from typing import NamedTuple

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.files.meshes.gmsh_sections import ELEMENT, JOIN_PARTITIONS, Numbers, Sections, element_type
from dinoed.files.meshes.raw import GEOMETRICAL, PHYSICAL, Block, Listing


class Entity(NamedTuple):
    groups: list[int]  # a minus sign is only an orientation
    partitions: list[int]


class Model(NamedTuple):
    entities: dict[tuple[int, int], Entity]  # by dimension and tag
    partitions: int


def read_model(sections: Sections) -> Model:
    entities: dict[tuple[int, int], Entity] = {}
    partitions = 0
    for numbers in sections.numbers("Entities"):
        entities |= _entities(numbers, sections.version, partitioned=False)
    for numbers in sections.numbers("PartitionedEntities"):
        partitions = numbers.one("size")
        numbers.many("int", 2 * numbers.one("size"))  # ghost entities
        entities |= _entities(numbers, sections.version, partitioned=True)
    return Model(entities, partitions)


def _entities(numbers: Numbers, version: float, partitioned: bool) -> dict[tuple[int, int], Entity]:
    entities = {}
    for dim, count in enumerate(numbers.many("size", 4)):
        for _ in range(count):
            tag = numbers.one("int")
            parent_dim = numbers.many("int", 2)[0] if partitioned else dim
            partitions = numbers.counted_ints() if partitioned else []
            numbers.many("real", 3 if dim == 0 and version > 4 else 6)  # its place, or the box around it
            groups = numbers.counted_ints()
            if dim:
                numbers.counted_ints()  # the entities that bound it
            is_seam = parent_dim != dim  # between two partitions; it carries the groups of what it cuts through
            entities[dim, tag] = Entity([] if is_seam else groups, partitions)
    return entities


def _block_count(numbers: Numbers, version: float) -> int:
    return int(numbers.many("size", 4 if version > 4 else 2)[0])


def _block_header(numbers: Numbers, version: float) -> tuple[int, int, int, int]:
    """The entity's dimension and tag, the kind of what follows, and how many."""
    first, second, kind = numbers.many("int", 3).tolist()
    dim, tag = (first, second) if version > 4 else (second, first)
    return dim, tag, kind, numbers.one("size")


def read_nodes(sections: Sections) -> list[tuple[Indices, Array]]:
    """Runs of node tags with their coordinates."""
    runs = []
    for numbers in sections.numbers("Nodes"):
        for _ in range(_block_count(numbers, sections.version)):
            dim, _, parametric, count = _block_header(numbers, sections.version)
            coordinates = ("real", 3 + dim if parametric else 3)
            if sections.version > 4:
                tags = numbers.many("size", count)
                (points,) = numbers.table(count, coordinates)
            else:
                tags, points = numbers.table(count, ("int", 1), coordinates)
            runs.append((tags.ravel(), points[:, :3]))
    return runs


def read_elements(sections: Sections, model: Model) -> list[Block]:
    """Blocks whose nodes are still tags. An entity gives one for each group that it is in."""
    blocks = []
    saved_partitions = set()
    kind = "size" if sections.version > 4 else "int"
    for numbers in sections.numbers("Elements"):
        for _ in range(_block_count(numbers, sections.version)):
            dim, tag, code, count = _block_header(numbers, sections.version)
            shape, width = element_type(code)
            elements, nodes = numbers.table(count, (kind, 1), (kind, width))
            entity = model.entities.get((dim, tag), Entity([], []))
            if len(entity.partitions) == 1:
                saved_partitions.update(entity.partitions)
            labels = {ELEMENT: elements.ravel(), GEOMETRICAL: np.full(count, tag)}
            for position, group in enumerate(entity.groups):
                listing = Listing(group, is_first=position == 0)
                blocks.append(Block(shape, nodes, labels | {PHYSICAL: np.full(count, group)}, listing))
            if not entity.groups:
                blocks.append(Block(shape, nodes, labels))
    if len(saved_partitions) == 1 < model.partitions:
        raise DinoedError(f"it holds only one of {model.partitions} partitions. {JOIN_PARTITIONS}")
    return blocks
