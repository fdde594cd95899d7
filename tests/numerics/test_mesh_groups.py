"""Asking a mesh for its groups."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from mesh_support import MESHES, in_space, written

from dinoed.errors import DinoedError
from dinoed.files.meshes import read_mesh
from dinoed.numerics.geometry.mesh import unit_mesh


def test_groups_by_name_and_number():
    west = np.array([[0, 2]])
    mesh = replace(unit_mesh(2, 1), boundaries={"1": west, "west": west}, zones={"7": np.array([1])})
    assert mesh.boundary(1).tolist() == mesh.boundary("west").tolist() == [[0, 2]]
    assert mesh.zone(7).tolist() == [1]
    with pytest.raises(DinoedError, match=r"no boundary group 'wset'; it has: 1, west\. Did you mean west"):
        mesh.boundary("wset")


def test_a_mesh_without_groups_says_so():
    with pytest.raises(DinoedError, match="no physical groups"):
        unit_mesh(2, 1).zone("clay")


@pytest.mark.parametrize(
    ("file", "name", "message"),
    [
        ("plan", "canal", "no physical groups"),
        ("fields-2.2-all", "canal", "SaveAll erases"),
        ("fields-2.2-all", 99, "SaveAll erases"),
        ("ditch", "ditch", "'ditch'.* its lines are not part of the mesh, at x = 250, y = 100 to 500.*In Surface"),
        ("ditch", 2, r"\d of its \d lines are not part of the mesh"),
        ("ditch", 4, "both the name of group 3 and the number of another"),
        ("ditch", "spring", "a group of points, not of lines"),
        ("ditch", "aquifer", "a group of faces, not of lines"),
        ("fault", "fault", "its faces are not part of the mesh.*In Volume"),
    ],
)
def test_groups_that_cannot_be_used(file, name, message):
    mesh = read_mesh(MESHES / f"{file}.msh")
    with pytest.raises(DinoedError, match=message):
        mesh.boundary(name)


def test_broken_groups_leave_the_others_usable():
    mesh = read_mesh(MESHES / "ditch.msh")
    assert set(mesh.points[mesh.boundary(3), 0].ravel()) == {1000}
    assert set(mesh.points[mesh.boundary(2024), 0].ravel()) == {0}
    assert not mesh.warnings


def test_a_line_between_points_of_the_mesh_must_be_an_edge(tmp_path):
    square = unit_mesh(2, 1)
    cells = [("triangle", square.cells), ("line", [[0, 3], [1, 2]])]
    mesh = read_mesh(written(tmp_path / "m.vtu", square.points, cells, cell_data={"group": [[9, 9], [1, 2]]}))
    assert mesh.boundary(1).tolist() == [[0, 3]]
    with pytest.raises(DinoedError, match="not part of the mesh"):
        mesh.boundary(2)


def msh(version, points, tags, entities, names):
    """The text of a file. An entity is its dimension, its elements and its signed groups."""
    lines = ["$MeshFormat", f"{version} 0 8", "$EndMeshFormat", "$PhysicalNames", len(names)]
    lines += [f'{dim} {number} "{name}"' for (dim, number), name in names.items()] + ["$EndPhysicalNames"]
    code = {1: 1, 2: 2, 3: 4}
    if version == 2.2:
        rows = [
            [code[dim], 2, abs(group), tag, *tags[element]]
            for tag, (dim, elements, groups) in enumerate(entities, 1)
            for element in elements
            for group in groups or [0]
        ]
        lines += ["$Nodes", len(tags), *([tag, *point] for tag, point in zip(tags, points, strict=True)), "$EndNodes"]
        lines += ["$Elements", len(rows), *([number, *row] for number, row in enumerate(rows, 1))]
    else:
        lines += ["$Entities", np.bincount([dim for dim, _, _ in entities], minlength=4)]
        lines += [[tag, *[0] * 6, len(groups), *groups, 0] for tag, (_, _, groups) in enumerate(entities, 1)]
        lines += ["$EndEntities", "$Nodes", [1, len(tags), min(tags), max(tags)], [2, 1, 0, len(tags)], *tags, *points]
        count = sum(len(elements) for _, elements, _ in entities)
        lines += ["$EndNodes", "$Elements", [len(entities), count, 1, count]]
        numbers = itertools.count(1)
        for tag, (dim, elements, _) in enumerate(entities, 1):
            lines += [[dim, tag, code[dim], len(elements)], *([next(numbers), *tags[row]] for row in elements)]
    return "\n".join(" ".join(map(str, line)) if np.ndim(line) else str(line) for line in [*lines, "$EndElements\n"])


def as_sets(simplices):
    return sorted(map(sorted, np.asarray(simplices).tolist()))


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("seed", range(15))
def test_random_groups_have_their_true_members(tmp_path, version, dim, seed):
    """Random signs, shared and repeated members, names that are numbers or stand twice, and scattered node tags."""
    rng = np.random.default_rng(seed)
    truth = unit_mesh(dim, 2)
    entities = [
        (its_dim, part, rng.choice([-4, -3, -2, -1, 1, 2, 3, 4], rng.integers(4), replace=False).tolist())
        for its_dim, simplices in ((dim - 1, truth.outline), (dim, truth.cells))
        for part in np.array_split(rng.permutation(simplices), 4)
    ]
    pool = ["river", "old canal", "Süd", "1", "2", "77"]
    names = {
        (its_dim, number): name
        for its_dim in (dim - 1, dim)
        for number, name in enumerate(rng.choice(pool, 3, replace=False).tolist(), 1)
    }
    tags = 1 + rng.choice(10**9, len(truth.points), replace=False)
    (tmp_path / "m.msh").write_text(msh(version, in_space(truth.points), tags, entities, names), "utf-8")
    mesh = read_mesh(tmp_path / "m.msh")
    np.testing.assert_array_equal(mesh.points, truth.points)
    assert as_sets(mesh.cells) == as_sets(truth.cells)

    def members(its_dim, number):
        return as_sets(
            [row for d, rows, groups in entities if d == its_dim and number in np.abs(groups) for row in rows]
        )

    for its_dim, read in ((dim - 1, mesh.boundary), (dim, lambda name: mesh.cells[mesh.zone(name)])):
        for word in [*pool, "3", "4"]:
            meant = [number for number in range(1, 5) if word in (str(number), names.get((its_dim, number)))]
            meanings = [members(its_dim, number) for number in meant if members(its_dim, number)]
            if meanings and meanings[0] == meanings[-1]:
                assert as_sets(read(word)) == meanings[0]
            else:
                with pytest.raises(DinoedError, match="both the name" if meanings else repr(word)):
                    read(word)
