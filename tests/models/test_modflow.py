"""MODFLOW through its library, against the program `mf6` on files that FloPy wrote."""

import numpy as np
import pytest
from modflow_support import COLUMNS, ROWS, TIGHT, aquifer, by_program, needs_modflow, problem_of

import dinoed

pytestmark = [pytest.mark.slow, needs_modflow]
FACTORS = {name: {"unknown": "lognormal", "median": 1, "log_std": 0.2} for name in ("rch", "riv", "supply")}
REWETTING = {"rewet_record": [("WETFCT", 1.0, "IWETIT", 1, "IHDWET", 0)], "wetdry": -0.5}
TURNED = {"xorigin": 500_000.0, "yorigin": 4_000_000.0, "angrot": 30.0}


def _barrier(model):
    import flopy

    flopy.mf6.ModflowGwfhfb(model, stress_period_data=[((0, row, 2), (0, row, 3), 0.002) for row in range(ROWS - 1)])


def _screened_well(model):
    import flopy

    flopy.mf6.ModflowGwfmaw(
        model,
        packagedata=[(0, 0.2, -10.0, 30.0, "THIEM", 2)],
        connectiondata=[(0, layer, (layer, 4, 2), 40.0, -10.0, 0.0, 0.0) for layer in range(2)],
        perioddata=[(0, "rate", -80.0)],
    )


def _other_boundaries(model):
    import flopy

    flopy.mf6.ModflowGwfdrn(model, stress_period_data=[((0, 5, 2), 28.0, 30.0), ((0, 5, 3), 35.0, 30.0)])
    flopy.mf6.ModflowGwfghb(model, stress_period_data=[((0, 0, 4), 31.0, 10.0)])
    flopy.mf6.ModflowGwfevta(model, surface=40.0, rate=1e-3, depth=14.0)


def _stream(model):
    import flopy

    reaches = [
        (row, (0, row, 5), 80.0, 3.0, 1e-3, 28.5 - 0.08 * row, 1.0, 0.3, 0.03, 1 + (0 < row < ROWS - 1), 1.0, 0)
        for row in range(ROWS)
    ]
    links = [[row, *([row - 1] if row else []), *([-row - 1] if row < ROWS - 1 else [])] for row in range(ROWS)]
    flopy.mf6.ModflowGwfsfr(
        model,
        time_conversion=86400.0,
        nreaches=ROWS,
        packagedata=reaches,
        connectiondata=links,
        perioddata=[(0, "inflow", 2000.0)],
    )


MODELS = {
    "unconfined": ({}, None),
    "rotated, with inactive cells": ({"layers": 3, "holes": True, "grid": TURNED, "npf": {"k33": 0.2}}, None),
    "vertex": ({"vertex": True, "layers": 2, "holes": True, "grid": TURNED}, None),
    "vertex XT3D": ({"vertex": True, "npf": {"xt3doptions": True, "k22": 1.0, "angle1": 20.0}}, None),
    "transient": ({"transient": True, "layers": 2, "npf": {"k33": 0.1, "k33overk": True}}, _other_boundaries),
    "transient Newton": ({"transient": True, "newton": True, "layers": 2}, _screened_well),
    "confined, with a barrier": ({"confined": True}, _barrier),
}


def _built(folder, options, addition, **more):
    simulation = aquifer(folder, **options, **more)
    if addition:
        addition(simulation.get_model())
    return simulation


def _by_program(folder, options, addition, problem, parameter):
    """The problem's outputs, from a simulation in which FloPy has set the parameter."""
    simulation = _built(folder, options, addition, solver=TIGHT)
    model, values = simulation.get_model(), problem.prior.named(parameter)
    active = model.modelgrid.idomain > 0
    ratio = np.ones(active.shape)
    ratio[active] = np.exp(values["field"]) / model.npf.k.array[active]
    for name in {"k", "k22", "k33"} & {"k", *options.get("npf", {})}:
        if not options.get("npf", {}).get(f"{name}overk"):
            getattr(model.npf, name).set_data(getattr(model.npf, name).array * ratio)
    model.rcha.recharge.set_data({0: 5e-4 * values["rch"]})
    for package, column in {"riv": "cond", "supply": "q"}.items():
        lists = model.get_package(package).stress_period_data
        for period, rows in lists.get_data().items():
            rows[column] *= values[package]
            lists.set_data({period: rows})
    heads, flows = by_program(simulation)
    steps = [0, 3, 5] if options.get("transient") else [0]
    lower = flows("RIV")[-1, : model.modelgrid.ncpl]
    lower = lower[np.flatnonzero(lower)[ROWS // 2 :]].sum()
    forecasts = [lower, flows("CHD")[steps[len(steps) // 2]].sum(), flows("RCHA")[-1].sum()]
    return np.append(heads[steps][:, active.ravel()].T, forecasts)


def _problem(folder, options, addition):
    simulation = _built(folder / "model", options, addition)
    grid = simulation.get_model().modelgrid
    south = np.transpose(grid.get_coords(np.array([0, 800, 800, 0]), np.array([0, 0, 240, 240]))).tolist()
    forecasts = {
        "south": {"flow": "riv", "within": {"polygon": south}},
        "west": {"flow": "chd"} | ({"time": 31} if options.get("transient") else {}),
        "rain": {"flow": "rch"},
    }
    return problem_of(simulation, factors=FACTORS, forecasts=forecasts), grid


@pytest.mark.parametrize("name", MODELS)
def test_values_and_derivatives_are_the_programs(name, tmp_path):
    """The problem has FloPy's default tolerances, and the program tight ones."""
    (problem, grid), rng = _problem(tmp_path, *MODELS[name]), np.random.default_rng(1)
    offset, direction = problem.prior.fluctuations(rng, 2).T
    point, step = problem.prior.mean + offset, 1e-3
    here, ahead, behind = (
        _by_program(tmp_path / "other", *MODELS[name], problem, point + each * direction) for each in (0, step, -step)
    )
    solution = problem.whole_model.solve(point)
    np.testing.assert_allclose(solution.values[:-3], here[:-3], rtol=0, atol=2e-6)
    np.testing.assert_allclose(solution.values[-3:], here[-3:], rtol=2e-6)

    tangent, slopes = solution.tangent(direction[:, None])[:, 0], (ahead - behind) / (2 * step)
    assert np.abs(slopes[:-3]).max() > 0.05
    np.testing.assert_allclose(tangent[:-3], slopes[:-3], rtol=0, atol=2e-5 * np.abs(slopes[:-3]).max())
    np.testing.assert_allclose(tangent[-3:], slopes[-3:], rtol=1e-4)
    weights = rng.standard_normal((len(tangent), 2))
    np.testing.assert_allclose(solution.adjoint(weights).T @ direction, weights.T @ tangent, rtol=1e-9)

    centres = np.column_stack([np.ravel(grid.xcellcenters), np.ravel(grid.ycellcenters)])
    layers, cells = np.nonzero(grid.idomain.reshape(grid.nlay, -1) > 0)
    np.testing.assert_allclose(problem.candidates.points, centres[cells], rtol=0, atol=1e-6)
    assert problem.candidates.layers.tolist() == (layers + 1).tolist()


def test_a_stream_leaves_the_values_and_no_derivatives(tmp_path):
    problem, _ = _problem(tmp_path, {}, _stream)
    point = problem.prior.mean + problem.prior.fluctuations(np.random.default_rng(0), 1)[:, 0]
    solution = problem.whole_model.solve(point)
    np.testing.assert_allclose(solution.values, _by_program(tmp_path / "other", {}, _stream, problem, point), rtol=1e-5)
    assert not problem.has_derivatives and "no exact derivatives with SFR" in problem.warnings[0]
    with pytest.raises(dinoed.DinoedError, match="derivatives"):
        solution.tangent(point[:, None])
    check = dinoed.check(problem)
    assert check.passed and not check.finite_differences


def test_readings_between_the_ends_of_steps_are_interpolated(tmp_path):
    simulation = aquifer(tmp_path / "model", transient=True, solver=TIGHT)
    heads, _ = by_program(simulation)
    ends, times = [1, *(1 + 30 * np.cumsum([1, 1.5, 2.25]) / 4.75), 41, 51], [0.5, 2, 20, 36]
    problem = problem_of(simulation, times=times, forecasts={"well": {"head": [450, 280], "time": 45}})
    values = problem.whole_model.solve(problem.prior.mean).values
    expected = [np.interp(times, ends, series) for series in heads.T]
    np.testing.assert_allclose(values, np.append(expected, np.interp(45, ends, heads[:, 2 * COLUMNS + 4])), atol=1e-7)
    assert dinoed.check(problem).passed


@pytest.mark.parametrize(
    "options", [{"pumping": -2500.0} | each for each in ({}, {"newton": True}, {"npf": REWETTING})]
)
def test_a_dry_cell_reads_its_bottom(options, tmp_path):
    """The top layer ends at 10, and the well below it draws the water lower."""
