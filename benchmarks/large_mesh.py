"""`dinoed run` on `cdr3d` at 32 and at 68 cells, each from an empty cache."""

from pathlib import Path

from benchmarks.tools import rounded, table, timed


def run(root: Path) -> str:
    rows = []
    for cells in (32, 68):
        overrides = ["problem=cdr3d", f"mesh.cells={cells}"]
        seconds, memory, summary = timed(root / f"large-mesh-{cells}/run", "run", overrides)
        check = summary["verification"]
        error = f"{check['relative_error']:.1%}"
        rows.append([cells, f"{(cells + 1) ** 3:,}", rounded(seconds), f"{memory:.1f}", error, check["confirmed"]])
    return table(["Cells", "Parameters", "Wall (s)", "Memory (GB)", "Surrogate against PDE", "Confirmed"], rows)
