"""One problem of the benchmark, in plain numbers: what the model does, and what is asked of it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from benchmarks.small_problems import Function
from benchmarks.verdicts.marginals import Marginal

GOOD, POOR, WRONG = SURROGATES = ("a good surrogate", "a poor surrogate", "a partly wrong surrogate")
MODEL_ALONE = "no surrogate"
# A design by one of these methods is never replaced, so they put bad designs before the judge.
METHODS = ("prior_mean", "prior_samples", "ensemble", "spread", "random")
PROPOSERS = (*SURROGATES, MODEL_ALONE, *METHODS)
VARIANCES = ("A_trace", "A_goal", "forecast")


@dataclass(frozen=True)
class Task:
    """What a seed asks for, whichever model its family then draws."""

    seed: int
    criterion: str
    proposer: str
    has_derivatives: bool

    @property
    def has_forecast(self) -> bool:
        return self.criterion == "forecast"


@dataclass(frozen=True, eq=False)
class Case:
    """A model with independent parameters, and the design that is wanted for it."""

    task: Task
    function: Function  # from parameters in their own units to the readings, and then the forecast if it is the aim
    marginals: tuple[Marginal, ...]
    noise: np.ndarray
    budget: int  # the size of the design that is judged
    goal: int = 1  # `A_goal` aims at this many leading parameters
    places: np.ndarray | None = None  # by default the candidates stand in a row
    matrix: np.ndarray | None = None  # the function's, if that is linear and the prior is Gaussian
    scatter: np.ndarray | float = 0.0  # the standard deviations of the simulator's own randomness in the readings
    fails_in: Callable[[np.ndarray], np.ndarray] | None = None  # whether parameters lie where no run succeeds
    failure_rate: float = 0.0  # the share of the runs that fail, wherever they are
    installed: tuple[int, ...] = ()
    measured: dict[int, float] = field(default_factory=dict)
    later_stages: tuple[int, ...] = ()  # their sizes
    cover: tuple[np.ndarray | float, np.ndarray | float] = (0.0, 1.0)  # the mean and std of scores that reach the tails
    effort: int = 1  # the truth takes this many times the usual draws, where their weights are uneven

    @property
    def free(self) -> list[int]:
        """The candidates that a design may take."""
        return [sensor for sensor in range(len(self.noise)) if sensor not in (*self.installed, *self.measured)]

    @property
    def prior_stds(self) -> np.ndarray:
        return np.array([marginal.distribution.std() for marginal in self.marginals])

    def parameters(self, scores: np.ndarray) -> np.ndarray:
        """Return the parameters that have these normal scores, in their own units."""
        return np.stack([marginal.value(scores[..., at]) for at, marginal in enumerate(self.marginals)], axis=-1)

    def of_scores(self, scores: np.ndarray) -> np.ndarray:
        """Return the outputs at normal scores, free of scatter and failures."""
        return self.function(self.parameters(scores))
