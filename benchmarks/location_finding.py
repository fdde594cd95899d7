"""Campaigns that look for one source in the unit square, scored by quadrature that shares nothing with them."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy import special, stats
from scipy.spatial.distance import cdist

import dinoed
from benchmarks.tools import stored, table
from dinoed.clock import Stopwatch

CAMPAIGNS, CANDIDATES, READINGS, NOISE, PARTICLES = 1000, 2000, 30, 0.5, 256
_CELLS, _PARTS, _NEGLIGIBLE = 256, 16, 25.0  # a cell is split unless its log-likelihood is this far below the best


def signal(x: np.ndarray, y: np.ndarray, places: np.ndarray) -> np.ndarray:
    """log(0.1 + 1 / (10⁻⁴ + distance²)), of sources (N,) at places (d, 2)."""
    values = cdist(np.column_stack([x, y]), places, "sqeuclidean")
    values += 1e-4
    np.reciprocal(values, out=values)
    values += 0.1
    return np.log(values, out=values)


def gain(places: np.ndarray, values: np.ndarray) -> float:
    """The posterior's divergence from the prior, in nats. Its mean over campaigns is the expected gain."""

    def log_likelihood(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -np.sum((signal(x, y, places) - values) ** 2, axis=1) / (2 * NOISE**2)

    def centres(count: int) -> np.ndarray:
        return (np.indices((count, count)).reshape(2, -1) + 0.5) / count

    coarse = log_likelihood(*centres(_CELLS))
    cells = centres(_CELLS)[:, coarse > coarse.max() - _NEGLIGIBLE]
    parts = min(_PARTS, 1 + int(np.sqrt(2**17 / cells.shape[1])))  # a wide posterior needs no fine cells
    fine = (cells[..., None] + (centres(parts)[:, None] - 0.5) / _CELLS).reshape(2, -1)
    return float(2 * np.log(_CELLS * parts) - special.entr(special.softmax(log_likelihood(*fine))).sum())


def play(seed: int) -> dict[str, float]:
    """The first reading is at random."""
    rng = np.random.default_rng([seed, 1])
    places, source = rng.random((CANDIDATES, 2)), rng.random((2, 1))
    values = signal(*source, places)[0] + NOISE * rng.standard_normal(CANDIDATES)
    prior, watch = dinoed.Parameters({"x": stats.uniform(), "y": stats.uniform()}), Stopwatch()
    problem = dinoed.Problem.from_function(lambda p: signal(p["x"], p["y"], places), prior, places, vectorized=True)
    campaign = dinoed.Campaign(problem, noise=NOISE, seed=seed, particles=PARTICLES)
    campaign.tell(0, values[0])
    for _ in range(READINGS - 1):
        sensors = campaign.ask()
        campaign.tell(sensors, values[sensors])
    seconds, chosen, draws = watch.cpu, campaign.sensors, campaign.samples(1000)
    low, high = np.quantile([draws["x"], draws["y"]], [0.05, 0.95], axis=1)
    return {
        "gain": gain(places[chosen], values[chosen]),
        "cpu_seconds": seconds,
        "solves": campaign.solves,
        "covered": float(np.mean((low < source[:, 0]) & (source[:, 0] < high))),
        "warned": bool(campaign.warnings),
    }


def run(root: Path) -> str:
    """Each campaign is stored as it ends, so a later call goes on."""
    (folder := root / "location_finding").mkdir(exist_ok=True)
    records = [stored(folder / f"{seed}.json", partial(play, seed)) for seed in range(CAMPAIGNS)]
    found = {name: np.array([record[name] for record in records]) for name in records[0]}
    header = ["Campaigns", "Gain in nats", "CPU seconds each", "Runs each", "In their 90 % intervals", "With a warning"]
    gains, covered = f"{found['gain'].mean():.2f} ± {stats.sem(found['gain']):.2f}", f"{found['covered'].mean():.1%}"
    costs = f"{found['cpu_seconds'].mean():.2f}", f"{found['solves'].mean():,.0f}"
    return table(header, [[CAMPAIGNS, gains, *costs, covered, found["warned"].sum()]])
