"""A utility as the judge uses it: by sensors, and with each design scored on each draw only once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.clock import Stopwatch
from dinoed.placement.search.constraints import Constraints, SensorSet, canonical, without
from dinoed.placement.utilities.utility import Position, Tables, Utility, control_of

Swap = tuple[int, int]  # the sensor that goes, and the one that comes
FEWEST = 8  # draws, for a standard error or a regression that can be relied on


@dataclass(frozen=True, eq=False)
class Swaps:
    """Designs that differ from one design in one sensor, position by position."""

    design: SensorSet
    options: list[Indices]  # for each position; its own sensor comes first

    @classmethod
    def of(cls, design: SensorSet, constraints: Constraints) -> "Swaps":
        """All that are allowed."""
        others = {sensor: np.setdiff1d(constraints.options(without(design, [sensor])), [sensor]) for sensor in design}
        return cls(design, [np.append(sensor, some) for sensor, some in others.items()])

    @cached_property
    def pairs(self) -> list[Swap]:
        return [(int(options[0]), option) for options in self.options for option in options[1:].tolist()]

    def only(self, pairs: Sequence[Swap]) -> "Swaps":
        """Some of `self.pairs`, in the same order."""
        by_position = groupby(pairs, key=lambda pair: pair[0])
        return Swaps(self.design, [np.array([goes, *(comes for _, comes in some)]) for goes, some in by_position])

    def swapped(self, goes: int, comes: int) -> SensorSet:
        place = self.design.index(goes)
        return [*self.design[:place], comes, *self.design[place + 1 :]]


def _steadied(tables: Tables, quantity: str) -> Array:
    """The quantity, less the part that its control explains."""
    values, control = tables[quantity], tables.get(control_of(quantity))
    if control is None or (known := np.isfinite(values + control)).sum() < FEWEST:
        return values
    if np.ptp(control[known]) ** 2 < np.finfo(float).tiny:  # of sensors that are flat at the mean: it has no variance
        return values
    return values - control * np.polyfit(control[known], values[known], 1)[0]


class Scorer:
    """Scores new sensors, together with the `installed` ones, on the first draws of a utility."""

    def __init__(self, utility: Utility, installed: Sequence[int] = ()) -> None:
        self.utility, self.installed, self.cpu_seconds = utility, tuple(installed), 0.0
        self._known: dict[tuple[int, ...], Tables] = {}
        self._swaps: dict[tuple[int, ...], dict[Swap, Array]] = {}

    def channels_of(self, designs: Sequence[SensorSet]) -> Indices:
        return self.utility.channels.of([[*self.installed, *design] for design in designs])

    def _first_new(self, known: int) -> int:
        """The first draw to score, when there are to be more than `known`."""
        return 0 if self.utility.is_pooled else known

    def _scored(self, design: SensorSet) -> int:
        return len(next(iter(self._known.get(canonical(design), {}).values()), ()))

    def scored(self, designs: Sequence[SensorSet]) -> int:
        """On how many draws these can be compared with no further solve. A pool that has grown serves them all."""
        counts = [self._scored(design) for design in designs]
        return max(counts, default=0) if self.utility.is_pooled else min(counts, default=0)

    def assign(self, design: SensorSet, tables: Tables) -> None:
        """Let these tables stand for the design's own."""
        self._known[canonical(design)] = tables

    def tables(self, designs: Sequence[SensorSet], count: int) -> list[Tables]:
        watch, groups = Stopwatch(), dict[tuple[int, int], list[SensorSet]]()
        for design in {canonical(design): design for design in designs}.values():
            if self._scored(design) < count:
                groups.setdefault((len(design), self._first_new(self._scored(design))), []).append(design)
        for (_, first), group in groups.items():
            for design, new in zip(
                group, self.utility.score(self.channels_of(group), slice(first, count)), strict=True
            ):
                old = self._known[canonical(design)] if first else None
                self.assign(design, {name: np.concatenate([old[name], new[name]]) for name in new} if old else new)
        self.cpu_seconds += watch.cpu
        return [{name: table[:count] for name, table in self._known[canonical(each)].items()} for each in designs]

    def values(self, designs: Sequence[SensorSet], count: int, quantity: str) -> Array:
        """(D, count)."""
        rows = [_steadied(tables, quantity) for tables in self.tables(designs, count)]
        return np.array(rows).reshape(len(designs), count)

    def _positions(self, swaps: Swaps) -> list[Position]:
        rests = [[*self.installed, *without(swaps.design, options[:1].tolist())] for options in swaps.options]
        return [self.utility.in_channels(rest, options) for rest, options in zip(rests, swaps.options, strict=True)]

    def swap_leads(self, swaps: Swaps, count: int) -> Array:
        """(swaps, count), in the order of `swaps.pairs`. Only the last design's are kept."""
        key = tuple(swaps.design)
        known = self._swaps.get(key, {})
        self._swaps = {key: known}
        if short := [pair for pair in swaps.pairs if len(known.get(pair, ())) < count]:
            draws = slice(self._first_new(min(len(known.get(pair, ())) for pair in short)), count)
            own = {name: table[draws] for name, table in self.tables([swaps.design], count)[0].items()}
            watch = Stopwatch()
            leads = self.utility.screen(own, self._positions(swaps.only(short)), draws)
            for pair, new in zip(short, leads.T, strict=True):
                known[pair] = np.concatenate([known[pair][: draws.start], new]) if draws.start else new
            self.cpu_seconds += watch.cpu
        return np.array([known[pair][:count] for pair in swaps.pairs]).reshape(-1, count)
