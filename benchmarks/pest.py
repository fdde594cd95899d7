"""Choosing wells for one forecast of a PEST case, beside pyEMU's `next_most_important_added_obs`.

    OMP_NUM_THREADS=1 python -m benchmarks.pest freyberg.pst sw_gw_0 --noise 0.01

pyEMU's wells take minutes, so they are kept in the folder --root, and a second run goes on from them.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyemu

import dinoed
from benchmarks.tools import rounded, spread, table
from dinoed.files.pest.matrices import jacobians_beside
from dinoed.report.design_files import write_design
from dinoed.resources import limit_threads

REPEATS = 5


@dataclass(frozen=True)
class Task:
    case: Path
    forecast: str
    noise: float
    wells: int

    def schur(self, added: list[str]) -> pyemu.Schur:
        """pyEMU's analysis, with these wells measured too."""
        control = pyemu.Pst(str(self.case))
        control.observation_data.loc[added, "weight"] = 1 / self.noise
        return pyemu.Schur(jco=str(jacobians_beside(self.case)[0]), pst=control, verbose=False)

    def variance(self, added: list[str]) -> float:
        return float(self.schur(added).posterior_forecast[self.forecast])


def pyemu_wells(task: Task, root: Path) -> list[dict]:
    """One call per well, which is the work of one call with niter=wells. Reading the files is timed apart."""
    record = root / f"pyemu-{task.case.stem}-{task.forecast}-{task.noise:g}.json"
    steps = json.loads(record.read_text()) if record.exists() else []
    while len(steps) < task.wells:
        started = time.process_time()
        schur = task.schur([step["name"] for step in steps])
        loaded = time.process_time()
        free = [name for name in schur.pst.zero_weight_obs_names if name not in schur.pst.forecast_names]
        found = schur.next_most_important_added_obs(
            task.forecast,
            niter=1,
            obslist_dict={name: [name] for name in free},
            base_obslist=schur.pst.nnz_obs_names,
            reset_zero_weight=1 / task.noise,
        )
        steps.append({"name": found.index[0], "search": time.process_time() - loaded, "read": loaded - started})
        record.write_text(json.dumps(steps))
    return steps[: task.wells]


def our_calls(task: Task) -> tuple[list[str], dict[str, list[float]]]:
    """The wells, and the CPU seconds of each repeat. Nothing is cached between repeats."""
    aim = {"criterion": "forecast", "forecast": task.forecast, "budget": task.wells}
    seconds: dict[str, list[float]] = {"read": [], "design": [], "written": []}
    for _ in range(REPEATS):
        started = time.process_time()
        problem = dinoed.load_problem("pest", task.case)
        loaded = time.process_time()
        design = dinoed.design(problem, noise=task.noise, **aim)
        designed = time.process_time()
        with tempfile.TemporaryDirectory() as out:
            write_design(Path(out), design)
        seconds["read"].append(loaded - started)
        seconds["design"].append(designed - loaded)
        seconds["written"].append(time.process_time() - designed)
    return design.summary["names"], seconds


def our_command(task: Task) -> float:
    """The CPU seconds of `dinoed design` in a new folder: with Python's start, imports and a new MLflow store."""
    before = os.times()
    keys = ["problem=pest", f"problem.file={task.case}", f"noise.std={task.noise}", f"design.budget={task.wells}"]
    with tempfile.TemporaryDirectory() as root:
        aim = ["design.criterion=forecast", f"design.forecast={task.forecast}", f"paths.root={root}"]
        subprocess.run([sys.executable, "-m", "dinoed", "design", *keys, *aim], check=True, capture_output=True)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def run(task: Task, root: Path) -> str:
    steps = pyemu_wells(task, root)
    theirs, search, read = [step["name"] for step in steps], sum(step["search"] for step in steps), steps[0]["read"]
    ours, seconds = our_calls(task)
    whole = np.sum(list(seconds.values()), axis=0)
    rows = [
        ("Reading the files", read, seconds["read"]),
        ("Choosing the wells", search, seconds["design"]),
        ("Both, and writing our report", read + search, whole),
        ("Our whole command", read + search, [our_command(task)]),
    ]
    times = [[what, rounded(other), spread(own), rounded(other / np.median(own))] for what, other, own in rows]
    left = ["Variance left, by pyEMU", *(f"{task.variance(wells):,.2f}" for wells in (theirs, ours)), ""]
    figures = table(["CPU seconds", "pyEMU", "dinoed", "Ratio"], [*times, left])
    return f"{figures}\npyEMU: {', '.join(theirs)}\ndinoed: {', '.join(ours)}\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("forecast")
    parser.add_argument("--noise", type=float, required=True)
    parser.add_argument("--wells", type=int, default=10)
    parser.add_argument("--root", type=Path, default=Path("outputs/bench"))
    options = parser.parse_args()
    options.root.mkdir(parents=True, exist_ok=True)
    limit_threads(1)
    print(run(Task(options.case.absolute(), options.forecast.lower(), options.noise, options.wells), options.root))


if __name__ == "__main__":
    main()
