"""The one interface by which the search and the judge learn what a design is worth."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.inference.criteria.base import Criterion
from dinoed.models.sensing.channels import Channels

Tables = dict[str, Array]  # by quantity, each with one leading entry per draw
Position = tuple[Indices, Indices]  # a design's channels (k,) without one sensor, and options (O, p), that one first


def realised(quantity: str) -> str:
    """The name of the table that has the drop in this variance as the errors against the truths show it."""
    return f"realised {quantity}"


def control_of(quantity: str) -> str:
    """The name of a table of mean 0 that follows the scatter of this one."""
    return f"control of {quantity}"


def with_each_option(base: Indices, options: Indices) -> Indices:
    return np.hstack([np.tile(base, (len(options), 1)), options])


def leads_of(by_position: Sequence[Array]) -> Array:
    """From each position's values (N, O): the leads (N, swaps) over the design itself."""
    return np.hstack([values[:, 1:] - values[:, :1] for values in by_position])


def spread_out(tables: Tables, solved: Array) -> Tables:
    """Tables of the draws at which the model ran, with NaN put in for the others."""
    whole = {}
    for name, table in tables.items():
        whole[name] = np.full((len(solved), *table.shape[1:]), np.nan, np.result_type(table, np.float32))
        whole[name][solved] = table
    return whole


@dataclass
class MapCount:
    """How many MAP points were sought, one for each design and draw."""

    solves: int = 0
    unconverged: int = 0

    def add(self, converged: Array) -> None:
        self.solves += converged.size
        self.unconverged += int((~converged).sum())


class Utility(ABC):
    """What designs are worth, draw by draw. Larger is better, and a value is NaN where the model failed.

    A subclass speaks of channels, and defines `extended`. Its other methods only add quantities or save time. The
    search speaks of candidates, and sees means over the first `samples` draws.
    """

    finds_map_points = False
    is_pooled = False  # whether the draws are each other's posteriors, so that further ones change all values
    ceiling = np.inf  # the value of a design that leaves nothing

    def __init__(self, criterion: Criterion, channels: Channels, samples: int) -> None:
        self.criterion, self.channels, self.samples, self.map_count = criterion, channels, samples, MapCount()

    @abstractmethod
    def extended(self, base: Indices, options: Indices, draws: slice) -> Array:
        """The criterion (N, O) of the channels `base` (k,) with each row of `options` (O, p)."""

    def approximated(self, base: Indices, options: Indices) -> Array | None:
        """The means (O,) of `extended` by a much cheaper way, if there is one."""
        return None

    def sifted(self, base: Indices, options: Indices, samples: int) -> Array | None:
        """The same on the first few draws alone, if that saves time."""
        return None

    def score(self, designs: Indices, draws: slice) -> list[Tables]:
        """For each of the designs (D, k), the tables of all the quantities that are followed."""
        last, nothing = self.channels.table.shape[1], np.zeros((draws.stop - draws.start, 1))
        columns = [self.extended(each[:-last], each[None, -last:], draws) if len(each) else nothing for each in designs]
        return [{self.criterion.name: column[:, 0]} for column in columns]

    def screen(self, design: Tables, positions: Sequence[Position], draws: slice) -> Array:
        """The leads (N, swaps) of single swaps. `design` has the design's own tables on these draws."""
        return leads_of([self.extended(base, options, draws) for base, options in positions])

    def in_channels(self, base: Sequence[int], options: Indices) -> Position:
        return self.channels.of([base])[0], self.channels.added(base, options)

    def evaluate(self, base: Sequence[int], options: Indices) -> Array:
        """The mean value of the candidates `base` with each of these others."""
        return np.nanmean(self.extended(*self.in_channels(base, options), slice(0, self.samples)), axis=0)

    def approximate(self, base: Sequence[int], options: Indices) -> Array | None:
        return self.approximated(*self.in_channels(base, options))

    def sift(self, base: Sequence[int], options: Indices, samples: int) -> Array | None:
        return self.sifted(*self.in_channels(base, options), samples)

    def value(self, design: Sequence[int]) -> float:
        channels, last = self.channels.of([design])[0], self.channels.table.shape[1]
        if not len(channels):
            return 0.0
        return float(np.nanmean(self.extended(channels[:-last], channels[None, -last:], slice(0, self.samples))))
