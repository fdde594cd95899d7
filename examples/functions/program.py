"""A command-line simulator with a time limit. An awk script stands in for yours: it reads a file, and writes one."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

import dinoed

# The temperature at 19 points along a cooling fin, by relaxation. It stalls where the loss is above 30.
SIMULATOR = """{
    while ($2 > 30) system("sleep 1")
    t[0] = $1
    for (k = 0; k < 600; k++) for (i = 1; i < 20; i++) t[i] = (t[i - 1] + t[i + 1]) / (2 + $2 / 400)
    for (i = 1; i < 20; i++) print t[i] > "temperatures.txt"
}"""


def temperatures(unknown: dict[str, float]) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:  # of its own, since workers run side by side
        Path(folder, "input.txt").write_text(f"{unknown['base']} {unknown['loss']}\n")
        subprocess.run(["awk", SIMULATOR, "input.txt"], cwd=folder, check=True)
        return np.loadtxt(Path(folder, "temperatures.txt"))


def build() -> dinoed.Problem:
    prior = dinoed.Parameters({"base": stats.uniform(40, 60), "loss": stats.lognorm(0.7, scale=8)})
    return dinoed.Problem.from_function(temperatures, prior, np.arange(1, 20) / 20, timeout=1.0)


if __name__ == "__main__":
    design = dinoed.run(build(), budget=2, noise=1.0, solves=600)
    print(f"Points {design.sensors} gain {design.value:.2f} nats.", *design.summary["warnings"], sep="\n")
