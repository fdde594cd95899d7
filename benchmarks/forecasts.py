"""Designs for the plume's forecasts, scored by brute force on the PDE with none of the product's estimators."""

from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.tools import configured, measured, read, table
from dinoed.surrogate.samples.tasks import Wanted

# Forecast, budget, and the largest x of a sensor: half a unit upstream. Next to a forecast, any method does well.
CASES = (
    ("middle", 2, 0.625),
    ("north", 3, 0.925),
    ("south", 3, 1.075),
    ("far", 4, 1.4),
    ("outflow", 2, 1.5),
    ("alarm", 4, 1.225),
)
POOL, OUTER = 24_576, 8192


def variance_left(readings: np.ndarray, forecast: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Per outer sample, which is left out of its own posterior: the mean of that one's variance and squared miss.

    `readings` and `noise` are in noise standard deviations. The two are biased by as much, in opposite directions.
    """
    left = []
    for some in np.array_split(np.arange(len(noise)), len(noise) // 256):
        misfits = cdist(readings[some] + noise[some], readings, "sqeuclidean") / 2
        misfits[np.arange(len(some)), some] = np.inf
        weights = np.exp(misfits.min(axis=1, keepdims=True) - misfits)
        mean, square = (weights @ forecast**power / weights.sum(axis=1) for power in (1, 2))
        left.append((square - mean**2 + (mean - forecast[some]) ** 2) / 2)
    return np.concatenate(left) / forecast.var()


def best_swap(
    readings: np.ndarray, forecast: np.ndarray, noise: np.ndarray, design: list[int], allowed: np.ndarray
) -> list[int]:
    """The best design with one sensor swapped, or this one. Judged on samples that are not among the outer ones."""

    def left(other: list[int]) -> float:
        return variance_left(readings[-POOL // 4 :, other], forecast[-POOL // 4 :], noise[-1024:, other]).mean()

    swaps = [
        [*design[:at], new, *design[at + 1 :]] for at in range(len(design)) for new in np.setdiff1d(allowed, design)
    ]
    return min([design, *swaps], key=left)


def designed(root: Path, name: str, budget: int, reach: float) -> tuple[dict, float]:
    """design.json and the CPU seconds."""
    overrides = [
        "problem=plume",
        f"checkpoint={root / 'forecasts/surrogate'}",
        "design.criterion=forecast",
        f"design.forecast={name}",
    ]
    overrides += [f"design.budget={budget}", f"design.forbidden_regions=[{{box: [[{reach},0],[2,1]]}}]"]
    out = root / "forecasts/ours" / name
    cost = measured(out, "design", *overrides, f"paths.root={out.parent}", threads=1)
    return read(out / "design.json"), cost["cpu_seconds"]


def run(root: Path) -> str:
    measured(root / "forecasts/surrogate", "train", "problem=plume", f"paths.root={root}", "data.test=0", threads=1)
    _, space = configured(root, ["problem=plume"])
    problem, rows, ratios = space.problem, [], []
    values = space.samples("test", POOL, Wanted()).load("values")["values"]
    count, names = len(problem.readings), [forecast.name for forecast in problem.forecasts]
    readings, noise = values[:, :count] / problem.noise_std, np.random.default_rng(0).standard_normal((OUTER, count))
    for name, budget, reach in CASES:
        summary, seconds = designed(root, name, budget, reach)
        forecast = problem.forecasts[names.index(name)].of(values[:, count + names.index(name)])
        linearised = [summary["baselines"][key]["sensors"] for key in ("prior_mean", "prior_samples")]
        allowed = np.flatnonzero(problem.candidates.points[:, 0] < reach)
        swapped = best_swap(readings, forecast, noise, summary["sensors"], allowed)
        designs = [frozenset(each) for each in (summary["sensors"], *linearised, swapped)]
        left = {each: variance_left(readings[:, [*each]], forecast, noise[:, [*each]]) for each in set(designs)}
        ours, *others = (left[each] for each in designs)
        ratios.append([ours.mean() / other.mean() - 1 for other in others])
        promised = summary["forecasts"][name]["variance_left"], 1 - summary["linearisation"]["promised"]
        shares = [f"{share:.3f}" for share in (promised[0], ours.mean(), promised[1], *map(np.mean, others))]
        error = (ours - others[0]).std() / OUTER**0.5 / others[0].mean()
        against = f"{ratios[-1][0]:+.1%} ± {error:.1%}"
        rows.append([name, budget, *shares, against, summary["verification"]["confirmed"], f"{seconds:.0f}"])
    header = ["Forecast", "Sensors", "Promised", "Ours", "First order promises", "Prior mean", "Prior samples"]
    header += ["Best swap", "Ours against prior mean", "Confirmed", "CPU seconds"]
    means = np.mean(ratios, axis=0)
    return (
        table(header, rows)
        + f"\nOn average ours leave {means[0]:+.1%} against prior mean, {means[1]:+.1%} against prior samples, "
        + f"and {means[2]:+.1%} against the best swap by the PDE.\n"
    )
