"""How often is the verdict wrong? The judge on seeded problems, against brute force and closed forms.

A run goes on where the last one stopped. Delete `judge-outcomes` in the root to run dinoed again, and `judge-truths`
only if the problems have changed.
"""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import asdict
from functools import partial
from pathlib import Path

import loky

from benchmarks.tools import stored
from benchmarks.verdicts.catalogue import FAMILIES
from benchmarks.verdicts.outcomes import Outcome, outcome
from benchmarks.verdicts.report import mistakes, tables
from benchmarks.verdicts.truth import truth_of
from dinoed.resources import THREAD_VARIABLES, cores

PER_FAMILY = 24
PROBLEMS = PER_FAMILY * len(FAMILIES)
FIRST_SEED = 1000  # the seeds before it are for development, and have shaped the judge
TRUTHS, OUTCOMES = "judge-truths", "judge-outcomes"

Key = tuple[str, int]  # a family and a seed


def _keys(families: Iterable[str], first_seed: int, per_family: int) -> list[Key]:
    return [(family, seed) for seed in range(first_seed, first_seed + per_family) for family in families]


def _store_truth(root: Path, key: Key) -> None:
    truth_of(*key, root / TRUTHS)


def _stored_outcome(root: Path, key: Key) -> Outcome:
    family, seed = key
    path = root / OUTCOMES / f"{family}-{seed}.json"
    return Outcome(**stored(path, lambda: asdict(outcome(family, seed, root / TRUTHS))))


def _in_processes(job: Callable[[Path, Key], object], root: Path, keys: list[Key]) -> list:
    for name in (TRUTHS, OUTCOMES):
        (root / name).mkdir(parents=True, exist_ok=True)
    with loky.ProcessPoolExecutor(cores(), env=dict.fromkeys(THREAD_VARIABLES, "1")) as pool:
        return list(pool.map(partial(job, root), keys))


def run(root: Path) -> str:
    """Return the published tables."""
    return tables(_in_processes(_stored_outcome, root, _keys(FAMILIES, FIRST_SEED, PER_FAMILY)[:PROBLEMS]))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="OMP_NUM_THREADS limits the number of processes.")
    parser.add_argument("--root", type=Path, default=Path("outputs/bench"))
    parser.add_argument("--first-seed", type=int, default=0, help=f"the published tables start at {FIRST_SEED}")
    parser.add_argument("--per-family", type=int, default=PER_FAMILY)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--truths-only", action="store_true", help="store the true answers, and do not run dinoed")
    options = parser.parse_args(arguments)
    keys = _keys(options.families, options.first_seed, options.per_family)
    if options.truths_only:
        _in_processes(_store_truth, options.root, keys)
    else:
        outcomes = _in_processes(_stored_outcome, options.root, keys)
        print(tables(outcomes), *mistakes(outcomes), sep="\n")


if __name__ == "__main__":
    main()
