"""The engine of the models that come with dinoed, which the engines of users' code refine."""

import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.errors import SolveError
from dinoed.models.physics.functions.probe import Probe
from dinoed.models.physics.functions.runner import Outcome
from dinoed.models.physics.protocol import ForwardModel
from dinoed.models.priors.protocol import Prior

Result = TypeVar("Result")
CHANGED = "The samples in %s are not used: the model's values or derivatives may have changed since."
USUAL_SHARD = 32  # samples
_ROUNDING = 1e-12


class Outputs(NamedTuple):
    """The values of some runs. A run that failed has a row of NaN and a reason, and the others have "" for one."""

    values: Array
    failures: list[str]


def reason_of(error: SolveError) -> str:
    return str(error) or "no reason given"


def gathered(outcomes: Iterator[Outcome], count: int, columns: Indices, deadline: float = math.inf) -> Outputs:
    """These columns of the values of `count` outcomes, or of as many as are begun by the deadline."""
    values = np.full((count, len(columns)), np.nan)
    failures: list[str] = []
    while len(failures) < count and time.time() <= deadline:
        outcome = next(outcomes)
        if isinstance(outcome, SolveError):
            failures.append(reason_of(outcome))
        else:
            values[len(failures)] = outcome.values[columns]
            failures.append("")
    values = values[: len(failures)]
    for row in np.flatnonzero(~np.isfinite(values).all(axis=1)):
        values[row], failures[row] = np.nan, failures[row] or "the values are not finite"
    return Outputs(values, failures)


class Engine:
    """Runs a model at one draw after another. The model needs no test, since the problem's identity describes it."""

    most_failed = 0.5  # the share of a set of samples that may fail

    def __init__(self, prior: Prior) -> None:
        self.prior = prior

    def outcomes(self, model: ForwardModel, points: Array, derivatives: bool, together: bool) -> Iterator[Outcome]:
        """The solution at each of the points (B, n), or its failure. Use each one before asking for the next."""
        for point in points:
            try:
                yield model.solve(point)
            except SolveError as error:
                yield error

    def outputs(
        self, model: ForwardModel, points: Array, columns: Indices, together: bool, deadline: float = math.inf
    ) -> Outputs:
        """These columns of the values at the points (B, n). No run starts after the deadline."""
        return gathered(self.outcomes(model, points, False, together), len(points), columns, deadline)

    def batched(self, work: Callable[[bool], Result], give_up: bool = False) -> Result:
        """The result of `work(together)`, where `together` says whether the model gets many draws in one call.

        Work that fails together is done again apart. With `give_up`, such work is done apart from then on.
        """
        return work(False)

    def test(self) -> int:
        """Begin a command with the model as it is now. Returns the number of solves that its tests take."""
        return 0

    @property
    def price(self) -> int:
        """The number of runs that a solve with derivatives takes."""
        return 1

    @property
    def behaviour(self) -> str | None:
        """For code that can change unseen, a digest of what it computes at one parameter."""
        return None

    def is_blind(self, model: ForwardModel, seed: int) -> bool:
        """Whether two draws from the prior show that the model ignores its parameter."""
        draws = self.prior.mean + self.prior.fluctuations(np.random.default_rng(seed), 2).T
        first, second = (np.array(model.solve(draw).values) for draw in draws)
        return np.allclose(first, second, rtol=_ROUNDING, atol=0)

    @property
    def handover(self) -> Probe | None:
        """What a worker's engine must be given, so that it makes no test runs of its own."""
        return None

    def take_over(self, handover: Probe | None) -> None:
        """Go on from the tests of another process."""

    def cache_folder(self, first: Path, samples_hold: Callable[[Path], bool]) -> Path:
        """The folder `first`, or another if the samples there are of a model that behaved otherwise.

        For a folder with no record of that, `samples_hold` says whether its samples come out the same again.
        """
        return first

    def shard_size(self, folder: Path, most: int) -> int:
        """The number of samples that a file in this cache folder holds."""
        return min(USUAL_SHARD, most)

    def seconds_per_run(self, folder: Path) -> float:
        """By the wall clock, if its tests have measured that. `folder` is its cache."""
        return math.inf
