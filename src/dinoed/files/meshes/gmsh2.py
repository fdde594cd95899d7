"""Nodes and elements of MSH 2, which repeats an element for each physical group that it is in."""

from collections import defaultdict

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.files.meshes.gmsh_sections import ELEMENT, PARTITION, Sections, element_type
from dinoed.files.meshes.raw import GEOMETRICAL, PHYSICAL, Block


def read_nodes(sections: Sections) -> list[tuple[Indices, Array]]:
    """Runs of node tags with their coordinates."""
    runs = []
    for count, numbers in sections.counted("Nodes"):
        tags, points = numbers.table(count, ("int", 1), ("real", 3))
        runs.append((tags.ravel(), points))
    for count, numbers in sections.counted("ParametricNodes"):
        for _ in range(count):
            tags, points, entity = numbers.table(1, ("int", 1), ("real", 3), ("int", 2))
            dim = int(entity[0, 0])
            numbers.many("real", dim if dim < 3 else 0)
            runs.append((tags.ravel(), points))
    return runs


def read_elements(sections: Sections) -> list[Block]:
    """Blocks whose nodes are still tags."""
    blocks = []
    for count, numbers in sections.counted("Elements"):
        values = numbers.remaining_ints()
        for code, rows in _layout(values, count, binary=bool(sections.types)).items():
            shape, nodes = element_type(code)
            element, first_tag, tag_count = np.array(rows).T
            labels = {ELEMENT: element}
            for key, index in {PHYSICAL: 0, GEOMETRICAL: 1, PARTITION: 3}.items():
                if (tag_count > index).any():
                    labels[key] = np.where(tag_count > index, values.take(first_tag + index, mode="clip"), 0)
            blocks.append(Block(shape, values[(first_tag + tag_count)[:, None] + np.arange(nodes)], labels))
    return blocks


def _layout(values: Indices, count: int, binary: bool) -> dict[int, list[tuple[int, int, int]]]:
    """For each element type: every element's number, where its tags begin, and how many it has."""
    rows = defaultdict(list)
    numbers = values.data  # far quicker than an array to read one at a time
    position = left_in_run = 0
    for _ in range(count):
        if position + 3 > len(numbers):
            raise ValueError("$Elements holds fewer elements than it announces")
        if binary:
            if not left_in_run:
                code, left_in_run, tag_count = numbers[position : position + 3]
                position += 3
            left_in_run -= 1
            element = numbers[position]
            position += 1
        else:
            element, code, tag_count = numbers[position : position + 3]
            position += 3
        rows[code].append((element, position, tag_count))
        position += tag_count + element_type(code)[1]
    if position != len(numbers):
        raise ValueError("$Elements does not hold as many elements as it announces")
    return rows
