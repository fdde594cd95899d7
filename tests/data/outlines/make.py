"""Writes the GeoPackages of this folder with GDAL. Needs `pyogrio` (0.13.0 was used); run it in this folder."""

import struct

import numpy as np
import shapely
from pyogrio import raw
from shapely.affinity import translate


def write(file, layer, kind, geometries, crs="EPSG:32611"):
    column = np.array(geometries, dtype=object)
    raw.write(file, column, [], [], layer=layer, geometry_type=kind, crs=crs, layer_options={"SPATIAL_INDEX": "NO"})


def placed(shape):
    return shapely.to_wkb(translate(shape, 512_000, 4_180_000), flavor="iso")


field = shapely.box(0, 0, 1000, 600) - shapely.box(400, 100, 600, 200)
halves = [shapely.MultiPolygon([shapely.force_3d(field & shapely.box(x, 0, x + 500, 600), 7)]) for x in (0, 500)]
circle = struct.pack("<BIIBII6d", 1, 10, 1, 1, 8, 3, 0, 0, 100, 0, 0, 0)  # a CurvePolygon of one CircularString

write("field.gpkg", "wells", "Point", [placed(shapely.Point(250, 100))])
write("field.gpkg", "field", "MultiPolygon Z", [*map(placed, halves), None, shapely.MultiPolygon().wkb])
write("layers.gpkg", 'the "field"; x', "Polygon", [placed(field)])
write("layers.gpkg", "clay", "Polygon", [placed(shapely.box(0, 0, 500, 600))], crs=None)
write("layers.gpkg", "pond", "Unknown", [circle])
