"""Design problems of the field, as plain functions. Designs are scored with none of the product's estimators."""

import itertools
import runpy
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from scipy import stats

import dinoed
from benchmarks.tools import table

EXAMPLES = Path(__file__).parents[1] / "examples/functions"
OUTER, INNER = 20_000, 100_000
OPTIONS: dict = {}  # of every run; the tests make them tiny


def information(means: np.ndarray, stds: np.ndarray | float, outer: int | None = None) -> np.ndarray:
    """By nested Monte Carlo, per outer draw: a lower bound, since the pool of readings (count, k) holds the truth."""
    outer, stds = outer or OUTER, np.broadcast_to(stds, means.shape)
    means, noise = means - means.mean(axis=0), np.random.default_rng(0).standard_normal((outer, means.shape[1]))
    data, gains = means[:outer] + stds[:outer] * noise, []
    factors = np.column_stack(
        [-0.5 / stds**2, means / stds**2, (-0.5 * (means / stds) ** 2 - np.log(stds)).sum(axis=1)]
    )
    powers, pool = torch.tensor(np.column_stack([data**2, data, np.ones(outer)])).float(), torch.tensor(factors).float()
    for some in torch.arange(outer).split(8):  # few enough to stay in the processor's cache
        log_likelihood = powers[some] @ pool.T
        own, most = log_likelihood[torch.arange(len(some)), some], log_likelihood.amax(1)
        gains.append(own - most - log_likelihood.sub_(most[:, None]).clamp_(min=-60).exp_().sum(1).log())
    return torch.cat(gains).double().numpy() + np.log(len(means))


def _with_error(values: np.ndarray) -> str:
    return f"{values.mean():.3f} ± {values.std() / len(values) ** 0.5:.3f}"


def _designed(problem: dinoed.Problem, **options: object) -> tuple[list[int], list[object]]:
    """The sensors, and the cells for the promise, the verdict and the runs."""
    summary = dinoed.run(problem, **options | OPTIONS).summary
    promise, run = f"{summary['value']:.3f} ± {summary['standard_error']:.3f}", summary["run"]
    return summary["sensors"], [promise, summary["verification"]["confirmed"], run["solves"] if run else ""]


def _readings(problem: dinoed.Problem) -> np.ndarray:
    draws = problem.prior.mean + problem.prior.fluctuations(np.random.default_rng(1), INNER).T
    return np.array([problem.whole_model.solve(draw).values for draw in draws])


def huan_marzouk() -> list[list[object]]:
    places, rows = np.linspace(0, 1, 11), []

    def model(named: dict) -> np.ndarray:
        theta = np.asarray(named["theta"])[..., None]
        return theta**3 * places**2 + theta * np.exp(-np.abs(0.2 - places))

    problem = dinoed.Problem.from_function(model, dinoed.Parameters({"theta": stats.uniform()}), places)
    readings = model({"theta": np.random.default_rng(1).random(INNER)})
    for budget in 1, 2:
        sensors, cells = _designed(problem, budget=budget, noise=0.01, repeats=True)
        gain = _with_error(information(readings[:, sensors], 0.01))
        rows.append([f"Huan and Marzouk, {budget}", np.sort(places[sensors]).round(2).tolist(), *cells, gain])
    return rows


def pharmacokinetics() -> list[list[object]]:
    problem = runpy.run_path(str(EXAMPLES / "pharmacokinetics.py"))["build"]()
    sensors, cells = _designed(
        problem, budget=10, repeats=True, criterion="EIG", noise={"std": 0.1**0.5, "relative": 0.1}
    )
    times = np.sort(problem.candidates.points[sensors, 0])
    logs = np.log([1, 0.1, 20]) + 0.05**0.5 * np.random.default_rng(1).standard_normal((INNER, 3))
    absorption, elimination, volume = np.exp(logs).T[..., None]
    means = 400 / volume * absorption / (absorption - elimination)
    means = means * (np.exp(-elimination * times) - np.exp(-absorption * times))
    gain = _with_error(information(means, np.sqrt(0.01 * means**2 + 0.1)))
    return [["Pharmacokinetics", times.round(2).tolist(), *cells, gain]]


def _best_of_all(readings: np.ndarray, gain: Callable[[list[int]], float]) -> list[int]:
    """Every four are ranked by the Gaussian gain, and the first twenty by the true one."""
    covariance = np.cov(readings.T) + np.eye(readings.shape[1])
    designs = np.array(list(itertools.combinations(range(len(covariance)), 4)))
    volumes = [np.linalg.det(covariance[some[:, :, None], some[:, None]]) for some in np.array_split(designs, 64)]
    return max(designs[np.argsort(-np.concatenate(volumes))[:20]].tolist(), key=gain)


def epanet() -> list[list[object]]:
    import pysensors

    problem = runpy.run_path(str(EXAMPLES / "epanet.py"))["build"]()
    designs = {
        "EPANET": _designed(problem, budget=4, noise=1.0, solves=600),
        "the same, `design.method=ensemble`": _designed(problem, budget=4, noise=1.0, solves=600, method="ensemble"),
    }
    readings = _readings(problem)
    basis = pysensors.basis.SVD(n_basis_modes=4, random_state=0)
    picked = pysensors.SSPOR(basis, n_sensors=4).fit(readings[-600:] - readings[-600:].mean(axis=0), seed=0)
    designs["the same, PySensors"] = picked.get_selected_sensors().tolist(), ["", "", 600]
    best = _best_of_all(readings, lambda design: information(readings[: INNER // 5, design], 1.0, OUTER // 10).mean())
    designs["the same, brute force"] = best, ["", "", INNER]
    return [
        [name, sorted(map(problem.candidates.name, design)), *cells, _with_error(information(readings[:, design], 1.0))]
        for name, (design, cells) in designs.items()
    ]


def run(root: Path, name: str) -> str:
    rows = {"huan-marzouk": huan_marzouk, "pharmacokinetics": pharmacokinetics, "epanet": epanet}[name]()
    return table(["Problem", "Design", "Promised", "Confirmed", "Runs", "Gain, independently"], rows)
