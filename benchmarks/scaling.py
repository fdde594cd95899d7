"""How time and memory grow with the mesh, the candidates and the workers, through the command line."""

import os
from pathlib import Path

from benchmarks.tools import measured, read, rounded, scattered, table

CELLS, CANDIDATES, WORKERS = (32, 64, 128, 208), (625, 1250, 2500, 5000), (1, 2, 4, 8, 16)
SHORT = (
    "data.train=128",
    "data.test=0",
    "trainer.steps=400",
    "design.verify_samples=8",
    "design.hippylib_cases=0",
    "design.random_designs=20",
)


def _study(root: Path, label: str, *overrides: str) -> list[str]:
    folder = root / "scaling" / label
    overrides = f"paths.root={folder}", *SHORT, *overrides
    runs = [measured(folder / command, command, *overrides, threads=1) for command in ("train", "design")]
    stages = read(folder / "design/design.json")["speedup"]["stages"]
    sample = (stages["samples"]["cpu_seconds"] + stages["jacobians"]["cpu_seconds"]) / stages["samples"][
        "forward_solves"
    ]
    figures = 1e3 * sample, *(stages[stage]["cpu_seconds"] for stage in ("bases", "training", "search"))
    return [*map(rounded, figures), f"{max(run['gigabytes'] for run in runs):.2f}"]


def run(root: Path) -> str:
    columns = ["One sample (ms)", "Bases (s)", "Training (s)", "Search (s)", "Peak memory (GB)"]
    meshes = [[f"{(cells + 1) ** 2:,}", *_study(root, f"mesh{cells}", f"mesh.cells={cells}")] for cells in CELLS]
    candidates = [
        [f"{count:,}", *_study(root, f"candidates{count}", f"sensors.candidates={scattered(root, count)}")]
        for count in CANDIDATES
    ]
    workers = []
    for count in (count for count in WORKERS if count <= (os.cpu_count() or 1)):
        folder = root / "scaling" / f"workers{count}"
        overrides = f"paths.root={folder}", f"executor.workers={count}", "data.train=4096", "trainer.max_epochs=1"
        run = measured(folder / "train", "train", *overrides, "data.test=0")
        workers.append([count, rounded(run["seconds"]), f"{run['gigabytes']:.2f}"])
    return "\n".join(
        [
            table(["Parameters", *columns], meshes),
            table(["Candidates", *columns], candidates),
            table(["Workers", "4,096 samples and one epoch, wall (s)", "Peak memory (GB)"], workers),
        ]
    )
