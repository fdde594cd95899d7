"""How often is the verdict wrong? The judge on seeded small problems, against brute force."""

import itertools
from dataclasses import asdict, dataclass
from pathlib import Path

import loky

import dinoed
from benchmarks.small_problems import seeded
from benchmarks.tools import stored, table
from dinoed.resources import THREAD_VARIABLES, cores

PROBLEMS = 200
FIRST_SEED = 200  # the problems before it have shaped the judge, and some are in the tests
AIMS = [(family, aim) for family in ("mild", "bent", "modes") for aim in ("A_trace", "EIG", "forecast")]
AIMS.append(("mild", "D"))  # it is defined by a single mode
# A design by another method than the search is never replaced, so the last of these puts bad ones before the judge.
PROPOSERS = ("a good surrogate", "a poor surrogate", "a surrogate wrong in one output", "no search")
CASES = list(itertools.product(AIMS, PROPOSERS))
# The judge's own settings are the defaults. These only spare the search and the report some time.
OPTIONS = {"inner": 4096, "race_samples": 1024, "samples": 64, "random_designs": 0, "eig_outer": 0}


@dataclass(frozen=True)
class Outcome:
    seed: int
    family: str
    criterion: str
    proposer: str
    confirmed: bool
    behind: float  # the best single swap or rival, as a share of the design's gain
    overpromised: float  # as a share of the variance
    doubts: list[str]

    @property
    def is_good(self) -> bool:
        return self.behind <= 0.05 and self.overpromised <= 0.05


def outcome(seed: int) -> Outcome:
    (family, criterion), proposer = CASES[seed % len(CASES)]
    small, budget = seeded(seed, family, criterion == "forecast"), 2 + seed // len(CASES) % 2
    options = OPTIONS | {"criterion": criterion, "budget": budget, "forecast": "f" if criterion == "forecast" else None}
    if proposer == "no search":
        surrogate, options["method"] = None, ("prior_mean", "prior_samples", "random")[seed // len(CASES) % 3]
    elif proposer == "a surrogate wrong in one output":  # the forecast, or else the most useful sensor
        best = max(range(len(small.noise)), key=lambda sensor: small.value([sensor], criterion, 256))
        surrogate = small.surrogate(4096, wrong=-1 if criterion == "forecast" else best)
    else:
        surrogate = small.surrogate(4096 if proposer == "a good surrogate" else 8)
    summary = dinoed.design(small.problem, surrogate, seed=seed, **options).summary
    design, check = summary["sensors"], summary["verification"]
    rivals = [*small.swaps(design), *(rival["sensors"] for rival in check["rivals"])]
    closest = sorted(map(sorted, set(map(frozenset, rivals))), key=lambda other: small.value(other, criterion, 256))[
        -3:
    ]
    best = max(small.value(other, criterion) for other in closest)
    removed = small.sampled(design)["forecast" if criterion == "forecast" else "A_trace"]
    behind, overpromised = best / small.value(design, criterion) - 1, summary["headline"]["removed"] - removed
    return Outcome(seed, family, criterion, proposer, check["confirmed"], behind, overpromised, check["doubts"])


def _stored(path: Path, seed: int) -> Outcome:
    return Outcome(**stored(path, lambda: asdict(outcome(seed))))


def _row(name: str, outcomes: list[Outcome]) -> list[object]:
    confirmed, good = [each for each in outcomes if each.confirmed], [each for each in outcomes if each.is_good]
    right = sum(each.is_good for each in confirmed)
    return [name, len(outcomes), len(good), f"{right} ({right / max(len(good), 1):.0%})", len(confirmed) - right]


def run(root: Path) -> str:
    (folder := root / "judge").mkdir(exist_ok=True)
    seeds = range(FIRST_SEED, FIRST_SEED + PROBLEMS)
    with loky.ProcessPoolExecutor(cores(), env=dict.fromkeys(THREAD_VARIABLES, "1")) as pool:
        outcomes = list(pool.map(_stored, [folder / f"{seed}.json" for seed in seeds], seeds))
    rows = [_row(name, [each for each in outcomes if each.proposer == name]) for name in PROPOSERS]
    header = ["Proposed by", "Problems", "Good designs", "Good and confirmed", "Bad and confirmed"]
    return table(header, [*rows, _row("all", outcomes)])
