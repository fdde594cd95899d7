"""Sensors as GeoJSON."""

import json

import numpy as np
import pyproj
import pytest

from dinoed.files.gis.geojson import write_geojson

SITE_GRID = 'LOCAL_CS["site",UNIT["metre",1],AXIS["X",EAST],AXIS["Y",NORTH]]'


def written(tmp_path, points, crs):
    properties = [{"name": 'Brünnen "1"', "sensor": np.int64(3)}] * len(points)
    write_geojson(tmp_path / "sensors.geojson", np.array(points, dtype=float), properties, crs)
    return json.loads((tmp_path / "sensors.geojson").read_text(encoding="utf-8"))


@pytest.mark.parametrize("crs", ["EPSG:32632", pyproj.CRS("EPSG:32632").to_wkt("WKT1_ESRI")], ids=["code", "prj"])
def test_a_known_projection_gives_longitude_and_latitude(tmp_path, crs):
    meridian_arc_to_45_degrees = 4_984_944.378  # on the WGS 84 ellipsoid
    northing = 0.9996 * meridian_arc_to_45_degrees
    (feature,) = written(tmp_path, [[500_000, northing, -20]], crs)["features"]
    assert feature["geometry"]["coordinates"] == pytest.approx([9, 45], abs=2e-8)
    assert feature["properties"] == {"name": 'Brünnen "1"', "sensor": 3, "x": 500_000, "y": northing, "z": -20}


def test_x_is_the_easting_even_where_the_authority_puts_north_first(tmp_path):
    (feature,) = written(tmp_path, [[500_000, 6_651_411.19]], "EPSG:3006")["features"]
    assert feature["geometry"]["coordinates"] == pytest.approx([15, 60], abs=1e-6)


@pytest.mark.parametrize("crs", [None, "nonsense", SITE_GRID, "EPSG:4326"])
def test_otherwise_the_file_says_that_the_coordinates_are_the_models(tmp_path, crs):
    collection = written(tmp_path, [[150, 450], [600, 400]], crs)
    assert collection["type"] == "FeatureCollection"
    assert "not longitude and latitude" in collection["description"]
    assert [feature["geometry"]["coordinates"] for feature in collection["features"]] == [[150, 450], [600, 400]]
