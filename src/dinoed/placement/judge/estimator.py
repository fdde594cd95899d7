"""Means over samples, from as many as it takes to decide a question.

The model scores a few truths. The surrogate scores the same ones, and many draws of its own, so it can serve as a
control variate: its mean over the many, plus the mean of the model's difference from it on the few. That is unbiased
however wrong the surrogate is, and it is used only where it is more precise than the model's own mean.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.placement.comparison import Means
from dinoed.placement.judge.scorer import Scorer, Swaps
from dinoed.placement.results import Estimate
from dinoed.placement.search.constraints import SensorSet
from dinoed.surrogate.samples.tally import LimitReachedError

Table = Callable[[Scorer, int], Array]  # a scorer and a number of samples ↦ rows (Q, count)


class Stage(NamedTuple):
    """A scorer that begins with `first` samples, and doubles them at each further look up to `most`."""

    scorer: Scorer
    first: int
    most: int

    def count(self, look: int, designs: Sequence[SensorSet] = ()) -> int:
        """No fewer than these designs have been scored on already."""
        return max(min(self.most, self.first * 2**look), self.scorer.scored(designs))


@dataclass(frozen=True, eq=False)
class Estimator:
    """`keep_limits` is called before each further look, and may raise `LimitReachedError`."""

    model: Stage | None
    surrogate: Stage | None = None  # on draws of its own
    control: Scorer | None = None  # the surrogate on the model's truths
    always_steadied: bool = False  # a small pool has a bias that no error bar shows, and a good surrogate removes it
    keep_limits: Callable[[], object] = lambda: None

    @property
    def main(self) -> Stage:
        """The one whose word counts."""
        stage = self.model or self.surrogate
        assert stage is not None
        return stage

    @property
    def criterion(self) -> str:
        return self.main.scorer.utility.criterion.name

    @property
    def quick(self) -> "Estimator":
        """For figures that decide nothing: the surrogate alone, where it is used."""
        return replace(self, model=None) if self.surrogate else self

    def by_surrogate(self, first: int, most: int) -> "Estimator":
        assert self.surrogate is not None
        return replace(self, model=None, surrogate=Stage(self.surrogate.scorer, min(first, most), most))

    def at_most(self, looks: int) -> "Estimator":
        """With the model's samples limited to so many looks."""
        if self.model is None:
            return self
        return replace(self, model=self.model._replace(most=min(self.model.most, self.model.first * 2 ** (looks - 1))))

    def starting_at(self, count: int) -> "Estimator":
        """With at least so many of the model's samples in the first look."""
        if self.model is None or count <= self.model.first:
            return self
        return replace(self, model=self.model._replace(first=count, most=max(count, self.model.most)))

    def up_to(self, count: int) -> "Estimator":
        """With as many as this of the model's samples in the last look."""
        return replace(self, model=self.model._replace(most=max(count, self.model.most))) if self.model else self

    def _looks(self) -> Iterator[int]:
        """Those after the first."""
        stages = [stage for stage in (self.model, self.surrogate) if stage]
        return iter(range(1, 1 + max(int(np.ceil(np.log2(stage.most / stage.first))) for stage in stages)))

    def means(self, table: Table, designs: Sequence[SensorSet] = (), look: int = 0) -> Means:
        """`designs` are those that the table is made of."""
        count = self.main.count(look, designs)
        exact = table(self.main.scorer, count)
        if self.model is None or self.surrogate is None or self.control is None:
            return Means.of(exact)
        plain, correction = Means.of(exact), Means.of(exact - table(self.control, count))
        helps = np.full(len(exact), True) if self.always_steadied else correction.error < plain.error
        if not helps.any():
            return plain
        for own_look in range(look + 1):  # the surrogate draws more only while its own part of the error counts
            claimed = Means.of(table(self.surrogate.scorer, self.surrogate.count(own_look, designs)))
            if not (claimed.error > correction.error / 2)[helps].any():
                break
        steadied = correction.plus(claimed)
        # A few truths can miss a rare large error, and then look precise. The surrogate's many show the real scatter.
        likewise = np.where(helps, claimed.error * np.sqrt(claimed.samples / np.maximum(plain.samples, 1)), 0.0)
        plain = replace(plain, error=np.maximum(plain.error, np.nan_to_num(likewise)))
        return steadied if self.always_steadied else plain.or_else(steadied)

    def until(self, at_look: Callable[[Indices, int], Means], rows: int, is_open: Callable[[Means], Array]) -> Means:
        """Look again at the rows that are still open, until none is or the samples or a run's limits are used up."""
        means = at_look(np.arange(rows), 0)
        with suppress(LimitReachedError):
            for look in self._looks():
                if not len(waiting := np.flatnonzero(is_open(means))):
                    break
                self.keep_limits()
                means.update(waiting, at_look(waiting, look))
        return means

    def settled(self, table: Table, designs: Sequence[SensorSet], is_open: Callable[[Means], Array]) -> Means:
        """`until`, for a table of one row."""
        return self.until(lambda _, look: self.means(table, designs, look), 1, is_open)

    def level(self, design: SensorSet, quantity: str | None = None) -> Estimate:
        name = quantity or self.criterion
        return self.means(lambda scorer, count: scorer.values([design], count, name), [design])[0]

    def leads(
        self, others: Sequence[SensorSet], design: SensorSet, quantity: str | None = None, look: int = 0
    ) -> Means:
        """What each of the others has more than the design, on all the samples that the two share."""
        name = quantity or self.criterion
        self.main.scorer.tables([design, *others], self.main.count(look))  # in one batch

        def lead(other: SensorSet) -> Means:
            pair = [other, design]
            return self.means(lambda scorer, count: -np.diff(scorer.values(pair, count, name), axis=0), pair, look)

        return Means.stack([lead(other) for other in others])

    def gain(self, design: SensorSet, quantity: str | None = None) -> Means:
        """What the new sensors add, measured from the empty design on the same samples.

        With no installed sensor that takes no solve, so all of the design's samples are used.
        """
        name, pair = quantity or self.criterion, [design, []]
        counted = pair if self.main.scorer.installed else [design]
        return self.means(lambda scorer, count: -np.diff(scorer.values(pair, count, name), axis=0), counted)

    def screen(self, swaps: Swaps, is_open: Callable[[Means], Array]) -> Means:
        """The leads of all single swaps. Only those that are still open get further samples."""

        def at_look(rows: Indices, look: int) -> Means:
            some = swaps.only([swaps.pairs[row] for row in rows])
            means = self.means(lambda scorer, count: scorer.swap_leads(some, count), look=look)
            return replace(means, picked_from=len(rows))

        return self.until(at_look, len(swaps.pairs), is_open)
