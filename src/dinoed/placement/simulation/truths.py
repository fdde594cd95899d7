"""The model's own draws, which no search has seen. Every verdict rests on them."""

from dataclasses import dataclass, field, replace

import numpy as np

from dinoed.arrays import Array, Indices, even_slices
from dinoed.inference.nested.draws import Draws
from dinoed.models.sensing.channels import Channels
from dinoed.placement.simulation.beliefs import Belief
from dinoed.surrogate.bases.bases import InputBasis
from dinoed.surrogate.samples.streams import STREAMS

_NUMBERS_AT_ONCE = 2**22  # in the fields that are drawn again


def with_noise(channels: Channels, values: Array, stream: str, seed: int) -> Array:
    """The same noise for all designs, and for each draw however many there are."""
    return channels.noisy(values, np.random.default_rng([seed, STREAMS.index(stream), 17]))


def read_in(channels: Channels, draws: Draws, stream: str, seed: int) -> Draws:
    """Draws that have the model's outputs as their values, with their values and data in channels."""
    values = channels.project(draws.values)
    return replace(draws, values=values, data=with_noise(channels, values, stream, seed))


def in_blocks(count: int, size: int) -> list[slice]:
    """Of so many draws of `size` unknowns, each block small enough to hold."""
    return even_slices(count, _NUMBERS_AT_ONCE // size) if count else []


@dataclass(eq=False)
class Truths:
    """One stream of a belief's draws. They are solved when they are first asked for, within a run's limits."""

    belief: Belief
    channels: Channels
    basis: InputBasis
    stream: str = "fresh"
    line: str = "scoring"  # of the ledger
    _known: Draws | None = None
    _points: dict[int, Array] = field(default_factory=dict)  # in other bases

    def first(self, count: int) -> Draws:
        if self._known is None or len(self._known) < count:
            drawn = self.belief.draws(self.stream, count, self.line, self.basis)
            self._known = read_in(self.channels, drawn, self.stream, self.belief.request.seed)
        return self._known[:count]

    @property
    def count(self) -> int:
        """How many have been solved."""
        return 0 if self._known is None else len(self._known)

    def shifts(self, numbers: Indices) -> Array:
        """These draws of the unknowns, less the prior's mean."""
        return self.belief.shifts(self.stream, numbers)

    def first_in(self, basis: InputBasis, count: int) -> Draws:
        """With their coordinates in another basis."""
        draws = self.first(count)
        if np.array_equal(basis.duals, self.basis.duals):
            return draws
        known = self._points.get(id(basis), np.empty((0, basis.rank)))
        numbers = np.arange(len(known), count)
        more = [self.shifts(numbers[some]) @ basis.duals for some in in_blocks(len(numbers), len(basis.duals))]
        self._points[id(basis)] = points = np.vstack([known, *more])
        return replace(draws, points=points[:count])
