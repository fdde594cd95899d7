"""`run` from an empty cache, in turns with the release a937c74 on the same machine. The PDE scores both designs."""

from pathlib import Path

import numpy as np

from benchmarks.tools import configured, measured, read, released_source, rounded, table
from dinoed.inference.laplace.evaluators import PDEEvaluator
from dinoed.inference.laplace.posterior import score
from dinoed.problems.noise import candidate_noise
from dinoed.surrogate.samples.tasks import Wanted

SAMPLES = {"cdr3d": 16, "plume": 256, "wood-river": 256}  # that the PDE scores; else as below
USUAL_SAMPLES = 2048
WOOD_RIVER = [
    *("problem=site", f"problem.file={Path(__file__).parents[1] / 'examples/wood-river/wood-river.yaml'}"),
    *("sensors.outside=skip", "design.criterion=A_trace", "design.budget=12", "design.min_spacing=500"),
]


def timed(folder: Path, overrides: list[str], source: Path | None = None) -> tuple[float, float, dict]:
    """Wall seconds, peak gigabytes and design.json of a `run`."""
    cost = measured(folder / "run", "run", *overrides, f"paths.root={folder}", source=source)
    return cost["seconds"], cost["gigabytes"], read(folder / "run/design.json")


def lead(root: Path, overrides: list[str], ours: list[int], theirs: list[int]) -> str:
    """In the criterion, as a share of theirs."""
    if set(ours) == set(theirs):
        return "the same design"
    config, space = configured(root, overrides)
    problem, noise = space.problem, candidate_noise(space.problem, config.noise, config.files)
    values = space.samples("test", SAMPLES.get(problem.name, USUAL_SAMPLES), Wanted()).load("values")["values"]
    data = values[:, : len(noise.std)] + noise.draw(np.random.default_rng(0), len(values))
    scores = score(PDEEvaluator(problem.model, problem.prior), noise, np.array([ours, theirs]), data)
    ours_values, their_values = scores.criteria[config.design.criterion or "D"].T
    gaps = (ours_values - their_values) / their_values.mean()
    return f"{gaps.mean():+.2%} ± {gaps.std(ddof=1) / len(gaps) ** 0.5:.2%}"


def run(root: Path, name: str) -> str:
    overrides, folder = WOOD_RIVER if name == "wood-river" else [f"problem={name}"], root / f"wall-{name}"
    old_seconds, old_memory, old = timed(folder / "released", overrides, released_source(root))
    seconds, memory, new = timed(folder / "ours", overrides)
    costs = f"{rounded(old_seconds)} s, {old_memory:.1f} GB", f"{rounded(seconds)} s, {memory:.1f} GB"
    row = [name, *costs, f"{old_seconds / seconds:.1f}×", lead(root, overrides, new["sensors"], old["sensors"])]
    header = ["Problem", "Released", "Ours", "Ratio", "Our lead by the PDE", "Confirmed: released, ours"]
    return table(header, [[*row, [each["verification"]["confirmed"] for each in (old, new)]]])
