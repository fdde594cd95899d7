"""The model's forward solves, counted against the limits of a run."""

import math
import time
from dataclasses import dataclass

from dinoed.arrays import Array
from dinoed.models.physics.protocol import ForwardModel, Solution


class LimitReachedError(Exception):
    """Work was refused. The tally says by which limit."""


@dataclass
class Tally:
    """Solves that came from the cache are not counted."""

    solves: int = 0
    most: float = math.inf
    deadline: float = math.inf  # by the wall clock, which workers share
    reached: str | None = None  # the limit that has refused something
    price: int = 1  # what a solve counts as: with finite differences, it is many runs of a function

    def spend(self, solves: int = 1, values_only: bool = False) -> None:
        """Call it before the solves, which it refuses if they are over a limit."""
        solves *= 1 if values_only else self.price
        if self.solves + solves > self.most or time.time() > self.deadline:
            self.reached = "solves" if self.solves + solves > self.most else "minutes"
            raise LimitReachedError(self.reached)
        self.solves += solves

    @property
    def solves_left(self) -> float:
        return self.most - self.solves

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.time()

    @property
    def used_up(self) -> str | None:
        """The limit that leaves nothing more, if one does. Work that cannot be broken off asks between its steps."""
        if self.solves_left <= 0:
            return "solves"
        return "minutes" if self.seconds_left <= 0 else None

    def after(self, solves: int) -> int:
        """What the count would be."""
        return self.solves + solves * self.price

    def share(self, tasks: int) -> "Tally":
        """For one of several tasks that cannot know beforehand how many solves they will make."""
        return Tally(0, self.solves_left / tasks, self.deadline, price=self.price)

    def add(self, share: "Tally") -> None:
        self.solves, self.reached = self.solves + share.solves, share.reached or self.reached


@dataclass(frozen=True, eq=False)
class MeteredModel:
    """A model whose every solve goes on a tally, which may refuse it."""

    model: ForwardModel
    tally: Tally

    def solve(self, parameter: Array) -> Solution:
        self.tally.spend()
        return self.model.solve(parameter)
