"""The mesher, on seeded random outlines and on shapes with known answers."""

import numpy as np
import pytest
import shapely

from dinoed.errors import DinoedError
from dinoed.numerics.geometry.meshing import mesh_polygon

UTM = np.array([512_000.0, 4_180_000.0])


def blob(rng, centre, radius, count):
    """Star-shaped, and so simple: smooth lobes with a jagged edge."""
    angles = (np.arange(count) + rng.uniform(0, 0.8, count)) * 2 * np.pi / count
    lobes = sum(rng.uniform(0, 0.12) * np.sin(waves * angles + rng.uniform(0, 6)) for waves in (2, 3, 7, 19))
    radii = radius * (1 + lobes + rng.uniform(-3, 3, count) / max(count, 20))
    return shapely.Polygon(centre + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))


def random_site(seed):
    rng = np.random.default_rng(seed)
    domain = blob(rng, UTM, 1000, rng.choice([8, 40, 300, 1500]))
    for side in (-1, 1)[: rng.integers(3)]:
        domain = domain.difference(blob(rng, UTM + side * 150, rng.uniform(2, 80), rng.choice([5, 200])))
    size = rng.uniform(60, 250)
    zones = {f"z{n}": blob(rng, UTM + rng.uniform(-350, 350, 2), 600, 100) for n in range(rng.integers(4))}
    refined = [(shapely.Point(UTM + rng.uniform(-700, 700, 2)).buffer(60), size / 5)][: rng.integers(2)]
    return domain, size, zones, refined


def edge_lengths(mesh):
    corners = mesh.points[mesh.cells]
    return np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)


def smallest_angles(mesh):
    lengths = np.sort(edge_lengths(mesh), axis=1)
    return np.degrees(np.arcsin(2 * mesh.volumes / (lengths[:, 1] * lengths[:, 2])))


def meshed_shape(mesh):
    return shapely.coverage_union_all(shapely.polygons(mesh.points[mesh.cells]))


@pytest.mark.parametrize("seed", range(30))
def test_random_outlines(seed):
    domain, size, zones, refined = random_site(seed)
    mesh = mesh_polygon(domain, size, zones, refined)
    shape = meshed_shape(mesh)

    assert shape.geom_type == "Polygon" and len(shape.interiors) == len(domain.interiors)
    assert mesh.volumes.sum() == pytest.approx(shape.area, rel=1e-9)  # no cell lies on another
    assert np.linalg.norm(np.diff(mesh.points[mesh.outline], axis=1), axis=2).sum() == pytest.approx(shape.length)
    assert len(np.unique(mesh.cells)) == len(mesh.points)
    assert (mesh.locate(shapely.get_coordinates(domain.segmentize(size / 7)))[0] >= 0).all()
    assert domain.buffer(0.26 * size).contains(shape) and shape.area < 1.1 * domain.area

    assert edge_lengths(mesh).max() < 2.2 * size
    assert np.quantile(smallest_angles(mesh), 0.03) > 25 and smallest_angles(mesh).min() > 1
    for region, fine in refined:
        assert edge_lengths(mesh)[shapely.contains_xy(region, mesh.centres)].max(initial=0) < 2.2 * fine
    for name, zone in zones.items():
        assert mesh.volumes[mesh.zone(name)].sum() == pytest.approx(zone.intersection(domain).area, rel=0.08)


@pytest.mark.parametrize("seed", range(6))
def test_the_mesh_depends_on_the_shapes_alone(seed):
    domain, size, zones, refined = random_site(seed)
    rings = [np.roll(np.array(ring.coords)[:0:-1], 3, axis=0) for ring in shapely.get_rings(domain)]
    first = mesh_polygon(domain, size, zones, refined)
    second = mesh_polygon(shapely.Polygon(rings[0], rings[:0:-1]), size, dict(reversed(zones.items())), refined)
    np.testing.assert_array_equal(first.points, second.points)
    np.testing.assert_array_equal(first.cells, second.cells)


@pytest.mark.parametrize("spacing", [1.0, 2000.0])
@pytest.mark.parametrize("angle", [0, 31])
def test_straight_sides_stay_where_they_are(spacing, angle):
    ell = shapely.box(0, 0, 1000, 600).difference(shapely.box(500, 300, 1000, 600))
    mesh = mesh_polygon(shapely.affinity.rotate(ell, angle).segmentize(spacing), 100)
    assert mesh.volumes.sum() == pytest.approx(450_000, rel=1e-9)
    assert len(mesh.points) < 130


def test_a_narrow_gap_and_a_small_hole_stay_open():
    along = np.linspace(200, 1100, 400)
    course = shapely.LineString(np.column_stack([along, 300 + 30 * np.sin(along / 40)]))
    well = shapely.Point(100, 100).buffer(0.5)
    mesh = mesh_polygon(shapely.box(0, 0, 1000, 600).difference(course.buffer(2)).difference(well), 100)
    shape = meshed_shape(mesh)
    (hole,) = shape.interiors
    assert shapely.Polygon(hole).area == pytest.approx(well.area, rel=0.2)
    assert shape.intersection(shapely.LineString([(300, 1), (300, 599)])).geom_type == "MultiLineString"
    assert smallest_angles(mesh).min() > 20


def test_zones_that_share_a_detailed_outline_fill_the_mesh():
    domain = blob(np.random.default_rng(0), UTM, 1000, 1500)
    west = domain.intersection(shapely.box(0, 0, UTM[0], 1e7))
    mesh = mesh_polygon(domain, 150, {"west": west, "east": domain.difference(west)})
    assert sorted([*mesh.zone("west"), *mesh.zone("east")]) == list(range(len(mesh.cells)))
    assert smallest_angles(mesh).min() > 20


def test_a_zone_that_the_cells_cannot_show():
    with pytest.raises(DinoedError, match="'rim' is too small or thin"):
        mesh_polygon(shapely.box(0, 0, 1000, 600), 100, {"rim": shapely.box(0, 0, 1000, 1)})
