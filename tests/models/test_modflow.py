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
    "confined XT3D": ({"confined": True, "npf": {"xt3doptions": True, "k22": 1.0, "angle1": 20.0}}, None),
    "Newton": ({"newton": True, "layers": 2}, _other_boundaries),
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
    simulation = aquifer(tmp_path / "model", layers=3, solver=TIGHT, **options)
    heads = by_program(simulation)[0][0]
    problem = problem_of(simulation)
    bottoms = np.repeat([10.0, 0.0, -10.0], ROWS * COLUMNS)
    dry = heads < bottoms
    assert dry.any() and f"{dry.sum()} of its 144 active cells are dry" in problem.warnings[0]
    solution = problem.model.solve(problem.prior.mean)
    np.testing.assert_allclose(solution.values, np.maximum(heads, bottoms), atol=1e-6)

    direction = problem.prior.fluctuations(np.random.default_rng(0), 1)
    ahead, behind = (problem.model.solve(problem.prior.mean + step * direction[:, 0]).values for step in (1e-4, -1e-4))
    tangent = solution.tangent(direction)[:, 0]
    assert not tangent[dry].any()
    np.testing.assert_allclose(tangent, (ahead - behind) / 2e-4, atol=1e-4 * np.abs(tangent).max())


def test_a_run_that_fails_does_no_harm_to_the_next(tmp_path):
    problem = problem_of(aquifer(tmp_path / "model", confined=True, solver={"outer_maximum": 12, "inner_maximum": 3}))
    mean = problem.prior.mean
    before = problem.model.solve(mean)
    with pytest.raises(dinoed.SolveError, match="did not converge for stress period 1 and time step 1 in 12 outer"):
        problem.model.solve(mean + 4 + 6 * np.random.default_rng(0).standard_normal(len(mean)))
    with pytest.raises(dinoed.SolveError, match="too large or too small"):
        problem.model.solve(mean * np.nan)
    assert np.array_equal(problem.model.solve(mean).values, before.values)


@pytest.mark.parametrize("options", [{}, {"newton": True, "solver": {"complexity": "moderate"}}, {"npf": REWETTING}])
def test_a_rewound_simulation_forgets_its_earlier_runs(options, tmp_path):
    """Other cells go dry in each, and recharge then falls on the layer below. A barrier of no effect needs restarts."""
    import flopy

    simulations = [aquifer(tmp_path / name / "model", layers=3, pumping=-2400.0, **options) for name in "ab"]
    flopy.mf6.ModflowGwfhfb(simulations[1].get_model(), stress_period_data=[((0, 0, 2), (0, 0, 3), -1.0)])
    rewound, restarted = (problem_of(each, forecasts={"river": {"flow": "riv"}}) for each in simulations)
    assert rewound.whole_model.aquifer.setup.rewinds and not restarted.whole_model.aquifer.setup.rewinds
    points = rewound.prior.mean + rewound.prior.fluctuations(np.random.default_rng(0), 12).T

    def outputs(problem, order):
        return problem.engine.outputs(problem.whole_model, points[order], np.arange(145), False).values[order]

    forwards = outputs(rewound, slice(None))
    assert len(np.unique(forwards[:, :48] == 10, axis=0)) > 2
    np.testing.assert_array_equal(outputs(rewound, slice(None, None, -1)), forwards)
    np.testing.assert_allclose(forwards, outputs(restarted, slice(None)), rtol=1e-6)


def test_a_run_that_ends_modflow_has_its_words_and_the_next_starts_afresh(tmp_path):
    problem = problem_of(aquifer(tmp_path / "model", transient=True))
    model, mean = problem.whole_model, problem.prior.mean
    before, simulation = model.solve(mean).values, model.aquifer.simulation
    flow = simulation.files[simulation.flow]
    simulation.files[simulation.flow] = flow.replace(b"icelltype", b"celltype")
    with pytest.raises(dinoed.SolveError, match=r"MODFLOW stopped, saying: .*CELLTYPE.*'valley\.npf'"):
        model.solve(mean)
    simulation.files[simulation.flow] = flow
    assert np.array_equal(model.solve(mean).values, before)


def test_two_models_in_one_solution_with_transport_beside_them(tmp_path):
    import flopy

    simulation = aquifer(tmp_path / "model", solver=TIGHT)
    east = flopy.mf6.ModflowGwf(simulation, modelname="east")
    flopy.mf6.ModflowGwfdis(east, nrow=ROWS, ncol=3, delr=100.0, delc=80.0, top=40.0, botm=-10.0, xorigin=800.0)
    flopy.mf6.ModflowGwfnpf(east, icelltype=1, k=2.0)
    flopy.mf6.ModflowGwfic(east, strt=30.0)
    flopy.mf6.ModflowGwfrcha(east, recharge=1e-3)
    flopy.mf6.ModflowGwfoc(east, head_filerecord="east.hds", saverecord=[("HEAD", "ALL")])
    faces = [((0, row, COLUMNS - 1), (0, row, 0), 1, 50.0, 50.0, 80.0) for row in range(ROWS)]
    flopy.mf6.ModflowGwfgwf(simulation, exgmnamea="valley", exgmnameb="east", nexg=ROWS, exchangedata=faces)
    by_program(simulation)
    with east.output.head() as file:
        heads = file.get_data().ravel()
    transport = flopy.mf6.ModflowGwt(simulation, modelname="salt")  # which would not even run
    flopy.mf6.ModflowGwfgwt(simulation, exgmnamea="valley", exgmnameb=transport.name)
    simulation.register_ims_package(flopy.mf6.ModflowIms(simulation, filename="salt.ims", pname="other"), ["salt"])
    with pytest.raises(dinoed.DinoedError, match=r"has the flow models valley, east\. Name one with the key model"):
        problem_of(simulation)
    problem = problem_of(simulation, model="East")
    np.testing.assert_allclose(problem.model.solve(problem.prior.mean).values, heads, atol=1e-7)
    assert problem.candidates.points[0].tolist() == [850, 440] and dinoed.check(problem).passed


def test_time_series_ghost_nodes_and_a_well_that_is_throttled(tmp_path):
    """A factor of 2 on a series must give what the doubled series does."""
    import flopy

    def built(name, scale):
        simulation = aquifer(tmp_path / name / "model", transient=True, newton=True, solver=TIGHT)
        model = simulation.get_model()
        well = flopy.mf6.ModflowGwfwel(
            model, stress_period_data=[((0, 4, 2), "rate")], auto_flow_reduce=0.9, pname="farm", filename="farm.wel"
        )
        series = [(0.0, -50.0 * scale), (20.0, -300.0 * scale), (60.0, 0.0)]
        well.ts.initialize(timeseries=series, time_series_namerecord="rate", interpolation_methodrecord="linear")
        flopy.mf6.ModflowGwfgnc(model, numgnc=1, numalphaj=1, gncdata=[((0, 1, 3), (0, 1, 4), (0, 2, 3), 0.25)])
        return simulation

    problem = problem_of(built("a", 1), factors={"farm": {"unknown": "lognormal", "median": 2, "log_std": 0.1}})
    heads = by_program(built("b", 2))[0][[0, 3, 5]]
    np.testing.assert_allclose(problem.model.solve(problem.prior.mean).values, heads.T.ravel(), atol=1e-7)
    assert problem.has_derivatives and dinoed.check(problem).passed
