"""Which folder under `data/` holds a problem's samples.

Its name has the problem's identity. That does not see all of a user's code, such as an imported module or a Jacobian
corrected in a notebook. So such a folder records how the model behaved, and one that behaves otherwise gets another.
"""

import itertools
import logging
from pathlib import Path

import numpy as np

from dinoed.arrays import digest
from dinoed.files.archive.npz import Archive, cached, read_cached
from dinoed.models.physics.functions.model import FunctionModel
from dinoed.problems.problem import Problem
from dinoed.surrogate.samples.tasks import Stream, Wanted, basis_rows, solve_samples

log = logging.getLogger(__name__)
_SAME = 1e-4  # Jacobians are stored in single precision
_CHANGED = "The samples in %s are not used: the model's values or derivatives may have changed since."


def _named(root: Path, problem: Problem, identity: str) -> Path:
    name = "".join(letter if letter.isalnum() else "_" for letter in problem.name[:40])
    return root / "data" / f"{name}-{identity}-{problem.solver}"


def _samples_hold(folder: Path, problem: Problem, seed: int) -> bool:
    """For a folder with no record: whether it is empty, or its first basis sample comes out the same again."""
    if not any(folder.glob("*/*.npz")):
        return True
    stream, wanted = Stream("train", seed), Wanted(rows=basis_rows(problem))
    stored = read_cached(folder / f"basis-{digest(stream.key(problem), *wanted.key)}" / "0000000.npz", "samples")
    if stored is None:
        return False
    again = solve_samples(problem, 0, 1, stream, wanted)
    old_values, old_rows = stored.arrays["values"][0], stored.arrays["rows"][0].astype(float)
    same_rows = np.linalg.norm(again["rows"][0] - old_rows, axis=1) <= _SAME * np.linalg.norm(old_rows, axis=1)
    return bool(np.allclose(again["values"][0], old_values, rtol=1e-7, atol=0) and same_rows.all())


def _probe_record(folder: Path, function: FunctionModel) -> Archive:
    """The probe of the function for which the folder was made; for a new folder, that of this one."""
    probe = function.probe
    meta = {
        "point": probe.number,
        "timeout": function.runner.timeout,
        "seconds": probe.seconds * function.runs_per_solve,
    }
    return cached(folder / "probe.npz", "field", lambda: Archive({"values": probe.values}, meta))


def solve_seconds(folder: Path, function: FunctionModel) -> float:
    """As measured when the folder was made, so it never changes."""
    return _probe_record(folder, function).meta["seconds"]


def _function_folder(first: Path, function: FunctionModel) -> Path:
    """Values are compared within their noise, so a digest will not do. Under another time limit, other runs fail."""
    for version in itertools.count():
        folder = first.with_name(f"{first.name}-{version}") if version else first
        if version and not folder.exists():
            log.warning(_CHANGED, first)
        arrays, meta = _probe_record(folder, function)
        is_same_test = (meta["point"], meta["timeout"]) == (function.probe.number, function.runner.timeout)
        if is_same_test and function.probe.agrees_with(arrays["values"]):
            break
    return folder


def cache_folder(root: Path, problem: Problem, seed: int) -> Path:
    folder = _named(root, problem, problem.identity)
    for identity, reason in problem.former_identities.items():
        if (former := _named(root, problem, identity)).exists() and not folder.exists():
            log.warning("The samples in %s are not used. %s", former, reason)
    if problem.function:
        return _function_folder(folder, problem.function)
    if problem.behaviour is None:
        return folder

    def record() -> Archive:
        return Archive({}, {"behaviour": problem.behaviour if _samples_hold(folder, problem, seed) else None})

    if cached(folder / "behaviour.npz", "field", record).meta["behaviour"] == problem.behaviour:
        return folder
    other = folder.with_name(f"{folder.name}-{problem.behaviour}")
    if not other.exists():
        log.warning(_CHANGED, folder)
    return other
