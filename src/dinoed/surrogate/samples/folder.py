"""Which folder under `data/` holds a problem's samples.

Its name has the problem's identity. That does not see all of a user's code, such as an imported module or a Jacobian
corrected in a notebook. So such a folder records how the model behaved, and one that behaves otherwise gets another.
"""

import logging
from pathlib import Path

import numpy as np

from dinoed.arrays import digest
from dinoed.files.archive.npz import read_cached
from dinoed.problems.problem import Problem
from dinoed.surrogate.samples.streams import Stream
from dinoed.surrogate.samples.tasks import Wanted, basis_rows, solve_samples

log = logging.getLogger(__name__)
_SAME = 1e-4  # Jacobians are stored in single precision


def _named(root: Path, problem: Problem, identity: str) -> Path:
    name = "".join(letter if letter.isalnum() else "_" for letter in problem.name[:40])
    return root / "data" / f"{name}-{identity}-{problem.solver}"


def _samples_hold(folder: Path, problem: Problem, seed: int) -> bool:
    """For a folder with no record: whether it is empty, or its first basis sample comes out the same again."""
    if not any(folder.glob("*/*.npz")):
        return True
    stream, wanted = Stream("train", seed), Wanted(rows=basis_rows(problem))
    stored = read_cached(folder / f"basis-{digest(stream.key, *wanted.key)}" / "0000000.npz", "samples")
    if stored is None:
        return False
    again = solve_samples(problem, 0, 1, stream, wanted)
    old_values, old_rows = stored.arrays["values"][0], stored.arrays["rows"][0].astype(float)
    same_rows = np.linalg.norm(again["rows"][0] - old_rows, axis=1) <= _SAME * np.linalg.norm(old_rows, axis=1)
    return bool(np.allclose(again["values"][0], old_values, rtol=1e-7, atol=0) and same_rows.all())


def cache_folder(root: Path, problem: Problem, seed: int) -> Path:
    folder = _named(root, problem, problem.identity)
    for identity, reason in problem.former_identities.items():
        if (former := _named(root, problem, identity)).exists() and not folder.exists():
            log.warning("The samples in %s are not used. %s", former, reason)
    return problem.engine.cache_folder(folder, lambda first: _samples_hold(first, problem, seed))
