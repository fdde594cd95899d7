"""Whole commands and scripts, each from an empty cache. Run it on a quiet machine."""

import sys
from pathlib import Path

import numpy as np

from benchmarks.any_model import INNER, information
from benchmarks.scripts.plain_numpy import readings
from benchmarks.tools import Timed, measured_process, read, rounded, table, timed

SCRIPTS = Path(__file__).parent / "scripts"
FREYBERG = Path(__file__).parents[2] / "shared/field-data/freyberg/freyberg.pst"
WOOD_RIVER = Path(__file__).parents[1] / "examples/wood-river/wood-river.yaml"
LEAK = ["problem=leak", "design.criterion=A_goal", "design.goal={parameters: [spill.x, spill.y]}", "design.budget=6"]
COMMANDS = {
    "diffusion": ["run", "problem=diffusion"],
    "cdr2d": ["run", "problem=cdr2d"],
    "freyberg": [
        *("design", "problem=pest", f"problem.file={FREYBERG}", "noise.std=0.01", "design.budget=10"),
        *("design.criterion=forecast", "design.forecast=sw_gw_0"),
    ],
    "leak": ["run", *LEAK],
    "leak-in-stages": ["run", *LEAK, "design.stages=6"],
    "plume": ["run", "problem=plume"],
    "wood-river": [
        *("run", "problem=site", f"problem.file={WOOD_RIVER}", "sensors.outside=skip"),
        *("design.criterion=A_trace", "design.budget=12", "design.min_spacing=500"),
    ],
}
ANOTHER_BUDGET, REPEATS = 8, 3
SHORT = ("diffusion", "cdr2d", "freyberg")  # these and the scripts are repeated, and the median is given


def _row(name: str, turns: list[Timed]) -> list[object]:
    middle = sorted(turns, key=lambda turn: turn.seconds)[len(turns) // 2]
    return [name, rounded(middle.seconds), f"{middle.gigabytes:.1f}", middle.confirmed]


def _script(out: Path, script: str, *arguments: str) -> Timed:
    cost = measured_process(out, [sys.executable, str(SCRIPTS / f"{script}.py"), str(out), *arguments])
    return Timed(cost["seconds"], cost["gigabytes"], read(out / "design.json"))


def _beside_numpy(folder: Path, name: str) -> list[list[object]]:
    """With the information of each design, by nested Monte Carlo on other draws."""
    draws, rows = readings(name, INNER, np.random.default_rng(1)), []
    for label, script in {name: [name], "plain NumPy": ["plain_numpy", name]}.items():
        turns = [_script(folder / f"{script[0]}-{turn}", *script) for turn in range(REPEATS)]
        gains = information(draws[:, turns[0].design["sensors"]], 1.0)
        rows.append([*_row(label, turns), f"{gains.mean():.3f} ± {gains.std() / len(gains) ** 0.5:.3f}"])
    return rows


def run(root: Path, name: str) -> str:
    header, folder = ["", "Seconds", "Memory (GB)", "Confirmed"], root / f"wall-{name}"
    if name not in COMMANDS:
        return table([*header, "Information"], _beside_numpy(folder, name))
    if name == "freyberg" and not FREYBERG.exists():
        return f"Not measured: {FREYBERG} is missing.\n"
    (command, *overrides), turns = COMMANDS[name], range(REPEATS if name in SHORT else 1)
    rows = [_row(name, [timed(folder / f"{turn}/first", command, overrides) for turn in turns])]
    if name == "diffusion":
        overrides.append(f"design.budget={ANOTHER_BUDGET}")
        rows.append(_row("another budget", [timed(folder / f"{turn}/again", command, overrides) for turn in turns]))
    return table(header, rows)
