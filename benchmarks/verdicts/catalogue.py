"""The families by name, and the problem that a family and a seed stand for."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.verdicts import linear_families, small_families
from benchmarks.verdicts.case import GOOD, MODEL_ALONE, POOR, SURROGATES, WRONG, Case, Task

SAMPLED = ("A_trace", "EIG", "forecast", "A_goal")
# Searches and other methods alternate, so that a few seeds in a row have both.
IN_TURN = (GOOD, "prior_mean", POOR, "random", MODEL_ALONE, "ensemble", WRONG, "spread", "prior_samples")
FOR_MANY_CANDIDATES = tuple(proposer for proposer in IN_TURN if proposer != MODEL_ALONE)


@dataclass(frozen=True)
class Family:
    """A way to draw problems, with the criteria and the proposers that its seeds cycle through."""

    draw: Callable[[Task, np.random.Generator], Case]
    criteria: tuple[str, ...] = SAMPLED
    proposers: tuple[str, ...] = IN_TURN
    black_boxes: float = 0.5  # their share of the problems whose criterion and proposer allow either kind of model


FAMILIES = {
    "mild": Family(partial(small_families.shaped, "mild"), (*SAMPLED, "D")),  # D is defined by a single mode
    "bent": Family(partial(small_families.shaped, "bent")),
    "modes": Family(partial(small_families.shaped, "modes")),
    "rare": Family(small_families.rare_events, ("forecast",)),
    "heavy": Family(small_families.heavy_tails),
    "steep": Family(small_families.steep_sensors),
    "saturating": Family(small_families.saturating_sensors),
    "scatter": Family(small_families.scattering, black_boxes=1.0),  # such simulators seldom have derivatives
    "failing": Family(small_families.failing),
    "offsets": Family(linear_families.nuisance_offsets, ("A_goal", "forecast"), FOR_MANY_CANDIDATES, 0.25),
    "large": Family(linear_families.large_budgets, (*SAMPLED, "D"), FOR_MANY_CANDIDATES, 0.25),
    "next": Family(small_families.next_batches),
    "stages": Family(small_families.stages, SAMPLED, (*SURROGATES, MODEL_ALONE)),
}


def _task(family: Family, seed: int, turn: int, rng: np.random.Generator) -> Task:
    """Criteria and proposers both change with each turn, and in time every pair of them comes up."""
    criteria, proposers = family.criteria, family.proposers
    criterion = criteria[(turn + turn // math.lcm(len(criteria), len(proposers))) % len(criteria)]
    proposer = proposers[turn % len(proposers)]
    if criterion == "D" and proposer == MODEL_ALONE:  # D needs derivatives, with which that search is slow
        criterion = "EIG"
    needs_derivatives = criterion == "D" or proposer in ("prior_mean", "prior_samples")
    is_black_box = rng.random() < family.black_boxes or proposer == MODEL_ALONE
    return Task(seed, criterion, proposer, needs_derivatives or not is_black_box)


def case_of(name: str, seed: int) -> Case:
    """Return the family's problem for this seed. Each family starts its cycle of proposers at another place."""
    mark = zlib.crc32(name.encode())
    family, rng = FAMILIES[name], np.random.default_rng([mark, seed])
    return family.draw(_task(family, seed, seed + mark, rng), rng)
