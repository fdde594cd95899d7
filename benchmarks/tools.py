"""What the benchmarks share: measured commands, trained surrogates and tables."""

import contextlib
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from dinoed import Surrogate
from dinoed.files.archive.npz import atomic
from dinoed.placement.plan import Plan
from dinoed.placement.scoring.laplace import LaplaceScoring
from dinoed.placement.study import SAMPLES, Study
from dinoed.platform.commands.launch import compose_job
from dinoed.platform.jobs.config import Config
from dinoed.problems.build import build_problem
from dinoed.surrogate.samples.workspace import Workspace

SIZES: list[str] = []  # overrides with the last word in every command; the tests make all benchmarks tiny by them


def _resized(overrides: Sequence[str]) -> list[str]:
    return list({each.partition("=")[0]: each for each in (*overrides, *SIZES)}.values())


def _children_cpu() -> float:
    times = os.times()
    return times.children_user + times.children_system


def measured_process(out: Path, command: list[str], threads: int | None = None) -> dict[str, float]:
    """Run it with its log in `out`, unless it has run. Returns its wall and CPU time, and its peak memory."""
    record = out / "measured.json"
    if not record.exists():
        out.mkdir(parents=True, exist_ok=True)
        environment = os.environ | ({"OMP_NUM_THREADS": str(threads)} if threads else {})
        started, peak = time.perf_counter(), 0
        cpu_before = _children_cpu()
        with (out / "log.txt").open("w") as log:
            process = psutil.Popen(command, stdout=log, stderr=subprocess.STDOUT, env=environment)
            while process.poll() is None:
                with contextlib.suppress(psutil.Error):
                    peak = max(peak, sum(part.memory_info().rss for part in (process, *process.children(True))))
                with contextlib.suppress(psutil.TimeoutExpired):
                    process.wait(0.2)
        if process.returncode:
            raise SystemExit(f"{' '.join(command[1:])} failed; see {out / 'log.txt'}")
        times = {"seconds": time.perf_counter() - started, "cpu_seconds": _children_cpu() - cpu_before}
        record.write_text(json.dumps(times | {"gigabytes": peak / 1e9}))
    return json.loads(record.read_text())


def measured(out: Path, *arguments: str, threads: int | None = None) -> dict[str, float]:
    """The same for a dinoed command, whose results go to `out`."""
    command = [sys.executable, "-m", "dinoed", arguments[0], f"paths.out={out}", *_resized(arguments[1:])]
    return measured_process(out, command, threads)


def read(path: Path) -> dict:
    return json.loads(path.read_text())


def stored(path: Path, make: Callable[[], dict]) -> dict:
    """The record at `path`, which is made only if it is not there yet."""
    if not path.exists():
        record = make()
        with atomic(path) as scratch:
            scratch.write_text(json.dumps(record))
    return read(path)


class Timed(NamedTuple):
    seconds: float
    gigabytes: float
    design: dict

    @property
    def confirmed(self) -> bool | None:
        """None if the model did not verify the design, as when a limit stopped the run first."""
        return (self.design["verification"] or {}).get("confirmed")


def timed(out: Path, command: str, overrides: list[str]) -> Timed:
    """Its root is the folder above."""
    cost = measured(out, command, *overrides, f"paths.root={out.parent}")
    return Timed(cost["seconds"], cost["gigabytes"], read(out / "design.json"))


def configured(root: Path, overrides: Sequence[str]) -> tuple[Config, Workspace]:
    config = compose_job("design", _resized([*overrides, f"paths.root='{root}'"])).config
    return config, Workspace(build_problem(config.recipe), root, config.data)


def trained(root: Path, name: str) -> tuple[Config, Workspace, Surrogate]:
    """The default study's surrogate, trained on one thread."""
    measured(root / name, "train", f"problem={name}", f"paths.root={root}", "data.test=0", threads=1)
    return *configured(root, [f"problem={name}"]), Surrogate.load(root / name / "checkpoint.npz")


def scattered(root: Path, count: int) -> Path:
    """A file of so many candidates in the unit square."""
    path = root / f"candidates-{count}.csv"
    np.savetxt(path, np.random.default_rng(0).random((count, 2)), delimiter=",", header="x,y", comments="")
    return path


def rounded(value: float) -> str:
    """Three significant digits."""
    value = float(f"{value:.3g}")
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def spread(values: object, unit: str = "") -> str:
    """The median, with the least and the greatest."""
    low, middle, high = (rounded(value) for value in np.quantile(np.array(values), [0, 0.5, 1]))
    return f"{middle}{unit}" + (f" ({low} to {high})" if low != high else "")


def table(header: list[str], rows: list[list[object]]) -> str:
    return "".join("| " + " | ".join(map(str, row)) + " |\n" for row in (header, ["---"] * len(header), *rows))


def laplace_scoring(space: Workspace, plan: Plan, surrogate: Surrogate) -> LaplaceScoring:
    """As a search has it, with no truths for a judge."""
    study = Study(space, plan.with_settings(verify=False), surrogate, plan.request.settings.samples or SAMPLES)
    return LaplaceScoring(study.evidence(surrogate, "cpu"))
