"""Meshes that release 692dd61 read correctly keep its digests, on which users' samples and checkpoints depend."""

from pathlib import Path

import meshio
import pytest
from mesh_support import MESHES, box

from dinoed.arrays import digest
from dinoed.files.meshes import read_mesh


def identity(path, boundaries=(), zones=()):
    mesh = read_mesh(path)
    return digest(mesh.points, mesh.cells, *mesh.identity_groups(boundaries, zones))


@pytest.mark.parametrize(
    ("path", "boundaries", "zones", "released"),
    [
        (Path(__file__).parents[2] / "examples/aquifer/aquifer.msh", [], [], "de0e8676373ce710"),
        (MESHES / "plan.msh", [], [], "becbfb834504ab1a"),
        (MESHES / "ditch.msh", ["2024"], ["aquifer"], "81da173919f349bc"),
        (MESHES / "fields.msh", ["1"], ["east", "default"], "45276a7337be9c89"),
        (MESHES / "fields-binary.msh", ["1"], ["east"], "b8ecc0a874770c9e"),
        (MESHES / "fields-2.2.msh", ["canal"], ["aquifer"], "d642498872538ec8"),
        (MESHES / "fields-2.2-all.msh", ["0"], [], "c164cb1a900a6ce1"),
    ],
)
def test_gmsh_files(path, boundaries, zones, released):
    assert identity(path, boundaries, zones) == released


@pytest.mark.parametrize(("boundaries", "zones"), [(["canal"], []), (["2"], []), ([], ["aquifer"]), ([], ["11"])])
def test_a_problem_that_was_misread_gets_another_identity(boundaries, zones):
    assert identity(MESHES / "fields.msh", boundaries, zones) != identity(MESHES / "fields.msh")


@pytest.mark.parametrize(("dim", "released"), [(2, "56d55d0e9d86c047"), (3, "6d55760272c0fe41")])
def test_gmsh_files_from_meshio(tmp_path, dim, released):
    raw = box(dim, "gmsh:physical", "gmsh:geometrical")
    raw.field_data = {"west": [1, dim - 1]}
    meshio.gmsh.write(tmp_path / "m.msh", raw, "2.2")
    assert identity(tmp_path / "m.msh", ["west"]) == released


@pytest.mark.parametrize(("dim", "released"), [(2, "6c7867d68e69d281"), (3, "5f5cba1e8e10e240")])
def test_vtu_and_xdmf_files(tmp_path, dim, released):
    box(dim, "group").write(tmp_path / "m.vtu")
    assert identity(tmp_path / "m.vtu", ["1"]) == released
    for form in ("HDF", "XML", "Binary"):
        box(dim, "group").write(tmp_path / "m.xdmf", data_format=form)
        assert identity(tmp_path / "m.xdmf", ["1"]) == released
