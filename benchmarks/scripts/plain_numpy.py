"""The baseline for the other two scripts: a greedy search by nested Monte Carlo on 5,000 runs, with no check.

Its arguments are the folder for the design, and the problem's name.
"""

import json
import sys
from pathlib import Path

import numpy as np

BUDGETS, RUNS, TRUTHS = {"decay": 3, "michaelis_menten": 20}, 5000, 500


def readings(name: str, count: int, rng: np.random.Generator) -> np.ndarray:
    """Of all candidates at draws of the prior, in units of the noise."""
    if name == "decay":
        size, rate = rng.uniform(1, 5, (count, 1)), rng.lognormal(0, 0.5, (count, 1))
        return size * np.exp(-rate * np.linspace(0, 4, 21)) / 0.3
    (most, half), doses = rng.uniform(20, 200, (2, count, 1)), np.linspace(20, 400, 20)
    return most * doses / (half + doses) / 2.5


def greedy(name: str) -> list[int]:
    rng, design = np.random.default_rng(0), list[int]()
    runs, fits = readings(name, RUNS, rng).astype(np.float32).T, np.zeros((TRUTHS, RUNS), np.float32)
    for _ in range(BUDGETS[name]):
        noise = rng.standard_normal((TRUTHS, 1), np.float32)
        options = [place for place in range(len(runs)) if name != "decay" or place not in design]

        def with_(place: int, fits: np.ndarray = fits, noise: np.ndarray = noise) -> np.ndarray:
            return fits - 0.5 * (runs[place, :TRUTHS, None] + noise - runs[place]) ** 2

        design.append(min(options, key=lambda place: np.log(np.exp(with_(place).clip(-80)).sum(axis=1)).mean()))
        fits = with_(design[-1])
    return design


if __name__ == "__main__":
    Path(sys.argv[1], "design.json").write_text(json.dumps({"sensors": greedy(sys.argv[2]), "verification": None}))
