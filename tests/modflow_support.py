"""MODFLOW models that FloPy writes with its default settings, and their results by the program `mf6` itself."""

import os
import shutil
import subprocess

import numpy as np
import pytest
import yaml
from support import REPOSITORY

import dinoed

PROGRAM = shutil.which("mf6") or shutil.which("mf6", path=REPOSITORY / ".modflow/bin")
needs_modflow = pytest.mark.skipif(
    not PROGRAM and not os.environ.get("DINOED_REQUIRE_MODFLOW"), reason="run `make modflow`"
)
ROWS, COLUMNS, WIDTH, HEIGHT = 6, 8, 100.0, 80.0
TIGHT = {"outer_dvclose": 1e-11, "inner_dvclose": 1e-12, "outer_maximum": 300, "inner_maximum": 300}


def _vertex_plan():
    """The rectangles, with those of the middle columns cut into triangles. Returns the cell at each (row, column)."""
    places = [(column * WIDTH, (ROWS - row) * HEIGHT) for row in range(ROWS + 1) for column in range(COLUMNS + 1)]
    cells, numbers = [], {}
    for row, column in np.ndindex(ROWS, COLUMNS):
        first = row * (COLUMNS + 1) + column
        a, b, c, d = first, first + 1, first + COLUMNS + 2, first + COLUMNS + 1
        numbers[row, column] = len(cells)
        for corners in [(a, b, c), (a, c, d)] if column in (3, 4) else [(a, b, c, d)]:
            centre = np.mean([places[corner] for corner in corners], axis=0)
            cells.append([len(cells), *centre, len(corners), *corners])
    return [[number, *place] for number, place in enumerate(places)], cells, numbers


def aquifer(
    folder, *, layers=1, vertex=False, holes=False, confined=False, newton=False, transient=False, pumping=-150.0,
    solver=None, grid=None, npf=None, name="valley",
):  # fmt: skip
    """Fixed heads in the west, a river in the east, a well and recharge. It is not written yet."""
    import flopy

    simulation = flopy.mf6.MFSimulation(sim_ws=str(folder), verbosity_level=0)
    periods = [(1.0, 1, 1.0), (30.0, 3, 1.5), (20.0, 2, 1.0)] if transient else [(1.0, 1, 1.0)]
    flopy.mf6.ModflowTdis(simulation, nper=len(periods), perioddata=periods)
    flopy.mf6.ModflowIms(simulation, linear_acceleration="bicgstab", **(solver or {}))
    model = flopy.mf6.ModflowGwf(
        simulation, modelname=name, save_flows=True, newtonoptions="newton" if newton else None
    )
    bottoms, sizes = np.linspace(30.0, 0.0, layers + 1)[1:] - 10, {"nlay": layers, "top": 40.0} | (grid or {})
    if vertex:
        vertices, cells, numbers = _vertex_plan()
        active = np.ones((layers, len(cells)), int)
        model.cell = lambda layer, row, column: (layer, numbers[row, column])
    else:
        active = np.ones((layers, ROWS, COLUMNS), int)
        model.cell = lambda *address: address
    if holes:
        active[model.cell(0, 0, 2)] = active[model.cell(layers - 1, 4, 5)] = 0
    if holes and layers > 2:
        active[model.cell(1, 3, 2)] = -1  # water passes through it
    if vertex:
        flopy.mf6.ModflowGwfdisv(
            model, ncpl=len(cells), nvert=len(vertices), vertices=vertices, cell2d=cells, botm=bottoms, idomain=active,
            **sizes,
        )  # fmt: skip
    else:
        flopy.mf6.ModflowGwfdis(
            model, nrow=ROWS, ncol=COLUMNS, delr=WIDTH, delc=HEIGHT, botm=bottoms, idomain=active, **sizes
        )
    k = np.exp(1 + 0.3 * np.random.default_rng(0).standard_normal(active.shape)).round(4)
    flopy.mf6.ModflowGwfnpf(model, icelltype=0 if confined else 1, k=k, **(npf or {}))
    flopy.mf6.ModflowGwfic(model, strt=30.0)
    flopy.mf6.ModflowGwfchd(model, stress_period_data=[(model.cell(0, row, 0), 30.0) for row in range(ROWS)])
    river = [(model.cell(0, row, COLUMNS - 1), 27.0 - 0.1 * row, 40.0, 25.0) for row in range(ROWS)]
    flopy.mf6.ModflowGwfriv(model, stress_period_data=river)
    rates = {0: 0.1 * pumping, 1: pumping} if transient else {0: pumping}
    wells = {period: [(model.cell(layers - 1, 2, 4), rate)] for period, rate in rates.items()}
    flopy.mf6.ModflowGwfwel(model, stress_period_data=wells, pname="supply")
    flopy.mf6.ModflowGwfrcha(model, recharge=5e-4)
    if transient:
        flopy.mf6.ModflowGwfsto(
            model, iconvert=0 if confined else 1, ss=1e-4, sy=0.1, steady_state={0: True}, transient={1: True}
        )
    flopy.mf6.ModflowGwfoc(
        model, head_filerecord="out.hds", budget_filerecord="out.cbc", saverecord=[("HEAD", "ALL"), ("BUDGET", "ALL")]
    )
    return simulation


def by_program(simulation):
    """The heads (steps, cells), and what gives a package's flows into the cells (steps, cells)."""
    simulation.simulation_data.float_precision, simulation.simulation_data.float_characters = 16, 25
    simulation.write_simulation(silent=True)
    subprocess.run([PROGRAM], cwd=simulation.sim_path, check=True, capture_output=True)
    model = simulation.get_model()
    with model.output.head() as file:
        heads = file.get_alldata().reshape(len(file.get_times()), -1)

    def flows(text):
        with model.output.budget() as file:
            records = file.get_data(text=text)
        return np.array([np.bincount(each["node"] - 1, each["q"], heads.shape[1]) for each in records])

    return heads, flows


def write_case(folder, **keys):
    case = {"simulation": "model/mfsim.nam", "prior": {"std": 0.4, "correlation_length": 400}, "candidates": {}} | keys
    (folder / "case.yaml").write_text(yaml.safe_dump(case, sort_keys=False))
    return folder / "case.yaml"


def problem_of(simulation, options=None, **keys):
    """Of a simulation in a folder called model, beside which the case file and the cache go."""
    simulation.write_simulation(silent=True)
    folder = simulation.sim_path.parent
    return dinoed.load_problem("modflow", write_case(folder, **keys), root=folder, **(options or {}))
