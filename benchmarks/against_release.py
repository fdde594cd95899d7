"""Whole commands, in turns with the release a937c74 on the same machine. The PDE scores both designs.

`python -m benchmarks.against_release ROOT NAME…` only times them, which is all that needs a quiet machine.
`make bench` with the same --root then takes those times.
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.scaling import SHORT
from benchmarks.tools import Timed, configured, measured, released_source, rounded, scattered, table, timed
from dinoed.inference.laplace.evaluators import PDEEvaluator
from dinoed.inference.laplace.posterior import score
from dinoed.problems.noise import candidate_noise
from dinoed.surrogate.samples.tasks import Wanted

SAMPLES = {"cdr3d": 16, "plume": 256, "wood-river": 256, "2500": 256, "5000": 256}  # that the PDE scores; else as below
USUAL_SAMPLES = 2048
WOOD_RIVER = [
    *("problem=site", f"problem.file={Path(__file__).parents[1] / 'examples/wood-river/wood-river.yaml'}"),
    *("sensors.outside=skip", "design.criterion=A_trace", "design.budget=12", "design.min_spacing=500"),
]
FREYBERG = Path(__file__).parents[2] / "shared/field-data/freyberg/freyberg.pst"
TEN_WELLS = ["noise.std=0.01", "design.budget=10", "design.criterion=forecast", "design.forecast=sw_gw_0"]
ANOTHER_BUDGET, REPEATS = 8, 3
LONG = ("cdr3d", "plume", "wood-river", "2500", "5000")  # each is timed once


def among_many(root: Path, count: int) -> list[str]:
    """The overrides for so many candidates. Both sides use the surrogate that the release trains here."""
    folder, overrides = root / f"wall-{count}", [*SHORT, f"sensors.candidates={scattered(root, count)}"]
    measured(folder / "train", "train", *overrides, f"paths.root={folder}", source=released_source(root), threads=1)
    return [*overrides, f"checkpoint={folder / 'train'}"]


def one_turn(root: Path, name: str, turn: int) -> tuple[list[str], Timed, Timed]:
    """The overrides, the release's figures and ours."""
    sides, command, threads = {"released": released_source(root), "ours": None}, "run", None
    folder, out = root / f"wall-{name}", "first"
    if name.isdigit():
        overrides, command, threads = among_many(root, int(name)), "design", 1
    elif name == "freyberg":
        overrides, command = ["problem=pest", f"problem.file={FREYBERG}", *TEN_WELLS], "design"
    elif name == "another-budget":
        overrides = [*one_turn(root, "diffusion", turn)[0], f"design.budget={ANOTHER_BUDGET}"]
        folder, out = root / "wall-diffusion", "again"
    else:
        overrides = WOOD_RIVER if name == "wood-river" else [f"problem={name}"]
    both = [timed(folder / f"{side}-{turn}/{out}", command, overrides, src, threads) for side, src in sides.items()]
    if name.isdigit():
        both = [each._replace(seconds=each.design["speedup"]["stages"]["search"]["cpu_seconds"]) for each in both]
    return overrides, both[0], both[1]


def both_sides(root: Path, name: str) -> tuple[list[str], Timed, Timed]:
    """Each side's median turn."""
    count = 1 if name in LONG else REPEATS
    overrides, *sides = zip(*(one_turn(root, name, turn) for turn in range(count)), strict=True)
    old, new = (sorted(side, key=lambda each: each.seconds)[count // 2] for side in sides)
    return overrides[0], old, new


def lead(root: Path, overrides: list[str], ours: list[int], theirs: list[int], samples: int) -> str:
    """In the criterion, as a share of theirs."""
    if set(ours) == set(theirs):
        return "the same design"
    config, space = configured(root, overrides)
    problem, noise = space.problem, candidate_noise(space.problem, config.noise, config.files)
    values = space.samples("test", samples, Wanted()).load("values")["values"]
    data = values[:, : len(noise.std)] + noise.draw(np.random.default_rng(0), len(values))
    scores = score(PDEEvaluator(problem.model, problem.prior), noise, np.array([ours, theirs]), data)
    ours_values, their_values = scores.criteria[config.design.criterion or "D"].T
    gaps = (ours_values - their_values) / their_values.mean()
    return f"{gaps.mean():+.2%} ± {gaps.std(ddof=1) / len(gaps) ** 0.5:.2%}"


def _costs(old: Timed, new: Timed) -> list[str]:
    sides = [f"{rounded(each.seconds)} s, {each.gigabytes:.1f} GB" for each in (old, new)]
    return [*sides, f"{old.seconds / new.seconds:.1f}×"]


def run(root: Path, name: str) -> str:
    if name == "freyberg" and not FREYBERG.exists():
        return f"Not measured: {FREYBERG} is missing.\n"
    overrides, old, new = both_sides(root, name)
    ahead = lead(root, overrides, new.design["sensors"], old.design["sensors"], SAMPLES.get(name, USUAL_SAMPLES))
    confirmed = [old.confirmed, new.confirmed]
    label = f"The search among {int(name):,} candidates, in CPU seconds" if name.isdigit() else name
    header = ["", "Released", "Ours", "Ratio", "Our lead by the PDE", "Confirmed: released, ours"]
    return table(header, [[label, *_costs(old, new), ahead, confirmed]])


if __name__ == "__main__":
    for row in sys.argv[2:]:
        print(row, *_costs(*both_sides(Path(sys.argv[1]).absolute(), row)[1:]), sep=" | ", flush=True)
