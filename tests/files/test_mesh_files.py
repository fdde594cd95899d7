"""Mesh files as Gmsh, VTK, DOLFIN and meshio write them, against the geometry that was drawn."""

import shutil

import h5py
import meshio
import numpy as np
import pytest
from mesh_support import MESHES, box, measure, west_facets, written

from dinoed.errors import DinoedError
from dinoed.files.meshes import read_mesh
from dinoed.numerics.geometry.mesh import unit_mesh

FIELDS = [
    *(f"fields{form}.msh" for form in ("", "-binary", "-4.0", "-all", "-parametric", "-order2", "-quads")),
    *(f"fields{form}.msh" for form in ("-partitioned", "-2.2", "-2.2-binary", "-2.2-parametric")),
    *(f"blocks{form}.msh" for form in ("", "-2.2", "-hexes")),
    *(f"vtk-{form}.vtu" for form in ("default", "raw", "raw-zlib", "inline-lzma", "pieces")),
    *("vtk-parallel.pvtu", "dolfin.xdmf", "dolfin.xml", "dolfin3d.xml"),
]


@pytest.mark.parametrize("name", FIELDS)
def test_every_export_gives_the_site_that_was_drawn(name):
    mesh = read_mesh(MESHES / name)
    depth = 10 if mesh.dim == 3 else 1
    assert mesh.volumes.sum() == pytest.approx(600_000 * depth)
    assert measure(mesh, mesh.outline) == pytest.approx(3200 * depth + 1_200_000 * (mesh.dim == 3))
    assert set(mesh.points[mesh.boundary(2), 0].ravel()) == {0, 1000}
    assert measure(mesh, mesh.boundary(2)) == pytest.approx(1200 * depth)
    np.testing.assert_array_equal(mesh.zone(11), np.flatnonzero(mesh.centres[:, 0] > 500))
    if name.endswith(".msh"):
        np.testing.assert_array_equal(mesh.boundary("canal"), mesh.boundary(2))
        np.testing.assert_array_equal(mesh.zone("east"), mesh.zone(11))
        assert measure(mesh, mesh.boundary("east")) == pytest.approx(600 * depth)
        assert len(mesh.zone("aquifer")) == len(mesh.zone(10)) == len(mesh.cells)


def test_the_output_of_opengeosys_gives_the_mesh_that_went_in():
    mesh = read_mesh(MESHES / "ogs_fields.xdmf")
    assert (len(mesh.cells), mesh.volumes.sum()) == (24, pytest.approx(600_000))
    np.testing.assert_array_equal(mesh.zone(11), np.flatnonzero(mesh.centres[:, 0] > 500))


@pytest.mark.parametrize(
    ("name", "note"),
    [("fields-quads", "quadrilateral was split"), ("fields-order2", "corners"), ("fault", "pyramid was split")],
)
def test_what_was_changed_is_noted(name, note):
    (warning,) = read_mesh(MESHES / f"{name}.msh").warnings
    assert note in warning
    assert not read_mesh(MESHES / "fields.msh").warnings


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("fields-split_1.msh", "one of 2 partitions.*PartitionSplitMeshFiles"),
        ("vtk-parallel_0.vtu", "one of 2 pieces.*vtk-parallel.pvtu"),
        ("vtk-lz4.vtu", "LZ4.*ZLib"),
        ("plan.geo", "Mesh it first"),
    ],
)
def test_files_that_cannot_be_used(name, message):
    with pytest.raises(DinoedError, match=message):
        read_mesh(MESHES / name)


@pytest.mark.parametrize(
    "name", ["fields.msh", "fields-binary.msh", "fields-2.2.msh", "vtk-raw.vtu", "vtk-default.vtu", "dolfin.xdmf"]
)
def test_a_file_cut_short_is_never_misread(tmp_path, name):
    data = (MESHES / name).read_bytes()
    for end in range(0, len(data) - 60, 37):
        (tmp_path / name).write_bytes(data[:end])
        with pytest.raises(DinoedError, match=name if end else "it is empty"):
            read_mesh(tmp_path / name)


@pytest.mark.parametrize("name", ["fields.msh", "dolfin.xdmf", "vtk-default.vtu", "vtk-inline-lzma.vtu"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_an_editor(tmp_path, name, encoding):
    (tmp_path / name).write_text("\n" + (MESHES / name).read_text(), encoding, newline="\r\n")
    np.testing.assert_array_equal(read_mesh(tmp_path / name).boundary(2), read_mesh(MESHES / name).boundary(2))


def test_cells_that_only_save_all_wrote_are_noted(tmp_path):
    text = (MESHES / "fields-all.msh").read_text()
    (tmp_path / "m.msh").write_text(text.replace(" 1 10 4 1 7 5 6", " 0 4 1 7 5 6"))
    assert "12 cells are in no physical group" in read_mesh(tmp_path / "m.msh").warnings[0]


def test_tags_choose_among_arrays(tmp_path):
    box(2, "material", "region").write(tmp_path / "m.vtu")
    with pytest.raises(DinoedError, match="Set tags to one of: material, region"):
        read_mesh(tmp_path / "m.vtu").boundary(1)
    with pytest.raises(DinoedError, match="no cell data 'rock'; it has: material, region"):
        read_mesh(tmp_path / "m.vtu", tags="rock")
    assert len(read_mesh(tmp_path / "m.vtu", tags="region").boundary(1)) == 2
    assert len(read_mesh(MESHES / "dolfin.vtu", tags="f").zone(11)) == 4
    by_entity = read_mesh(MESHES / "fields.msh", tags="gmsh:geometrical")
    assert (len(by_entity.boundary(6)), len(by_entity.boundary("canal"))) == (2, 4)


@pytest.mark.parametrize("binary", [False, True])
def test_tags_may_name_a_gmsh_view(tmp_path, binary):
    raw = box(2, "gmsh:physical", "gmsh:geometrical")
    meshio.gmsh.write(tmp_path / "m.msh", raw, "2.2", binary=binary)
    rows = np.array([(4, 7.0), (3, 7.0), (5, 0.0)], dtype="i4,f8")
    values = rows.tobytes() if binary else b"4 7\n3 7\n5 0"
    with (tmp_path / "m.msh").open("ab") as file:
        file.write(b'$ElementData\n1\n"rock"\n1\n0\n3\n0\n1\n3\n' + values + b"\n$EndElementData\n")
    assert read_mesh(tmp_path / "m.msh", tags="rock").zone(7).tolist() == [0, 1]


def test_xdmf_in_the_layout_of_dolfinx(tmp_path):
    """Tags are grids of their own, on some of the cells, in any order. A result follows as a series in time."""
    truth = unit_mesh(3, 2)
    arrays = {"x": truth.points, "mesh": truth.cells, "cells": truth.cells[[9, 4]], "facets": west_facets(truth)}
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file.update(arrays | {"cells_tags": [[5], [6]], "facets_tags": np.ones((8, 1), np.int32)})

    def item(name):
        return f'<DataItem Format="HDF">m.h5:/{name}</DataItem>'

    def tags(name, kind):
        return f"""<Grid Name="{name}"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
            <Topology TopologyType="{kind}">{item(name)}</Topology>
            <Attribute Name="{name}" Center="Cell">{item(name + "_tags")}</Attribute></Grid>"""

    (tmp_path / "m.xdmf").write_text(f"""<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>
        <Grid Name="mesh"><Topology TopologyType="Tetrahedron">{item("mesh")}</Topology>
            <Geometry GeometryType="XYZ">{item("x")}</Geometry></Grid>
        {tags("cells", "Tetrahedron")}{tags("facets", "Triangle")}
        <Grid GridType="Collection" CollectionType="Temporal"><Grid Name="u">
            <xi:include xpointer="xpointer(/Xdmf/Domain/Grid[@Name='mesh']/*[self::Topology or self::Geometry])"/>
            <Attribute Name="u" Center="Node">{item("x")}</Attribute></Grid></Grid></Domain></Xdmf>""")
    mesh = read_mesh(tmp_path / "m.xdmf")
    np.testing.assert_array_equal(mesh.cells, truth.cells)
    assert (mesh.zone(5).tolist(), mesh.zone(6).tolist()) == ([9], [4])
    assert measure(mesh, mesh.boundary(1)) == pytest.approx(1)
    (tmp_path / "m.h5").unlink()
    with pytest.raises(DinoedError, match=r"m\.h5 does not exist"):
        read_mesh(tmp_path / "m.xdmf")


def test_xdmf_text_keeps_the_digits_of_utm_coordinates(tmp_path):
    (tmp_path / "m.xdmf").write_text("""<Xdmf Version="3.0"><Domain><Grid>
        <Topology TopologyType="Triangle"><DataItem Dimensions="1 3" NumberType="UInt">0 1 2</DataItem></Topology>
        <Geometry GeometryType="XY"><DataItem Dimensions="3 2">0 4180000.1 1 4180000.1 0 4180001.2</DataItem></Geometry>
        </Grid></Domain></Xdmf>""")
    assert read_mesh(tmp_path / "m.xdmf").volumes[0] == pytest.approx(0.55)


def test_dolfin_markers_in_a_named_file(tmp_path):
    shutil.copy(MESHES / "dolfin.xml", tmp_path)
    with pytest.raises(DinoedError, match="under facets"):
        read_mesh(tmp_path / "dolfin.xml").boundary(2)
    assert len(read_mesh(tmp_path / "dolfin.xml", MESHES / "dolfin_facet_region.xml").boundary(2)) == 4
    numbered = '<dolfin><mesh_function dim="1"><entity index="0" value="2"/></mesh_function></dolfin>'
    (tmp_path / "dolfin_facet_region.xml").write_text(numbered)
    with pytest.raises(DinoedError, match="XDMFFile"):
        read_mesh(tmp_path / "dolfin.xml").boundary(2)


@pytest.mark.parametrize("dim", [2, 3])
def test_facets_on_points_of_their_own(tmp_path, dim):
    raw = box(dim)
    west, cells = raw.cells
    own, nodes = np.unique(west.data, return_inverse=True)
    domain = written(tmp_path / "domain.vtu", raw.points, [cells])
    ids = {"bulk_element_ids": [np.arange(len(west))]}
    part = written(tmp_path / "west.vtu", raw.points[own] + 1e-8, [(west.type, nodes)], cell_data=ids)
    np.testing.assert_array_equal(read_mesh(domain, part).boundary("west"), west.data)
    with pytest.raises(DinoedError, match=r"west\.vtu: none of its points"):
        read_mesh(domain, written(part, raw.points[own] + 0.1, [(west.type, nodes)]))


def test_topography_is_dropped_with_a_note(tmp_path):
    plan = unit_mesh(2, 3)
    points = np.column_stack([plan.points, 30 + 0.2 * plan.points[:, 0] ** 2])
    mesh = read_mesh(written(tmp_path / "m.vtu", points, [("triangle", plan.cells)]))
    np.testing.assert_array_equal(mesh.points, plan.points)
    assert "z (30 to 30.2) was dropped" in mesh.warnings[0]


@pytest.mark.parametrize(
    ("second_axis", "first_axis", "message"),
    [
        ([0, 0, 1], [1, 0, 0], "vertical section"),
        ([0, 0, 1], [3, 4, 0], "vertical section"),
        ([0, 0.1, 1], [1, 0, 0], "too steep"),
    ],
)
def test_a_section_is_never_flattened(tmp_path, second_axis, first_axis, message):
    plan = unit_mesh(2, 2)
    with pytest.raises(DinoedError, match=message):
        read_mesh(written(tmp_path / "m.vtu", plan.points @ [first_axis, second_axis], [("triangle", plan.cells)]))


def test_a_dart_is_cut_along_its_inner_diagonal(tmp_path):
    for turn in range(4):
        cells = [("quad", [np.roll([0, 1, 2, 3], turn)])]
        mesh = read_mesh(written(tmp_path / "m.vtu", [[0, 0], [10, -1], [9, 0], [10, 1]], cells))
        assert mesh.volumes.sum() == pytest.approx(9)


@pytest.mark.parametrize("seed", range(5))
def test_thin_warped_hexahedra_in_any_numbering(tmp_path, seed):
    rng = np.random.default_rng(seed)
    i, j, k = np.indices((4, 4, 3)).reshape(3, -1)
    points = np.column_stack([100.0 * i, 100.0 * j, rng.uniform(0, 20, (4, 4))[i, j] + 0.1 * k])
    first = np.flatnonzero((i < 3) & (j < 3) & (k < 2))
    cells = first[:, None] + [0, 12, 15, 3, 1, 13, 16, 4]
    order = rng.permutation(len(points))
    mesh = read_mesh(written(tmp_path / "m.vtu", points[order], [("hexahedron", np.argsort(order)[cells])]))
    assert mesh.volumes.sum() == pytest.approx(300 * 300 * 0.2)
    assert len(mesh.outline) == 2 * (2 * 9 + 4 * 6)
