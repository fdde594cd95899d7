"""The one interface of scoring."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.clock import Stopwatch
from dinoed.placement.search.constraints import Constraints, canonical, without
from dinoed.placement.search.objectives import Effort
from dinoed.placement.simulation import Simulation

Design = list[int]  # the new sensors
Swap = tuple[int, int]  # the sensor that goes, and the one that comes
Tables = dict[str, Array]  # by quantity, each with one leading entry per sample
REALISED = "realised"  # the quantity that is the drop in the squared error against the truth
FEWEST = 8  # samples, for a standard error or a regression that can be relied on


@dataclass(frozen=True, eq=False)
class Swaps:
    """Designs that differ from one design in one sensor, position by position."""

    design: Design
    options: list[Indices]  # for each position; its own sensor comes first

    @classmethod
    def of(cls, design: Design, constraints: Constraints) -> "Swaps":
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

    def swapped(self, goes: int, comes: int) -> Design:
        place = self.design.index(goes)
        return [*self.design[:place], comes, *self.design[place + 1 :]]

    @property
    def positions(self) -> list[tuple[Design, Indices]]:
        """For each position, the other sensors and its options."""
        return [(without(self.design, options[:1].tolist()), options) for options in self.options]

    def channels(self, simulation: Simulation) -> list[tuple[Indices, Indices]]:
        """The same as channels, (k,) and (O, p)."""
        channels, installed = simulation.channels, simulation.request.constraints.installed
        return [
            (simulation.channels_of([rest])[0], channels.added([*installed, *rest], options))
            for rest, options in self.positions
        ]


def control_of(quantity: str) -> str:
    """The name of a table of mean 0 that follows the scatter of this one."""
    return f"control of {quantity}"


def _steadied(tables: Tables, quantity: str) -> Array:
    """The quantity, less the part that its control explains."""
    values, control = tables[quantity], tables.get(control_of(quantity))
    if control is None or (known := np.isfinite(values + control)).sum() < FEWEST or not np.ptp(control[known]):
        return values
    return values - control * np.polyfit(control[known], values[known], 1)[0]


def leads_of(by_position: Sequence[Array]) -> Array:
    """From each position's values (N, O): the leads (N, swaps) over the design itself."""
    return np.hstack([values[:, 1:] - values[:, :1] for values in by_position])


class Scorer(ABC):
    """Scores designs on the first samples of one sequence, each design and sample once.

    Values are gains over the prior, so larger is better. They are NaN where the model failed.
    """

    def __init__(self, simulation: Simulation) -> None:
        self.simulation, self.effort, self.cpu_seconds = simulation, Effort(), 0.0
        self._known: dict[tuple[int, ...], Tables] = {}
        self._swaps: dict[tuple[int, ...], dict[Swap, Array]] = {}

    @abstractmethod
    def _score(self, designs: Indices, samples: slice) -> list[Tables]:
        """Of designs (D, k) of channels."""

    @abstractmethod
    def _screen(self, swaps: Swaps, samples: slice) -> Array:
        """The leads (N, swaps), by a means that is cheap enough for all of them."""

    def _first_new(self, known: int) -> int:
        """The first sample to score, when there are to be more than `known`."""
        return known

    def _scored(self, design: Design) -> int:
        return len(next(iter(self._known.get(canonical(design), {}).values()), ()))

    def scored(self, designs: Sequence[Design]) -> int:
        """On how many samples all of these have been scored."""
        return min(map(self._scored, designs), default=0)

    def tables(self, designs: Sequence[Design], count: int) -> list[Tables]:
        watch, groups = Stopwatch(), dict[tuple[int, int], list[Design]]()
        for design in {canonical(design): design for design in designs}.values():
            if self._scored(design) < count:
                groups.setdefault((len(design), self._first_new(self._scored(design))), []).append(design)
        for (_, first), group in groups.items():
            added = self._score(self.simulation.channels_of(group), slice(first, count))
            for design, new in zip(group, added, strict=True):
                old = self._known[canonical(design)] if first else None
                joined = {name: np.concatenate([old[name], new[name]]) for name in new} if old else new
                self._known[canonical(design)] = joined
        self.cpu_seconds += watch.cpu
        return [{name: table[:count] for name, table in self._known[canonical(each)].items()} for each in designs]

    def values(self, designs: Sequence[Design], count: int, quantity: str) -> Array:
        """(D, count)."""
        return np.array([_steadied(tables, quantity) for tables in self.tables(designs, count)]).reshape(
            len(designs), count
        )

    def swap_leads(self, swaps: Swaps, count: int) -> Array:
        """(swaps, count), in the order of `swaps.pairs`. Only the last design's are kept."""
        watch, key = Stopwatch(), tuple(swaps.design)
        known = self._swaps.get(key, {})
        self._swaps = {key: known}
        if short := [pair for pair in swaps.pairs if len(known.get(pair, ())) < count]:
            first = self._first_new(min(len(known.get(pair, ())) for pair in short))
            for pair, new in zip(short, self._screen(swaps.only(short), slice(first, count)).T, strict=True):
                known[pair] = np.concatenate([known[pair][:first], new]) if first else new
        self.cpu_seconds += watch.cpu
        return np.array([known[pair][:count] for pair in swaps.pairs]).reshape(-1, count)
