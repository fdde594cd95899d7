"""Wall time from an empty cache, beside the release 692dd61 on the same machine. The PDE scores both designs."""

import compileall
import subprocess
from pathlib import Path

import numpy as np

import dinoed
from benchmarks.tools import measured, read, rounded, table
from dinoed.inference.evaluators import PDEEvaluator
from dinoed.inference.laplace import score
from dinoed.samples.tasks import Wanted
from dinoed.samples.workspace import Workspace
from dinoed.sensing.noise import Noise

RELEASE = "692dd61"
SAMPLES = {"cdr3d": 16}  # that the PDE scores; 256 for the others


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


def lead(root: Path, name: str, ours: list[int], theirs: list[int]) -> str:
    """In D, as a share of theirs."""
    if set(ours) == set(theirs):
        return "the same design"
    problem = dinoed.load_problem(name, root=root)
    noise = Noise(np.full(len(problem.readings), problem.noise_std))
    values = Workspace(problem, root).samples("test", SAMPLES.get(name, 256), Wanted()).load("values")["values"]
    data = values + noise.draw(np.random.default_rng(0), len(values))
    scores = score(PDEEvaluator(problem.model, problem.prior), noise, np.array([ours, theirs]), data).criteria["D"]
    gaps = (scores[:, 0] - scores[:, 1]) / scores[:, 1].mean()
    return f"{gaps.mean():+.2%} ± {gaps.std(ddof=1) / len(gaps) ** 0.5:.2%}"


def run(root: Path, name: str) -> str:
    source, rows = released_source(root), []
    cases = {"run": (["train", "design"], ["run"], [])}
    if name == "diffusion":
        cases["prior_mean"] = ["design"], ["design"], ["design.method=prior_mean"]
    for case, (before, now, overrides) in cases.items():
        folder, overrides = root / f"wall-{name}-{case}", [f"problem={name}", *overrides]
        old_seconds, old_memory, old = timed(folder / "released", before, overrides, source)
        seconds, memory, new = timed(folder / "ours", now, overrides, None)
        costs = f"{rounded(old_seconds)} s, {old_memory:.1f} GB", f"{rounded(seconds)} s, {memory:.1f} GB"
        confirmed = (new["verification"] or {}).get("confirmed", "")
        better = lead(root, name, new["sensors"], old["sensors"])
        rows.append([case, *costs, f"{old_seconds / seconds:.1f}×", better, confirmed])
    return table([f"`{name}`", "Released", "Ours", "Ratio", "Our lead by the PDE", "Confirmed"], rows)
