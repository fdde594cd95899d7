"""Errors on `diffusion` from few solves of the model, with and without samples from a coarse mesh."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.tools import measured, read, table
from dinoed.resources import cores

FEW = (64, 32)
LOCAL = ["network=local", "trainer=fast"]
RECIPES = {
    "defaults": [],
    "`local`": LOCAL,
    "`local`, 512 coarse": [*LOCAL, "data.coarse=512", "mesh.coarse_cells=16"],
}
FOR_ACCURACY = [
    *LOCAL,
    *("network.width=256", "network.depth=5", "reducer=dis_none", "reducer.input.rank=192", "data.coarse=32768"),
    *("trainer.steps=16000", "trainer.batch_size=256", "trainer.learning_rate=0.006", "trainer.momentum=0.95"),
    *("loss.probes=3", "loss.shared_probes=false", "loss.jacobian_weight=0.7"),
]
_SOLVING = "bases", "samples", "jacobians", "coarse_samples"


def _row(root: Path, samples: int, recipe: str, overrides: list[str]) -> list[object]:
    out = root / "few-samples" / f"{samples}-{len(overrides)}"
    sizes = f"data.train={samples}", f"data.validation={min(samples // 4, 64)}", "accuracy.cases=0"
    measured(out, "train", f"paths.root={root}", *sizes, *overrides, threads=1)
    metrics = read(out / "metrics.json")
    seconds = {stage: cost["cpu_seconds"] for stage, cost in metrics["costs"].items()}
    errors = [f"{100 * metrics[f'{name}_error']:.2f}" for name in ("observable", "jacobian", "full_jacobian")]
    solving = sum(seconds.get(stage, 0.0) for stage in _SOLVING)
    return [f"{samples:,}", recipe, *errors, f"{solving:.1f}", f"{seconds['training']:.0f}"]


def run(root: Path) -> str:
    cases = [
        (1024, "for accuracy", FOR_ACCURACY),
        *((samples, *each) for samples in FEW for each in RECIPES.items()),
    ]
    with ThreadPoolExecutor(cores()) as pool:
        rows = list(pool.map(lambda case: _row(root, *case), cases))
    return table(["Samples", "Recipe", "F", "Jacobian", "Full Jacobian", "Solving (CPU s)", "Training (CPU s)"], rows)
