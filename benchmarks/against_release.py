"""Wall time from an empty cache, beside the release 692dd61 on the same machine. The PDE scores both designs."""

import compileall
import subprocess
from pathlib import Path

import numpy as np

import dinoed
from benchmarks.tools import measured, read, rounded, table
from benchmarks.wood_river import write_site
from dinoed.inference.laplace.evaluators import PDEEvaluator
from dinoed.inference.laplace.posterior import score
from dinoed.models.sensing.noise import Noise
from dinoed.surrogate.samples.tasks import Wanted
from dinoed.surrogate.samples.workspace import Workspace

RELEASE = "692dd61"
SAMPLES = {"cdr3d": 16}  # that the PDE scores; 256 for the others
_ONLY_TRAINING = "data.train=256", "data.test=0"


def released_source(root: Path) -> Path:
    """From the git history, with its modules and kernels compiled as an install has them."""
    source = root / RELEASE / "src"
    if not source.exists():
        source.parent.mkdir(parents=True)
        archive = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=Path(__file__).parents[1])
        subprocess.run(["tar", "-x"], input=archive, cwd=source.parent, check=True)
        compileall.compile_dir(source, quiet=1)
    measured(source.parent / "check", "check", "mesh.cells=4", f"paths.root={source.parent}", source=source)
    return source


def timed(folder: Path, commands: list[str], overrides: list[str], source: Path | None) -> tuple[float, float, dict]:
    """Wall seconds, peak gigabytes and design.json."""
    costs = [measured(folder / each, each, *overrides, f"paths.root={folder}", source=source) for each in commands]
    summary = read(folder / commands[-1] / "design.json")
    return sum(cost["seconds"] for cost in costs), max(cost["gigabytes"] for cost in costs), summary


def lead(root: Path, problem: dinoed.Problem, ours: list[int], theirs: list[int]) -> str:
    """In D, as a share of theirs."""
    if set(ours) == set(theirs):
        return "the same design"
    noise = Noise(np.full(len(problem.readings), problem.noise_std))
    values = Workspace(problem, root).samples("test", SAMPLES.get(problem.name, 256), Wanted()).load("values")["values"]
    data = values + noise.draw(np.random.default_rng(0), len(values))
    scores = score(PDEEvaluator(problem.model, problem.prior), noise, np.array([ours, theirs]), data).criteria["D"]
    gaps = (scores[:, 0] - scores[:, 1]) / scores[:, 1].mean()
    return f"{gaps.mean():+.2%} ± {gaps.std(ddof=1) / len(gaps) ** 0.5:.2%}"


def compared(root: Path, case: str, problem: dinoed.Problem, overrides: list[str]) -> list[object]:
    """`run` stands against `train` and `design`; in the other cases both sides time `design` alone."""
    source, folder = released_source(root), root / f"wall-{problem.name}-{case}"
    if case == "design":  # both take the one checkpoint that the release trained
        measured(folder / "train", "train", *overrides, *_ONLY_TRAINING, f"paths.root={folder}", source=source)
        overrides = [*overrides, f"checkpoint={folder / 'train'}"]
    before, now = (["train", "design"], ["run"]) if case == "run" else (["design"], ["design"])
    old_seconds, old_memory, old = timed(folder / "released", before, overrides, source)
    seconds, memory, new = timed(folder / "ours", now, overrides, None)
    costs = f"{rounded(old_seconds)} s, {old_memory:.1f} GB", f"{rounded(seconds)} s, {memory:.1f} GB"
    confirmed = (new["verification"] or {}).get("confirmed", "")
    better = lead(root, problem, new["sensors"], old["sensors"])
    return [case, *costs, f"{old_seconds / seconds:.1f}×", better, confirmed]


def run(root: Path, name: str) -> str:
    if name == "wood-river":
        site = write_site(root / name)
        rows = [compared(root, "design", dinoed.load_problem("site", site), ["problem=site", f"problem.file={site}"])]
    else:
        problem = dinoed.load_problem(name, root=root)
        rows = [compared(root, "run", problem, [f"problem={name}"])]
        if name == "diffusion":
            rows.append(compared(root, "prior_mean", problem, [f"problem={name}", "design.method=prior_mean"]))
    return table([f"`{name}`", "Released", "Ours", "Ratio", "Our lead by the PDE", "Confirmed"], rows)
