"""Transient flow against closed forms."""

import numpy as np
import pytest
from aquifers import every_boundary, left_to_right, orders, rectangle, series
from scipy.linalg import expm
from scipy.spatial import Delaunay
from scipy.special import erfc, exp1

from dinoed.errors import DinoedError
from dinoed.models.physics.diffusion import Diffusion
from dinoed.models.physics.groundwater.inputs import Aquifer, Solute, Well
from dinoed.models.physics.groundwater.model import Groundwater
from dinoed.models.physics.groundwater.timeline import Timeline, graded_steps
from dinoed.models.physics.pde import Forcing
from dinoed.numerics.geometry.assembly import lumped_mass, stiffness_matrix
from dinoed.numerics.geometry.mesh import Mesh, unit_mesh

TRANSMISSIVITY, STORAGE, RATE = 0.0235, 0.048, -0.006


def solve(aquifer, points, times, **options):
    model = Groundwater(aquifer, times=times, **options).model(series(points, times))
    return model.solve(np.zeros(len(aquifer.mesh.points))).values.reshape(len(points), -1)


def closed(mesh):
    return Forcing(np.empty(0, np.intp), np.empty(0), np.zeros(len(mesh.points)))


@pytest.fixture(scope="module")
def disc():
    """Rings of 48 points from 1 m to 5 km around a well."""
    radii = np.geomspace(1, 5000, 76)[:, None]
    angles = 2 * np.pi * (np.arange(48) + np.arange(76)[:, None] / 2) / 48
    points = np.append(0, radii * np.exp(1j * angles))
    points = np.column_stack([points.real, points.imag])
    return Mesh(points, Delaunay(points).simplices.astype(np.intp))


def theis(distance, times):
    elapsed = np.maximum(times, 1e-30)
    return RATE / (4 * np.pi * TRANSMISSIVITY) * exp1(distance**2 * STORAGE / (4 * TRANSMISSIVITY * elapsed))


def test_drawdown_matches_theis_over_four_decades(disc):
    times = np.geomspace(60, 6e5, 23)
    aquifer = Aquifer(disc, closed(disc), TRANSMISSIVITY, [Well([0, 0], RATE)], STORAGE, initial=0.0)
    np.testing.assert_allclose(solve(aquifer, [[8, 0]], times)[0], theis(8, times), rtol=0.01)


def test_recovery_matches_theis(disc):
    times = 3700 + np.geomspace(60, 6e4, 11)
    well = Well([0, 0], [[100, RATE], [3700, 0]])
    aquifer = Aquifer(disc, closed(disc), TRANSMISSIVITY, [well], STORAGE, initial=0.0)
    exact = theis(8, times - 100) - theis(8, times - 3700)
    np.testing.assert_allclose(solve(aquifer, [[8, 0]], times)[0], exact, rtol=0.01)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_steps_are_of_second_order_between_their_ends_too(dim):
    mesh, forcing = every_boundary(dim)
    free = np.setdiff1d(np.arange(len(mesh.points)), forcing.fixed)
    steady = Diffusion(mesh, forcing, mesh.points).solve(np.zeros(len(mesh.points))).values[free]
    rates = (stiffness_matrix(mesh) + forcing.exchange).toarray()[np.ix_(free, free)] / lumped_mass(mesh)[free, None]
    times = np.geomspace(0.003, 3, 40)
    exact = np.transpose([steady + expm(-time * rates) @ (0.5 - steady) for time in times])
    aquifer = Aquifer(mesh, forcing, storage=1.0, initial=0.5)
    errors = [abs(solve(aquifer, mesh.points[free], times, resolution=count) - exact).max() for count in (4, 8, 16, 32)]
    assert errors[0] < 1e-3
    np.testing.assert_allclose(orders(errors[1:]), 2, atol=0.1)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_mesh_is_of_second_order(dim):
    errors = []
    for cells in (8, 16):
        mesh = unit_mesh(dim, cells)
        x = np.array([0.25, 0.5])
        points = np.column_stack([x, np.full((2, dim - 1), 0.5)])
        heads = solve(Aquifer(mesh, left_to_right(mesh), storage=1.0, initial=0.0), points, [0.02], resolution=16)
        errors.append(abs(heads[:, 0] - erfc(x / (2 * np.sqrt(0.02)))).max())
    assert orders(errors).min() > 1.8


def test_a_closed_aquifer_loses_what_is_pumped():
    mesh = rectangle(8, 4, jitter=0.3)
    storage = np.random.default_rng(0).uniform(0.1, 1, len(mesh.cells))
    aquifer = Aquifer(mesh, closed(mesh), 1.0, [Well([0.7, 0.3], [[0.1, -2], [0.37, 1], [0.5, 0]])], storage, 0.0)
    stored = lumped_mass(mesh, storage) @ solve(aquifer, mesh.points, [0.05, 0.2, 0.45, 3])
    np.testing.assert_allclose(stored, [0, -0.2, -0.46, -0.41], atol=1e-12)


def test_the_steady_start_has_only_the_pumping_from_before_time_zero():
    mesh, forcing = every_boundary(2)
    idle = Diffusion(mesh, forcing, mesh.points).solve(np.zeros(len(mesh.points))).values
    pumped = solve(Aquifer(mesh, forcing, wells=[Well([0.5, 0.5], -1)]), mesh.points, None)[:, 0]
    assert (idle - pumped).max() > 0.1
    for rate, start in [(-1, idle), ([[0, -1]], idle), ([[-5, -1]], pumped)]:
        heads = solve(Aquifer(mesh, forcing, wells=[Well([0.5, 0.5], rate)], storage=0.1), mesh.points, [0, 50])
        np.testing.assert_allclose(heads.T, [start, pumped], atol=1e-9)


def test_steps_end_on_each_change_and_share_their_sizes():
    changes, times = np.array([1000.0, 2345.6, 5000.0]), np.geomspace(10, 1e5, 9)
    sizes = graded_steps(changes, times, times, 4)
    assert abs(np.cumsum(sizes) - changes[:, None]).min(axis=1).max() < 1e-9
    assert len(np.unique(sizes)) <= np.log2(1e4) + 2 + len(changes)


def test_a_reading_before_the_problems_own_times_is_accurate(disc):
    aquifer = Aquifer(disc, closed(disc), TRANSMISSIVITY, [Well([0, 0], RATE)], STORAGE, initial=0.0)
    times = np.array([60, 6e4, 6e5])
    model = Groundwater(aquifer, times=[6e4]).model(series([[8, 0]], times))
    np.testing.assert_allclose(model.solve(np.zeros(len(disc.points))).values, theis(8, times), rtol=0.01)


MESH = rectangle(4, 2)
SLOPE = left_to_right(MESH)
FLAT = Forcing(SLOPE.fixed, np.full(len(SLOPE.fixed), 1430.0), SLOPE.load)
STORING, SOURCE = Aquifer(MESH, SLOPE, storage=1.0), Solute(np.array([4]), diffusion=0.1)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Well([1, 1], [[0, 1], [5, 0], [3, 1]]), "goes backwards: 3 follows 5"),
        (lambda: Well([1, 1], [0, 1]), r"list of \[time, rate\]"),
        (lambda: Aquifer(MESH, SLOPE, wells=[Well([1, 1], [[0, 1], [5, 0]])]), "schedule needs transient flow"),
        (lambda: Aquifer(MESH, SLOPE, initial=0.0), "initial head needs transient flow"),
        (lambda: Aquifer(MESH, SLOPE, storage=0.0), "storage must be finite and above 0"),
        (lambda: Aquifer(MESH, closed(MESH), storage=1.0), "no unique steady state"),
        (lambda: Groundwater(Aquifer(MESH, SLOPE, wells=[Well([9, 1], 1)])), "point_sources.0.*outside the mesh"),
        (lambda: solve(STORING, [[1, 1]], [-1]), "-1 is outside the simulation"),
        (lambda: solve(STORING, [[1, 1]], None), "every reading needs a time"),
        (lambda: solve(STORING, [[1, 1]], [3], timeline=Timeline(np.ones(2))), "after the last step"),
        (lambda: Groundwater(STORING).model(series([[1, 1]], [1], "haed")), "'haed' is unknown"),
        (lambda: Groundwater(STORING).model(series([[1, 1]], [1], "concentration")), "no solute"),
        (lambda: solve(Aquifer(MESH, FLAT), [[1, 1]], None, solute=SOURCE), "no flow"),
        (lambda: solve(Aquifer(MESH, FLAT, storage=1.0), [[1, 1]], [1], solute=SOURCE), "no flow"),
        (lambda: Solute(np.empty(0, np.intp)), "hold no point of the mesh"),
        (lambda: Solute(np.array([4]), decay=-1), "decay must be finite and 0 or more"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(DinoedError, match=message):
        mistake()
