"""The groups of one dimension: which array holds them, their members by number and by name, and their faults."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from dinoed.arrays import Indices
from dinoed.errors import DinoedError
from dinoed.files.meshes.raw import PHYSICAL, Block, RawMesh
from dinoed.numerics.geometry.topology import simplex_keys

_MADE_OF = ("points", "lines", "faces", "volume cells")


@dataclass
class Groups:
    members: dict[str, Indices] = field(default_factory=dict)  # name or number → rows of the blocks, end to end
    faults: dict[str, str] = field(default_factory=dict)
    why_none: str | None = None
    digested: dict[str, Indices] = field(default_factory=dict)  # see Mesh.identity_groups


def array_names(blocks: list[Block]) -> list[str]:
    return list(dict.fromkeys(key for block in blocks for key in block.labels))


def find_groups(raw: RawMesh, blocks: list[Block], dim: int, tags: str | None) -> Groups:
    """The groups in `blocks`, which are the simplices of one dimension of `raw`."""
    arrays = [key for key in array_names(blocks) if "geometrical" not in key or key == tags]
    integers = [key for key in arrays if all(b.labels[key].dtype.kind in "iu" for b in blocks if key in b.labels)]
    groups = Groups(why_none=raw.why_no_groups)
    if tags not in arrays:
        tags = PHYSICAL if PHYSICAL in integers else integers[0] if len(integers) == 1 else None
    if tags is None and arrays:
        groups.why_none = f"it is not clear which cell data holds the groups. Set tags to one of: {', '.join(arrays)}."
        return groups
    numbered = _by_number(blocks, tags) if tags else {}
    groups.members = {str(number): rows for number, rows in numbered.items()}
    if PHYSICAL in arrays and tags != PHYSICAL:  # names always mean physical groups
        numbered = _by_number(blocks, PHYSICAL)
    _add_names(groups, raw, blocks, numbered, dim)
    groups.digested = _digested(raw, blocks, numbered, dim) if tags == PHYSICAL else groups.members
    return groups


def _digested(raw: RawMesh, blocks: list[Block], numbered: dict[int, Indices], dim: int) -> dict[str, Indices]:
    """The groups as meshio sees them.

    Signs count, a number has only the entities that list it first, and a name has only its last meaning.
    """
    first, signed = defaultdict(list), defaultdict(list)
    start = 0
    for block in blocks:
        rows = np.arange(start, start + len(block.nodes))
        start += len(rows)
        if block.listing:
            signed[block.listing.signed_number].append(rows)
            if block.listing.is_first:
                first[block.listing.signed_number].append(rows)
    by_number = by_name = numbered
    if signed:
        by_number = {number: np.concatenate(parts) for number, parts in first.items()}
        by_name = {number: np.concatenate(parts) for number, parts in signed.items()}
    last = {entry.name: entry for entry in raw.names}.values()
    named = {name: by_name[number] for name, its_dim, number in last if its_dim == dim and number in by_name}
    return {str(number): rows for number, rows in by_number.items()} | named


def _by_number(blocks: list[Block], key: str) -> dict[int, Indices]:
    rows, labels = [], []
    start = 0
    for block in blocks:
        if key in block.labels:
            values = block.labels[key]
            given = np.flatnonzero(np.isfinite(values))
            if values.dtype.kind == "f" and (values[given] % 1).any():
                raise DinoedError(f"the cell data {key!r} is not whole numbers. Set tags to an array of group numbers.")
            if key == PHYSICAL:  # a sign is only an orientation
                values = np.abs(values)
            rows.append(start + given)
            labels.append(values[given].astype(np.intp))
        start += len(block.nodes)
    order = np.argsort(np.concatenate(labels), kind="stable")
    numbers, first = np.unique(np.concatenate(labels)[order], return_index=True)
    return dict(zip(numbers.tolist(), np.split(np.concatenate(rows)[order], first[1:]), strict=False))


def _same_simplices(blocks: list[Block], some: Indices, others: Indices) -> bool:
    keys = simplex_keys(np.concatenate([block.nodes for block in blocks]))
    return not len(np.setxor1d(keys[some], keys[others]))


def _add_names(groups: Groups, raw: RawMesh, blocks: list[Block], numbered: dict[int, Indices], dim: int) -> None:
    numbers = defaultdict(list)
    for name, its_dim, number in raw.names:
        if its_dim == dim and number in numbered:
            numbers[name].append(number)
    for name, own in numbers.items():
        rows = np.unique(np.concatenate([numbered[number] for number in own]))
        if name in groups.members and not _same_simplices(blocks, groups.members[name], rows):
            groups.faults[name] = (
                f"it is both the name of group {own[0]} and the number of another. Rename group {own[0]}."
            )
        groups.members[name] = rows
    for name, its_dim, number in raw.names:
        if its_dim == dim and number not in numbered:
            fault = raw.why_no_groups or f"the file has no {_MADE_OF[dim]} in it. Check the entities that it lists."
            groups.faults |= {key: fault for key in (name, str(number)) if key not in groups.members}
    for name, its_dim, _ in raw.names:
        if its_dim != dim and 0 <= its_dim <= 3 and name not in groups.members:
            groups.faults.setdefault(name, f"it is a group of {_MADE_OF[its_dim]}, not of {_MADE_OF[dim]}.")
