"""Flow and transport: a sample with its Jacobian, against hIPPYlib and by the number of steps; and a whole study."""

import itertools
import time
from pathlib import Path

import numpy as np

import dinoed
from benchmarks.tools import rounded, table, timed
from dinoed.arrays import Array
from dinoed.models.physics.groundwater.inputs import Aquifer, Solute, Well
from dinoed.models.physics.groundwater.model import Groundwater, GroundwaterModel
from dinoed.models.physics.groundwater.timeline import EULER, Timeline
from dinoed.models.physics.pde import Forcing
from dinoed.models.physics.protocol import ForwardModel
from dinoed.models.priors.matern import MaternPrior
from dinoed.models.sensing.readings import Readings
from dinoed.models.sensing.sensors import Sensors
from dinoed.numerics.geometry.assembly import lumped_mass
from dinoed.numerics.geometry.mesh import Mesh, unit_mesh

EXAMPLE = Path(__file__).parents[1] / "examples/hippylib/transient.py"
CELLS, DIRECTIONS = 51, 128


def _milliseconds(model: ForwardModel, directions: Array) -> str:
    seconds = []
    for parameter in directions.T[:3]:
        started = time.process_time()
        model.solve(parameter).tangent(directions)
        seconds.append(time.process_time() - started)
    return rounded(1e3 * min(seconds))


def _row(label: str, model: GroundwaterModel, directions: Array) -> list[object]:
    steps = len(model.timeline.sizes) if model.timeline else 0
    return [label, len(directions), steps, _milliseconds(model, directions)]


def _against_hippylib(root: Path) -> list[list[object]]:
    problem = dinoed.load_problem("hippylib", EXAMPLE, root=root)
    mesh, directions = problem.mesh, problem.prior.fluctuations(np.random.default_rng(0), DIRECTIONS)
    rivers = np.flatnonzero(np.isin(mesh.points[:, 0], [0, 2]))
    aquifer = Aquifer(mesh, Forcing(rivers, np.zeros(len(rivers)), lumped_mass(mesh, 4.0)), storage=1.0, initial=0.0)
    problem.whole_model.stock_sample(directions[:, 0], directions[:, :1])  # compiles the forms
    stock = problem.whole_model.stock_sample(directions[:, 0], directions)["seconds"]
    same_steps = Groundwater(aquifer, timeline=Timeline(np.full(20, 0.05), EULER))
    return [
        ["Flow: hIPPYlib's incremental solves", len(directions), 20, rounded(1e3 * stock)],
        _row("Flow: the same steps and scheme", same_steps.model(problem.readings), directions),
        _row("Flow: default steps", Groundwater(aquifer, times=problem.times).model(problem.readings), directions),
    ]


def _plumes() -> list[list[object]]:
    square = unit_mesh(2, CELLS)
    mesh = Mesh(square.points * [2, 1], square.cells)
    x, times = mesh.points[:, 0], np.linspace(0.15, 1.5, 10)
    ends = np.flatnonzero(np.isin(x, [0, 2]))
    forcing = Forcing(ends, 2 - x[ends], np.zeros(len(x)))
    solute = Solute(np.flatnonzero(np.linalg.norm(mesh.points - [0.25, 0.5], axis=1) < 0.06), diffusion=0.01)
    sensors = Sensors(np.array(list(itertools.product(np.linspace(0.5, 1.9, 10), np.linspace(0.1, 0.9, 10)))))
    directions = MaternPrior.from_statistics(mesh, 1.0, 0.8).fluctuations(np.random.default_rng(0), DIRECTIONS)
    steady, pumped = Aquifer(mesh, forcing), Aquifer(mesh, forcing, wells=[Well([1.5, 0.3], -0.3)], storage=0.5)
    series = Readings.series(sensors, times)
    models = {
        "Steady plume": Groundwater(steady, solute).model(Readings.of_rows(sensors)),
        "Moving plume": Groundwater(steady, solute, times).model(series),
        "The same, steps halved": Groundwater(steady, solute, times, resolution=16).model(series),
        "The same, halved twice": Groundwater(steady, solute, times, resolution=32).model(series),
        "Moving plume in transient flow": Groundwater(pumped, solute, times).model(series),
    }
    return [_row(label, model, directions) for label, model in models.items()]


def samples(root: Path) -> str:
    return table(["Model", "Nodes", "Steps", f"F and {DIRECTIONS} tangents (ms)"], _against_hippylib(root) + _plumes())


def study(root: Path) -> str:
    """`dinoed run` with its defaults and every core, from an empty cache."""
    found = timed(root / "plume-transient/run", "run", ["problem=plume_transient"])
    row = [rounded(found.seconds), f"{found.gigabytes:.1f}", found.confirmed]
    return "\n".join([table(["Wall (s)", "Memory (GB)", "Confirmed"], [row]), *found.design["warnings"]])


def run(root: Path) -> str:
    return f"{samples(root)}\n{study(root)}"
