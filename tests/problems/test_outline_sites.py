"""Sites from outlines: the files, their projections, boundaries by position, and the refusals."""

import json
import shutil
import zipfile

import numpy as np
import pyproj
import pytest
import shapefile
import yaml
from support import REPOSITORY

import dinoed
from dinoed.numerics.geometry.projections import project

ORIGIN = np.array([512_000.0, 4_180_000.0])
UTM = pyproj.CRS("EPSG:32611")
WELLS = np.array([[250, 100], [500, 300], [750, 550]])


def at(*points):
    return (np.array(points) + ORIGIN).tolist()


RING = at([0, 0], [0, 600], [1000, 600], [1000, 0], [0, 0])
ISLAND = at([400, 100], [600, 100], [600, 200], [400, 200], [400, 100])
DEGREES = project(np.array(RING), UTM, pyproj.CRS("EPSG:4326")).tolist()
ENDS = {
    "west": {"where": {"box": at([-1, -1], [10, 601])}, "value": 10},
    "east": {"where": {"box": at([990, -1], [1001, 601])}, "value": 2},
}


def site(folder, outline=RING, mesh=(), **keys):
    np.savetxt(folder / "wells.csv", WELLS + ORIGIN, "%.1f", ",", header="x,y", comments="")
    basics = {
        "mesh": {"outline": outline, "cell_size": 100, **dict(mesh)},
        "boundaries": ENDS,
        "prior": {"std": 1, "correlation_length": 500},
        "candidates": "wells.csv",
    }
    (folder / "site.yaml").write_text(yaml.safe_dump(basics | keys))
    return dinoed.load_problem("site", folder / "site.yaml")


def heads(problem):
    return problem.model.solve(problem.prior.mean).values


def geojson(folder, *polygons, crs=None):
    features = [{"type": "Feature", "geometry": {"type": "Polygon", "coordinates": rings}} for rings in polygons]
    declared = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    (folder / "area.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features, **declared}))
    return "area.geojson"


def shp(folder, *polygons, crs=UTM, kind="poly"):
    for old in folder.glob("area.*"):
        old.unlink()
    with shapefile.Writer(folder / "area") as writer:
        writer.field("id", "N")
        for number, rings in enumerate(polygons):
            getattr(writer, kind)(rings)
            writer.record(number)
    if crs:
        (folder / "area.prj").write_text(crs.to_wkt("WKT1_ESRI"))
    return "area.shp"


def zipped(folder, *polygons):
    shp(folder, *polygons)
    with zipfile.ZipFile(folder / "site.zip", "w") as archive:
        for part in folder.glob("area.*"):
            archive.write(part, f"gis/{part.name.upper()}")
        archive.writestr("__MACOSX/gis/._AREA.SHP", "")
    return "site.zip"


def gpkg(folder, *_, name="field.gpkg"):
    """GDAL's file of RING less ISLAND, in two features with heights, beside empty ones and a layer of wells."""
    shutil.copy(REPOSITORY / "tests/data/outlines" / name, folder)
    return name


def halves(gap, middle=0.0):
    """Two features that are `gap` apart, and `middle` more halfway along their border."""
    border = [[500 + gap, 0], [500 + gap, 100], [500 + gap + middle, 300], [500 + gap, 500], [500 + gap, 600]]
    east = at(*border, [1000, 600], [1000, 0], border[0])
    return [at([0, 0], [0, 600], [500, 600], [500, 0], [0, 0])], [east]


def test_two_zones_in_series(tmp_path):
    mesh = {
        "zones": {"clay": {"box": at([-50, -50], [500, 900])}},
        "refine": [{"where": {"centre": at(500, 300), "radius": 40}, "cell_size": 20}],
    }
    problem = site(tmp_path, mesh=mesh, coefficient={"clay": 1, "default": 3})
    np.testing.assert_allclose(heads(problem), [7, 4, 3])
    assert problem.warnings == ()


def test_thiem_between_a_well_and_a_circle(tmp_path):
    well = {"centre": at(500, 250), "radius": 1}
    boundaries = {"outline": {"value": 10}, "holes": {"value": 4}}
    mesh = {"holes": [well], "refine": [{"where": well, "cell_size": 0.2}], "cell_size": 30}
    problem = site(tmp_path, well | {"radius": 500}, mesh, boundaries=boundaries)
    distances = np.linalg.norm(WELLS - [500, 250], axis=1)
    np.testing.assert_allclose(heads(problem), 4 + 6 * np.log(distances) / np.log(500), atol=0.03)


@pytest.mark.parametrize("write", [geojson, shp, zipped])
def test_every_format_gives_the_same_problem(tmp_path, write):
    expected = site(tmp_path, mesh={"holes": [ISLAND]})
    problem = site(tmp_path, write(tmp_path, [RING, ISLAND]))
    assert problem.identity == expected.identity
    assert problem.mesh.volumes.sum() == pytest.approx(580_000)
    assert problem.crs is None if write is geojson else pyproj.CRS(problem.crs).to_epsg() == 32611


def test_closed_lines_heights_and_adjoining_features(tmp_path):
    for write in (
        lambda: shp(tmp_path, [RING], kind="line"),
        lambda: shp(tmp_path, [[[*point, 7.0] for point in RING]], kind="polyz"),
        lambda: geojson(tmp_path, *halves(0)),
    ):
        np.testing.assert_allclose(heads(site(tmp_path, write())), [8, 6, 4])


def test_the_layers_of_a_geopackage(tmp_path):
    only = site(tmp_path, gpkg(tmp_path))
    assert (only.mesh.volumes.sum(), only.crs, only.warnings) == (pytest.approx(580_000), "EPSG:32611", ())
    file = gpkg(tmp_path, name="layers.gpkg")
    problem = site(tmp_path, f'{file}|layername=the "field"; x', {"zones": {"clay": f"{file}|layername=clay"}})
    assert problem.mesh.volumes[problem.mesh.zone("clay")].sum() == pytest.approx(290_000)
    for layer, message in {"": "has the layers.*clay", "|layername=x": "Name one", "|layername=pond": "curves"}.items():
        with pytest.raises(dinoed.DinoedError, match=message):
            site(tmp_path, file + layer)


@pytest.mark.parametrize(
    ("ring", "area"),
    [
        (at([0, 0], [0, 600], [300, 600], [200, 500], [400, 500], [300, 600], [1000, 600], [1000, 0]), 590_000),
        (at([0, 0], [0, 600], [300, 600], [300, 900], [300, 600], [1000, 600], [1000, 0]), 600_000),
    ],
    ids=["touches itself", "has a spike"],
)
def test_a_ring_with_one_meaning_is_repaired(tmp_path, ring, area):
    assert site(tmp_path, shp(tmp_path, [[*ring, ring[0]]])).mesh.volumes.sum() == pytest.approx(area)


@pytest.mark.parametrize(("gap", "middle"), [(0, 0.03), (0, 1e-6), (0.03, 0)])
def test_a_sliver_between_features_is_no_wall(tmp_path, gap, middle):
    problem = site(tmp_path, shp(tmp_path, *halves(gap, middle)))
    np.testing.assert_allclose(heads(problem), [8, 6, 4])
    (warning,) = problem.warnings
    assert "were closed; the longest is at (512500" in warning


def test_closing_a_sliver_supersedes_the_site_with_the_wall(tmp_path):
    """The identities are those that the site had before slivers were closed."""
    assert list(site(tmp_path, shp(tmp_path, *halves(0, 0.03))).former_identities) == ["0785fc8e84a3fc64"]
    adjoining = site(tmp_path, shp(tmp_path, *halves(0)))
    assert (adjoining.identity, adjoining.former_identities, adjoining.warnings) == ("bad4e4e30a5044a1", {}, ())


def test_a_gap_that_may_be_meant_stays_with_a_warning(tmp_path):
    slit = at([600, 100], [600.05, 100], [600.05, 500], [600, 500], [600, 100])
    bridge = at([490, 0], [490, 50], [510, 50], [510, 0], [490, 0])
    for features, x in (([[RING, slit]], 600.02), ((*halves(2), [bridge]), 501)):
        problem = site(tmp_path, geojson(tmp_path, *features), {"cell_size": 120})
        assert problem.mesh.locate(np.array(at([x, 350])))[0] < 0
        assert ["acts as a wall" in warning for warning in problem.warnings] == [True]


@pytest.mark.parametrize(
    ("crs", "origin", "warning"),
    [
        ("EPSG:3857", (0, 8_399_738), "up to 1.998 times"),  # at 60° north, where the sphere gives 1 / cos = 2
        ("EPSG:32611", (1_500_000, 4_180_000), "up to 1.012 times"),  # 0.9996 (1 + x² / 2 R²)
        ("EPSG:3857", (0, 0), None),
        ("EPSG:2229", (6_500_000, 1_850_000), None),  # in feet
        ("EPSG:27572", (600_000, 2_200_000), None),  # from grads
        ("EPSG:32611+5703", ORIGIN, None),
        ("EPSG:32611", (5e8, 0), "off the map"),
    ],
)
def test_a_projection_that_distorts_is_named(tmp_path, crs, origin, warning):
    np.savetxt(tmp_path / "moved.csv", WELLS + origin, "%.1f", ",", header="x,y", comments="")
    keys = {"crs": crs, "candidates": "moved.csv", "boundaries": {"outline": {"value": 0}}, "source": 1}
    problem = site(tmp_path, (RING - ORIGIN + origin).tolist(), **keys)
    assert [warning in given for given in problem.warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("corners", "crs"), [([-0.5, 5.6, 1, 6.4], "EPSG:32630"), ([-105, 31.8, -97, 43.7], "EPSG:5070")]
)
def test_geojson_is_in_degrees_wherever_it_lies(tmp_path, corners, crs):
    west, south, east, north = corners
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    (tmp_path / "lon.csv").write_text(f"lon,lat\n{(west + east) / 2},{(south + north) / 2}\n")
    keys = {"candidates": "lon.csv", "boundaries": {"outline": {"value": 0}}, "source": 1}
    problem = site(tmp_path, geojson(tmp_path, [ring]), {"cell_size": 4e4}, crs=crs, **keys)
    area, _ = pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*np.transpose(ring))
    assert problem.mesh.volumes.sum() == pytest.approx(area, rel=0.005)


def test_geojson_that_could_be_degrees_or_lengths(tmp_path):
    (tmp_path / "near.csv").write_text("x,y\n5,5\n")
    keys = {"candidates": "near.csv", "boundaries": {"outline": {"value": 0}}, "source": 1}
    outline = geojson(tmp_path, [[[0, 0], [15, 0], [15, 15], [0, 15], [0, 0]]])
    for crs in (None, "local"):
        problem = site(tmp_path, outline, {"cell_size": 3}, crs=crs, **keys)
        assert any("taken as lengths" in warning for warning in problem.warnings) == (crs is None)


def test_a_deleted_feature_is_left_out(tmp_path):
    shp(tmp_path, [RING], [(np.array(RING) + 5000).tolist()])
    table = bytearray((tmp_path / "area.dbf").read_bytes())
    table[int.from_bytes(table[8:10], "little") + int.from_bytes(table[10:12], "little")] = ord("*")
    (tmp_path / "area.dbf").write_bytes(table)
    assert site(tmp_path, "area.shp").mesh.volumes.sum() == pytest.approx(600_000)


def test_projections(tmp_path):
    named = "urn:ogc:def:crs:EPSG::32611"
    assert site(tmp_path, geojson(tmp_path, [RING], crs=named)).crs == named
    assert site(tmp_path, crs="EPSG:32611").identity == site(tmp_path).identity
    projected = site(tmp_path, geojson(tmp_path, [DEGREES]), crs="EPSG:32611")
    assert projected.crs == "EPSG:32611"
    np.testing.assert_allclose(heads(projected), [8, 6, 4], atol=1e-5)


@pytest.mark.parametrize(
    ("outline", "message"),
    [
        (lambda folder: at([0, 0], [1000, 600], [1000, 0], [0, 600]), r"crosses .* at \(512500, 4180300\)"),
        (lambda folder: shp(folder, [at([0, 0], [900, 600], [900, 0], [0, 500], [0, 0])]), "crosses"),
        (lambda folder: at([0, 0], [1, 1], [2, 2]), "no area"),
        (lambda folder: geojson(folder, [RING], [(np.array(RING) + 5000).tolist()]), "2 separate parts"),
        (lambda folder: geojson(folder, [DEGREES]), "longitude and latitude"),
        (lambda folder: shp(folder, [DEGREES], crs=pyproj.CRS("EPSG:4326")), "longitude and latitude"),
        (lambda folder: shp(folder, [DEGREES], crs=None), "longitude and latitude"),
        (lambda folder: DEGREES, "longitude and latitude"),
        (lambda folder: shp(folder, [RING[:-1]], kind="line"), "not closed"),
        (lambda folder: geojson(folder), "no polygon"),
        (lambda folder: geojson(folder, [[["a", "b"]] * 4]), "not GeoJSON"),
        (lambda folder: "wells.csv", "unknown outline format"),
        (lambda folder: "none.zip", "does not exist"),
        (lambda folder: 5, "mesh.outline=5"),
    ],
)
def test_bad_outlines(tmp_path, outline, message):
    with pytest.raises(dinoed.DinoedError, match=message):
        site(tmp_path, outline(tmp_path))


@pytest.mark.parametrize("write", [geojson, shp, zipped, gpkg])
def test_files_cut_short(tmp_path, write):
    path = tmp_path / write(tmp_path, [RING])
    content = path.read_bytes()
    for length in (0, 50, 100, len(content) - 9):
        path.write_bytes(content[:length])
        with pytest.raises(dinoed.DinoedError, match=path.name):
            site(tmp_path, path.name)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mesh": {"cell_size": 0.01}}, r"about 6.9e\+09 points; the limit"),
        ({"mesh": {"cell_size": 1e-300}}, "the limit"),
        ({"mesh": {"refine": [{"where": RING, "cell_size": 0.01}]}}, "the limit"),
        ({"mesh": {"cell_size": 5000}}, "only 1000 across"),
        ({"mesh": {"cell_sise": 50}}, "Unknown key mesh.cell_sise"),
        ({"mesh": {"holes": [{"box": at([400, -9], [410, 700])}]}}, "less its holes has 2 separate parts"),
        ({"mesh": {"zones": {"clay": {"box": [[0, 0], [9, 9]]}}}}, "mesh.zones.clay lies outside"),
        ({"crs": "EPSG:4326"}, "longitude and latitude"),
        ({"crs": "Idaho?"}, "not a known map projection"),
        ({"boundaries": {"lake": {"where": {"box": at([9, 9], [500, 500])}, "value": 1}}}, "lake.where holds no"),
        (
            {"boundaries": {"bank": ENDS["west"], "outline": {"value": 2}}},
            "'bank' and 'outline' share 6 facets but fix different",
        ),
    ],
)
def test_bad_settings(tmp_path, keys, message):
    with pytest.raises(dinoed.DinoedError, match=message):
        site(tmp_path, **keys)
