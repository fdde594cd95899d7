"""MODFLOW: Freyberg's wells, checked on fresh runs of the program `mf6`; and a sample at 100,000 cells."""

import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import kv

from benchmarks.tools import measured_process, read, rounded, stored, table, timed

FREYBERG = Path(__file__).parents[2] / "shared/field-data/freyberg-mf6"
CASE = f"""simulation: {FREYBERG / "mfsim.nam"}
prior: {{std: 0.7, correlation_length: 2000}}
factors: {{rch: {{unknown: lognormal, median: 1, log_std: 0.1}}}}
candidates: {{layers: [1]}}
noise_std: 0.1
forecasts:
  tailwater: {{flow: riv, within: {{box: [[0, 0], [5000, 5000]]}}}}
"""
AIM = ["design.criterion=forecast", "design.forecast=tailwater", "design.budget=8"]
RUNS, FOLDS = 4000, 5
GRIDS = ((1, 317), (3, 183))  # layers, and cells along each side
PROGRAM = shutil.which("mf6") or str(Path(__file__).parents[1] / ".modflow/bin/mf6")


def fresh_runs(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Heads and the forecast, with none of dinoed: FloPy reads the model, and the prior is a dense covariance."""
    import flopy

    model = flopy.mf6.MFSimulation.load(sim_ws=str(FREYBERG), verbosity_level=0).get_model()
    grid, active = model.modelgrid, model.dis.idomain.array.ravel() > 0
    centres = np.column_stack([grid.xcellcenters.ravel(), grid.ycellcenters.ravel()])[active]
    scaled = cdist(centres, centres) * 8**0.5 / 2000 + 1e-12
    root, own = 0.7 * np.linalg.cholesky(scaled * kv(1, scaled)), model.npf.k.array.ravel()
    bottoms = grid.botm.ravel()[active]

    def one(number: int) -> np.ndarray:
        rng, copy, k = np.random.default_rng([34, number]), folder / str(number), own.copy()
        copy.mkdir(parents=True, exist_ok=True)
        for file in FREYBERG.iterdir():
            (copy / file.name).write_bytes(file.read_bytes())
        k[active] *= np.exp(root @ rng.standard_normal(len(root)))
        arrays = "ICELLTYPE\nCONSTANT 1\nK\nINTERNAL\n" + "\n".join(map(str, k.tolist()))
        (copy / "freyberg.npf").write_text(f"BEGIN GRIDDATA\n{arrays}\nEND GRIDDATA\n")
        recharge = copy / "freyberg.rch"
        recharge.write_text(recharge.read_text().replace("1.6000e-09", str(1.6e-9 * rng.lognormal(0, 0.1))))
        if b"convergence failure" in subprocess.run([PROGRAM], cwd=copy, capture_output=True).stdout:
            return np.full(len(root) + 1, np.nan)
        with (
            flopy.utils.HeadFile(copy / "freyberg.hds") as heads,
            flopy.utils.CellBudgetFile(copy / "freyberg.cbc", precision="double") as budget,
        ):
            row = np.maximum(heads.get_data().ravel()[active], bottoms), budget.get_data(text="RIV")[0]["q"][20:].sum()
        shutil.rmtree(copy)
        return np.append(*row)

    if not (path := folder / "runs.npy").exists():
        with ThreadPoolExecutor(2) as pool:
            np.save(path, list(pool.map(one, range(RUNS))))
    runs = np.load(path)
    runs = runs[np.isfinite(runs[:, -1])]
    return runs[:, :-1], runs[:, -1]


def left_by_regression(heads: np.ndarray, forecast: np.ndarray) -> dict[str, np.ndarray]:
    """The squared errors of scikit-learn's regressions in cross-validation, as shares of the variance."""
    from sklearn.decomposition import PCA
    from sklearn.linear_model import LinearRegression
    from sklearn.model_selection import cross_val_predict
    from sklearn.neural_network import MLPRegressor
    from sklearn.pipeline import make_pipeline

    network = MLPRegressor(hidden_layer_sizes=(64, 64), alpha=1.0, early_stopping=True, random_state=0)
    goal = (forecast - forecast.mean()) / forecast.std()
    fits = {"linear": LinearRegression(), "network": make_pipeline(PCA(whiten=True), network)}
    return {name: np.square(cross_val_predict(fit, heads, goal, cv=FOLDS) - goal) for name, fit in fits.items()}


def _mean(values: np.ndarray) -> str:
    return f"{values.mean():.3f} ± {values.std() / len(values) ** 0.5:.3f}"


def _freyberg(root: Path) -> str:
    if not FREYBERG.exists():
        return f"Not measured: {FREYBERG} is missing.\n"
    (folder := root / "modflow-freyberg").mkdir(parents=True, exist_ok=True)
    (case := folder / "freyberg.yaml").write_text(CASE)
    found = timed(folder / "run", "run", ["problem=modflow", f"problem.file={case}", *AIM])
    heads, forecast = fresh_runs(folder / "fresh")
    heads = heads + 0.1 * np.random.default_rng(0).standard_normal(heads.shape)
    designs = {
        "dinoed": (found.design["sensors"], found.design["forecasts"]["tailwater"]["variance_left"]),
        "First order": (
            found.design["baselines"]["prior_mean"]["sensors"],
            1 - found.design["linearisation"]["promised"],
        ),
    }
    left = {name: left_by_regression(heads[:, wells], forecast) for name, (wells, _) in designs.items()}
    rows = [[name, f"{designs[name][1]:.3f}", *map(_mean, each.values())] for name, each in left.items()]
    rows.append(
        ["The difference", "", *(_mean(left["dinoed"][fit] - left["First order"][fit]) for fit in left["dinoed"])]
    )
    summary = f"\nThe run took {found.seconds:.0f} s and {found.gigabytes:.1f} GB. Confirmed: {found.confirmed}.\n"
    summary += f"Of {RUNS:,} fresh runs, {len(forecast):,} converged.\n"
    return table(["Design", "Promises to leave", "By a linear fit", "By a network"], rows) + summary


def _write_large(folder: Path, layers: int, side: int) -> None:
    import flopy

    simulation = flopy.mf6.MFSimulation(sim_ws=str(folder / "model"), verbosity_level=0)
    flopy.mf6.ModflowTdis(simulation)
    flopy.mf6.ModflowIms(simulation, complexity="moderate", inner_maximum=300)
    model = flopy.mf6.ModflowGwf(simulation, newtonoptions="newton")
    cell, bottoms = 10_000 / side, np.linspace(0, -120, layers + 1)[1:]
    flopy.mf6.ModflowGwfdis(model, nlay=layers, nrow=side, ncol=side, delr=cell, delc=cell, top=60.0, botm=bottoms)
    flopy.mf6.ModflowGwfic(model, strt=30.0)
    flopy.mf6.ModflowGwfnpf(model, icelltype=1, k=10.0, k33=1.0)
    flopy.mf6.ModflowGwfrcha(model, recharge=3e-4)
    river = [((0, row, side // 2), 30 - 10 * row / side, 5 * cell, 15.0) for row in range(side)]
    flopy.mf6.ModflowGwfriv(model, stress_period_data=river)
    flopy.mf6.ModflowGwfwel(model, stress_period_data=[((layers - 1, side // 3, side // 4), -3000.0)])
    simulation.write_simulation(silent=True)
    keys = "prior: {std: 0.7, correlation_length: 3000}\ncandidates: {layers: [1], spacing: 1000}"
    (folder / "case.yaml").write_text(f"simulation: model\n{keys}\nforecasts: {{river: {{flow: riv}}}}\n")


def _time_a_sample(folder: Path) -> dict[str, float]:
    """CPU seconds, with those of MODFLOW's process; and the derivative's error against whole runs."""
    import dinoed
    from dinoed.clock import Stopwatch

    seconds, watch = {}, Stopwatch()

    def lap(name: str) -> None:
        seconds[name] = watch.cpu - sum(seconds.values())

    problem = dinoed.load_problem("modflow", folder / "case.yaml", root=folder)
    lap("Reading")
    offset, direction = problem.prior.fluctuations(np.random.default_rng(0), 2).T
    problem.whole_model.aquifer.solver  # noqa: B018
    lap("Set-up")
    solution = problem.whole_model.solve(point := problem.prior.mean + offset)
    lap("A run")
    jacobian = solution.adjoint(np.eye(problem.outputs)).T
    lap("Its Jacobian")
    ahead, behind = (problem.whole_model.solve(point + step * direction).values for step in (1e-3, -1e-3))
    error = np.abs(jacobian @ direction - (ahead - behind) / 2e-3)[:-1].max() / np.abs(jacobian @ direction)[:-1].max()
    return seconds | {"Error": float(error)}


def _large(root: Path) -> str:
    rows = []
    for layers, side in GRIDS:
        if not ((folder := root / f"modflow-{layers}x{side}") / "case.yaml").exists():
            _write_large(folder, layers, side)
        cost = measured_process(folder, [sys.executable, "-m", "benchmarks.modflow", str(folder)], threads=1)
        figures = read(folder / "sample.json")
        rows.append([f"{layers} × {side} × {side}", *map(rounded, figures.values()), f"{cost['gigabytes']:.1f}"])
    return table(["Cells", *figures, "Memory (GB)"], rows)


def run(root: Path, name: str) -> str:
    return {"freyberg": _freyberg, "large": _large}[name](root)


if __name__ == "__main__":
    stored(Path(sys.argv[1]) / "sample.json", lambda: _time_a_sample(Path(sys.argv[1])))
