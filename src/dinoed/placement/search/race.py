"""Picking among a few designs on fresh samples, with as many as it takes to tell them apart."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from dinoed.arrays import Array

Lap = Callable[[list[list[int]]], Array]  # the values (D, n) of designs on one batch of independent samples
_FIRST_LAP = 256
_BEHIND = 3.0  # standard errors by which a design must trail to be dropped
_MOST_LEFT = 2  # a lap twice as long has this many times fewer designs, down to three


@dataclass(frozen=True)
class Raced:
    winner: list[int]
    samples: int  # that the last designs saw
    evaluations: int


def lap_sizes(most: int) -> list[int]:
    """Each lap doubles the samples so far."""
    sizes = [min(most, _FIRST_LAP)]
    while sum(sizes) < most:
        sizes.append(min(sum(sizes), most - sum(sizes)))
    return sizes


def trailing(table: Array) -> tuple[Array, Array]:
    """From values (D, n) on the same samples: how far each row is behind the best, and whether it may yet win."""
    gaps = table[table.mean(axis=1).argmax()] - table
    behind, error = gaps.mean(axis=1), gaps.std(axis=1, ddof=1) / np.sqrt(table.shape[1])
    return behind, behind <= _BEHIND * error


def race(designs: list[list[int]], protected: int, laps: Iterable[tuple[int, Lap]]) -> Raced:
    """The first `protected` designs are dropped only when clearly behind. A tie goes to the earliest."""
    running, table = np.arange(len(designs)), np.empty((len(designs), 0))
    samples, evaluations, room = 0, 0, len(designs)
    for size, lap in laps:
        if len(running) == 1:
            break
        table = np.hstack([table, lap([designs[at] for at in running])])
        table = table[:, np.isfinite(table).all(axis=0)]
        samples += size
        evaluations += size * len(running)
        if table.shape[1] < 2:
            continue
        behind, may_win = trailing(table)
        room = max(3, room // _MOST_LEFT)
        close = np.argsort(np.argsort(behind, kind="stable")) < room
        kept = may_win & (close | (running < protected))
        running, table = running[kept], table[kept]
    best = table.mean(axis=1).argmax() if table.size else 0
    return Raced(designs[running[best]], samples, evaluations)
