"""Tangents and adjoints of flow and transport, with every option, and what a reading may depend on."""

import tracemalloc

import numpy as np
import pytest
from aquifers import every_boundary, near, series

from dinoed.models.physics.check import check_jacobian
from dinoed.models.physics.groundwater.inputs import Aquifer, Solute, Well
from dinoed.models.physics.groundwater.model import Groundwater
from dinoed.models.physics.groundwater.timeline import EULER, Timeline
from dinoed.models.priors.matern import MaternPrior
from dinoed.models.sensing.readings import Readings

TIMES = np.array([0.05, 0.4])
SOLUTES = {
    "none": None,
    "advection": {},
    "coarse": {"dispersivity": (0.05, 0.005), "diffusion": 0.01, "decay": 0.5},
    "resolved": {"dispersivity": (0.2, 0.05), "diffusion": 0.3},
}


def site(dim, flow, solute, **options):
    mesh, forcing = every_boundary(dim)
    rng = np.random.default_rng(2)
    per_cell = rng.uniform(0.5, 1.0, (3, len(mesh.cells)))
    transient = flow in ("from steady", "from a number")
    rate = [[-1, -0.1], [0, -0.5], [0.13, 0.2]] if transient else -0.5
    wells = [Well([0.7, 0.6, 0.5][:dim], rate), Well([0.05, 0.2, 0.4][:dim], 0.1)]
    initial = 1.0 if flow == "from a number" else "steady"
    aquifer = Aquifer(mesh, forcing, per_cell[0], wells, per_cell[1] if transient else None, initial)
    held = near(mesh, [0.25, 0.5, 0.5][:dim], 0.2)
    properties = SOLUTES[solute]
    plume = None if properties is None else Solute(held, rng.uniform(1, 2, len(held)), per_cell[2], **properties)
    return Groundwater(aquifer, plume, None if flow == "all steady" else TIMES, **{"resolution": 1, **options})


def scattered(groundwater, count=24):
    """Readings in no order, at time 0, on a change of rate, after the problem's own times, and one of them twice."""
    rng, mesh = np.random.default_rng(3), groundwater.aquifer.mesh
    points, times = rng.random((count, mesh.dim)), rng.choice([0, 0.05, 0.13, 0.2, 0.4, 0.5], count)
    quantities = rng.choice(["head", "concentration"] if groundwater.transport else ["head"], count)
    rows = np.append(np.arange(count), 0)
    return Readings(rows, points[rows], None if groundwater.times is None else times[rows], tuple(quantities[rows]))


def assert_exact(groundwater):
    prior = MaternPrior.from_statistics(groundwater.aquifer.mesh, 1.0, 0.8)
    check = check_jacobian(groundwater.model(scattered(groundwater)), prior)
    assert min(check.finite_differences.values()) < 1e-7
    assert check.adjoint < 1e-11


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("flow", ["all steady", "steady", "from steady", "from a number"])
@pytest.mark.parametrize("solute", SOLUTES)
def test_the_jacobian_is_exact(dim, flow, solute):
    assert_exact(site(dim, flow, solute))


def test_the_jacobian_is_exact_on_given_steps():
    assert_exact(site(2, "from steady", "coarse", timeline=Timeline(np.full(5, 0.1), EULER)))


def test_many_columns_give_the_matrix_that_the_adjoint_gives():
    groundwater = site(2, "from steady", "coarse")
    size = len(groundwater.aquifer.mesh.points)
    solution = groundwater.model(scattered(groundwater)).solve(np.zeros(size))
    directions = np.random.default_rng(0).standard_normal((size, 300)).astype(np.float32)
    jacobian = solution.adjoint(np.eye(len(solution.values))).T
    np.testing.assert_allclose(solution.tangent(directions), jacobian @ directions, atol=1e-11)


@pytest.mark.parametrize("flow", ["steady", "from steady"])
def test_a_reading_does_not_depend_on_the_others(flow):
    groundwater = site(2, flow, "coarse", resolution=None, tolerance=0.05)
    parameter = groundwater.aquifer.mesh.points[:, 1]
    points = [[0.5, 0.5], [0.8, 0.3]]
    for quantity in ("head", "concentration"):
        alone = groundwater.model(series(points, [0.08], quantity)).solve(parameter).values
        among = groundwater.model(series(points, [0.9, 0.08, 0, 0.4], quantity)).solve(parameter).values
        np.testing.assert_allclose(alone, among[1::4], rtol=1e-13)


@pytest.mark.parametrize("flow", ["steady", "from steady"])
def test_readings_at_time_zero_alone(flow):
    groundwater = site(2, flow, "coarse")
    points = groundwater.aquifer.mesh.points
    solution = groundwater.model(series(points, [0])).solve(points[:, 0])
    np.testing.assert_allclose(solution.values, groundwater.transport.start, atol=1e-12)
    assert not solution.tangent(points).any()
    assert not solution.adjoint(points).any()


@pytest.mark.parametrize("product", ["tangent", "adjoint"])
def test_memory_does_not_grow_with_the_steps(product):
    peaks = []
    for count in (5, 40):
        groundwater = site(2, "from steady", "coarse", timeline=Timeline(np.full(count, 0.5 / count)))
        solution = groundwater.model(scattered(groundwater, 63)).solve(np.zeros(64))
        tracemalloc.start()
        getattr(solution, product)(np.ones((64, 256)))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]
