"""Solute transport against closed forms, its mass budget, and its bounds."""

import numpy as np
import pytest
from aquifers import every_boundary, left_to_right, near, orders, rectangle, series
from scipy.special import erfc

from dinoed.models.physics.groundwater import step_choice
from dinoed.models.physics.groundwater.inputs import Aquifer, Solute, Well
from dinoed.models.physics.groundwater.model import Groundwater
from dinoed.models.physics.groundwater.timeline import Timeline
from dinoed.models.physics.pde import Forcing
from dinoed.models.priors.matern import MaternPrior
from dinoed.numerics.geometry.assembly import lumped_mass, mass_matrix


def solve(aquifer, solute, points, times=None, parameter=None, quantity=None, **options):
    model = Groundwater(aquifer, solute, times, **options).model(series(points, times, quantity))
    parameter = np.zeros(len(aquifer.mesh.points)) if parameter is None else parameter
    return model.solve(parameter).values.reshape(len(points), -1)


def inlet(mesh):
    return np.flatnonzero(mesh.points[:, 0] == 0)


def column(cells, times=None, **solute):
    """Places along a strip with a Darcy flux of 1 and a source across its inlet, and the concentrations there."""
    mesh, x = rectangle(cells, 2, height=4 / cells), np.linspace(0.08, 1.2, 15)
    points = np.column_stack([x, np.full(15, 2 / cells)])
    return x[:, None], solve(Aquifer(mesh, left_to_right(mesh)), Solute(inlet(mesh), **solute), points, times)


def draw(mesh, std=1.0):
    return MaternPrior.from_statistics(mesh, std, 0.8).fluctuations(np.random.default_rng(4), 1)[:, 0]


def test_a_front_matches_ogata_and_banks_to_second_order():
    times, velocity, dispersion, errors = np.array([0.06, 0.125]), 4.0, 0.04 * 4.0 + 0.04, []
    for cells in (50, 100, 200):
        x, values = column(cells, times, porosity=0.25, dispersivity=(0.04, 0.004), diffusion=0.04)
        width = 2 * np.sqrt(dispersion * times)
        reflected = np.exp(velocity * x / dispersion) * erfc((x + velocity * times) / width)
        errors.append(abs(values - (erfc((x - velocity * times) / width) + reflected) / 2).max())
    assert errors[-1] < 1e-3
    assert orders(errors).mean() > 1.8


def test_steady_decay_matches_its_exponential_to_second_order():
    velocity, dispersion, decay, errors = 2.0, 0.2, 6.0, []
    rate = (velocity - np.sqrt(velocity**2 + 4 * dispersion * decay)) / (2 * dispersion)
    for cells in (50, 100, 200):
        x, values = column(cells, concentration=3.0, porosity=0.5, dispersivity=(0.1, 0.0), decay=decay)
        errors.append(abs(values / 3 - np.exp(rate * x)).max())
    assert errors[-1] < 1e-4
    assert orders(errors).min() > 1.8


@pytest.mark.parametrize("jitter", [0.0, 0.3])
def test_transverse_dispersion_damps_a_cosine_to_second_order(jitter):
    along, across, errors = 0.3, 0.03, []
    rate = (1 - np.sqrt(1 + 4 * along * across * (2 * np.pi) ** 2)) / (2 * along)
    for cells in (10, 20, 40):
        mesh = rectangle(6 * cells, cells, width=3.0, height=0.5, jitter=jitter)
        x, y = mesh.points.T
        exact = 1 + np.exp(rate * x) * np.cos(2 * np.pi * y)
        solute = Solute(inlet(mesh), exact[inlet(mesh)], dispersivity=(along, across))
        values = solve(Aquifer(mesh, left_to_right(mesh)), solute, mesh.points[x < 1.5])[:, 0]
        errors.append(np.sqrt(np.mean((values - exact[x < 1.5]) ** 2)))
    assert errors[-1] < 2e-3
    assert orders(errors).mean() > 1.7


def test_pure_advection_has_a_numerical_dispersivity_of_half_a_cell():
    x, values = column(200, [0.6], diffusion=0.0)
    np.testing.assert_allclose(values, erfc((x - 0.6) / (2 * np.sqrt(0.005 * 0.6))) / 2, atol=0.04)


def test_a_well_draws_the_mixture_of_source_recharge_and_injection():
    mesh = rectangle(40, 12, jitter=0.3)
    recharge = lumped_mass(mesh, 0.4 * (mesh.centres[:, 0] > 1))
    outlet = mesh.points[np.argmin(np.linalg.norm(mesh.points - [1.8, 0.5], axis=1))]
    wells = [Well(outlet, -2.0), Well([1.3, 0.7], 0.3)]
    aquifer = Aquifer(mesh, Forcing(inlet(mesh), np.zeros(13), recharge), wells=wells)
    drawn = solve(aquifer, Solute(inlet(mesh), dispersivity=(0.02, 0.002)), [outlet], parameter=draw(mesh))
    assert drawn.item() == pytest.approx((2.0 - 0.3 - recharge.sum()) / 2.0, rel=1e-8)


def fed_strip():
    """A flux of 1 enters on the left, where the solute is held, and the head is fixed on the right."""
    mesh = rectangle(120, 4, width=12.0, height=0.4, jitter=0.3)
    feed = mass_matrix(mesh, mesh.outline[(mesh.points[mesh.outline, 0] == 0).all(axis=1)]).sum(axis=1)
    solute = Solute(inlet(mesh), porosity=np.random.default_rng(0).uniform(0.4, 0.6, len(mesh.cells)))
    return mesh, Forcing(np.flatnonzero(mesh.points[:, 0] == 12), np.zeros(5), feed), solute


def test_the_mass_grows_by_what_flows_in_even_with_long_steps():
    mesh, forcing, solute = fed_strip()
    steps = Timeline(np.append(np.full(100, 0.01), [0.15, 0.15]))
    fields = solve(Aquifer(mesh, forcing), solute, mesh.points, [1.0, 1.3], draw(mesh, 0.5), timeline=steps)
    before, after = lumped_mass(mesh, solute.porosity) @ fields
    assert after - before == pytest.approx(0.4 * 0.3, rel=1e-6)


def test_the_budget_closes_in_transient_flow_with_a_well():
    mesh, forcing, solute = fed_strip()
    node = np.argmin(np.linalg.norm(mesh.points - [1.8, 0.2], axis=1))
    aquifer = Aquifer(mesh, forcing, 1.0, [Well(mesh.points[node], [[1.1, -0.2]])], storage=0.02, initial=0.0)
    steps = Timeline(np.append(np.full(55, 0.02), np.full(20, 0.001)))
    options = {"times": steps.times[55:], "parameter": draw(mesh, 0.5), "timeline": steps}
    fields = solve(aquifer, solute, mesh.points, **options)
    heads = solve(aquifer, solute, mesh.points, quantity="head", **options)
    means = (fields[:, 1:] + fields[:, :-1]) / 2
    dissolved = lumped_mass(mesh, solute.porosity) @ (fields[:, -1] - fields[:, 0])
    stored = (lumped_mass(mesh, 0.02) @ (np.diff(heads) * means)).sum()
    pumped = 0.2 * 0.001 * means[node].sum()
    assert min(abs(stored), pumped) > 0.1 * 0.4 * 0.02
    assert dissolved + stored + pumped == pytest.approx(0.4 * 0.02, rel=1e-6)


@pytest.mark.parametrize("dispersivity", [(0.0, 0.0), (0.05, 0.001)])
@pytest.mark.parametrize("flow", ["all steady", "steady", "transient"])
@pytest.mark.parametrize("dim", [2, 3])
def test_concentrations_keep_their_bounds_at_high_peclet_numbers(dim, flow, dispersivity):
    mesh, forcing = every_boundary(dim)
    if dim == 2:
        mesh = rectangle(24, 12, jitter=0.45)
        forcing = left_to_right(mesh)
    rate = [[0, -1], [0.3, 2]] if flow == "transient" else -1
    aquifer = Aquifer(mesh, forcing, 1.0, [Well([0.8, 0.4, 0.5][:dim], rate)], 0.1 if flow == "transient" else None)
    solute = Solute(near(mesh, [0.25, 0.5, 0.5][:dim], 0.15), 2.0, 0.2, dispersivity)
    times = None if flow == "all steady" else [0.013, 0.1, 0.35, 1.0]
    values = solve(aquifer, solute, mesh.points, times, draw(mesh, 2.0), resolution=1)
    assert values.min() > -1e-13
    assert values.max() < 2 + 1e-13
    assert (values[:, -1] > 0.2).sum() > len(solute.held)


def test_the_stated_error_of_the_steps_is_about_the_true_one():
    mesh, times = rectangle(36, 18), np.linspace(0.15, 1.5, 10)
    aquifer, solute = Aquifer(mesh, left_to_right(mesh)), Solute(near(mesh, [0.25, 0.5], 0.08), diffusion=0.01)
    error = abs(solve(aquifer, solute, mesh.points, times) - solve(aquifer, solute, mesh.points, times, resolution=64))
    site = Groundwater(aquifer, solute, times)
    assert site.step_choice.error / 4 < error.max() < 1.2 * site.step_choice.error < 0.024
    assert not site.warnings


def test_steps_that_stay_too_coarse_give_a_warning(monkeypatch):
    monkeypatch.setattr(step_choice, "MAX_STEPS", 16)
    mesh = rectangle(400, 1)
    site = Groundwater(Aquifer(mesh, left_to_right(mesh)), Solute(inlet(mesh)), [1.5])
    assert "smear the solute's front" in site.warnings[0]
