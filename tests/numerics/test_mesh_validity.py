"""Broken geometry is refused with its place, and sound geometry never is."""

import numpy as np
import pytest
from scipy.spatial import Delaunay

from dinoed.errors import DinoedError
from dinoed.numerics.geometry.mesh import Mesh, unit_mesh
from dinoed.numerics.geometry.topology import simplex_keys
from dinoed.numerics.geometry.validity import check_mesh

UTM = np.array([512_000.0, 4_180_000.0, 1500.0])
both_dimensions = pytest.mark.parametrize("dim", [2, 3])


def two_boxes(dim, cells, shift, size=1.0, merge=False):
    first, second = unit_mesh(dim, 2), unit_mesh(dim, cells)
    points = np.concatenate([first.points, size * second.points + shift[:dim]])
    cells = np.concatenate([first.cells, second.cells + len(first.points)])
    if merge:
        points, same = np.unique(points, axis=0, return_inverse=True)
        cells = same[cells]
    return Mesh(points, cells)


@both_dimensions
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((2, [1, 0, 0]), r"crack at x = 1, y = 0 to 1.*coincident points"),
        ((4, [1, 0, 0], 1, True), r"crack at x = 1, .*hanging"),
        ((3, [1, 0.1, 0.1]), r"crack at x = 1, .*non-matching"),
        ((3, [0.3, 0.3, 0.3], 0.1), r"on top of each other at x = 0.3 to 0.4"),
        ((3, [0.7, 0.1, 0.1]), "on top of each other"),
        ((2, [0, 0, 0]), "on top of each other"),
        ((3, [0, 0, 0], 1, True), "on top of each other"),
        ((2, [1, 1, 0], 1, True), "joined only by points or edges, at x = 1, y = 1"),
        ((1, [3, 0, 0]), "2 separate pieces; the smallest is at x = 3 to 4"),
    ],
)
def test_parts_that_do_not_meet(dim, arguments, message):
    with pytest.raises(DinoedError, match=message):
        check_mesh(two_boxes(dim, *arguments))


@both_dimensions
def test_a_folded_and_a_flat_cell(dim):
    mesh = unit_mesh(dim, 4)
    middle = len(mesh.points) // 2
    mesh.points[middle, 0] += 0.3
    with pytest.raises(DinoedError, match="folded"):
        check_mesh(mesh)
    mesh.points[middle] = mesh.points[middle + 1]
    with pytest.raises(DinoedError, match="no area or volume"):
        check_mesh(Mesh(mesh.points, mesh.cells))


def slit(dim, width):
    """The unit box, cut at x = 0.5 from y = 0 to y = 0.5."""
    mesh = unit_mesh(dim, 4)
    on_cut = (mesh.points[:, 0] == 0.5) & (mesh.points[:, 1] < 0.5)
    moved = on_cut[mesh.cells] & (mesh.centres[:, :1] > 0.5)
    points = np.concatenate([mesh.points, mesh.points + width * np.eye(dim)[0]])
    return Mesh(points, mesh.cells + moved * len(mesh.points))


@both_dimensions
def test_a_slit_is_a_crack_a_warning_or_a_notch_by_its_width(dim):
    closed = slit(dim, 0)
    with pytest.raises(DinoedError, match=r"crack at x = 512500, y = 4180000 to 4180500"):
        check_mesh(Mesh(1000 * closed.points + UTM[:dim], closed.cells))
    assert "acts as a wall" in check_mesh(slit(dim, 1e-4))[0]
    assert check_mesh(slit(dim, 0.1)) == []


@both_dimensions
@pytest.mark.parametrize("seed", range(8))
def test_sound_meshes_pass(dim, seed):
    """Random cells with slivers, and a box with a hole; thin, tilted, far from the origin and in either orientation."""
    rng = np.random.default_rng(seed)
    points = rng.random((150, dim))
    grid = unit_mesh(dim, 5)
    holed = Mesh(grid.points, grid.cells[np.abs(grid.centres - 0.5).max(axis=1) > 0.1])
    stretch = np.diag([1000.0] * (dim - 1) + [10.0 ** -(seed % 4 - 2)])
    stretch[0, -1] = 20 * (seed % 2)
    for mesh in (Mesh(points, Delaunay(points).simplices), holed):
        warnings = check_mesh(Mesh(mesh.points @ stretch + UTM[:dim], rng.permuted(mesh.cells, axis=1)))
        assert warnings == []


def test_keys_do_not_overflow():
    rows = np.array([[0, 1, 2, 2**32 - 1], [1, 1, 2, 2**32 - 1], [2**32 - 1, 2, 1, 0]])
    first, other, same = simplex_keys(rows)
    assert first == same != other
