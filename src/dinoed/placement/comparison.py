"""The one paired comparison, and the numbers that decide a verdict."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np
from scipy import special

from dinoed.arrays import Array, Indices
from dinoed.placement.results import Estimate

MARGIN = 0.05  # the difference that matters: of the gain between two designs, and of the variance in a promise
ERROR_RATE = 0.025  # the chance that a mean lies beyond one end of its interval, each time that it is looked at
RESOLUTION = MARGIN / 2  # checks take further samples until they are this fine, where the limits allow
NEGLIGIBLE = 0.001  # of the gain: no design is exchanged for a smaller lead
WITHIN_REACH = 4.0  # times the margin: an interval no wider than this may be brought within it by further samples
MARGIN_OF_LEFT = 0.2  # a design is also beaten by one that leaves this share less of the variance


def stakes(gain: float, left: float) -> float:
    """What the margins are shares of. It is the gain, unless so little is left that a part of that is less."""
    return min(gain, max(left, 0.0) * MARGIN_OF_LEFT / MARGIN)


@dataclass(frozen=True, eq=False)
class Means:
    """Of the rows of a table, which are usually differences between designs on the same samples."""

    value: Array
    error: Array  # one standard error
    samples: Indices
    picked_from: int | Indices = 1  # how many rows were searched for each

    @classmethod
    def of(cls, table: Array, picked_from: int = 1) -> "Means":
        """Samples whose solve failed are NaN, and left out."""
        known = np.isfinite(table)
        samples = known.sum(axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            value = np.where(known, table, 0.0).sum(axis=1) / samples
            squares = (np.where(known, table - value[:, None], 0.0) ** 2).sum(axis=1)
            return cls(value, np.sqrt(squares / (samples - 1) / samples), samples, picked_from)

    @classmethod
    def stack(cls, parts: Sequence["Means"]) -> "Means":
        empty = cls.of(np.empty((0, 0)))
        columns = [(*astuple(part)[:3], np.broadcast_to(part.picked_from, len(part.value))) for part in (empty, *parts)]
        return cls(*map(np.concatenate, zip(*columns, strict=True)))

    def __getitem__(self, row: int) -> Estimate:
        return Estimate(float(self.value[row]), float(self.error[row]))

    def plus(self, other: "Means") -> "Means":
        """Of two tables on independent samples."""
        return Means(self.value + other.value, np.hypot(self.error, other.error), self.samples)

    def or_else(self, other: "Means") -> "Means":
        """Row by row, the more precise of two estimates."""
        theirs = other.error < self.error
        return Means(np.where(theirs, other.value, self.value), np.where(theirs, other.error, self.error), self.samples)

    def update(self, rows: Indices, later: "Means") -> None:
        self.value[rows], self.error[rows], self.samples[rows] = later.value, later.error, later.samples

    def half_width(self, picked: bool = False) -> Array:
        """Of Student's interval. One of many rows may look good by luck, so its interval is wider (Bonferroni)."""
        rate = ERROR_RATE / np.maximum(self.picked_from if picked else 1, 1)
        return np.nan_to_num(-special.stdtrit(np.maximum(self.samples - 1, 1), rate) * self.error, nan=np.inf)

    @property
    def upper(self) -> Array:
        return np.nan_to_num(self.value + self.half_width(), nan=np.inf)

    @property
    def lower(self) -> Array:
        return np.nan_to_num(self.value - self.half_width(picked=True), nan=-np.inf)

    def tied(self, scale: float) -> Array:
        """Whether a difference is within its noise, or negligible beside `scale`."""
        return (self.lower <= NEGLIGIBLE * scale) & (self.upper >= -NEGLIGIBLE * scale)
