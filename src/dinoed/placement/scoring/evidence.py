"""What there is to score designs with: the simulation, and perhaps the model's truths and a surrogate."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from dinoed.placement.judge.scorer import Scorer
from dinoed.placement.scoring.by_values import ByValues
from dinoed.placement.scoring.predictor import Predictor
from dinoed.placement.simulation.simulation import Simulation
from dinoed.placement.simulation.truths import Truths
from dinoed.surrogate.bases.bases import InputBasis

FIRST_DRAWS = 256  # of the surrogate, and of a pool
_DOUBLINGS = 4  # from the model's first look to its last


@dataclass(frozen=True, eq=False)
class ModelEvidence:
    """The model's part. It is the same for all surrogates with one basis, so its solves serve them all."""

    truths: Truths
    surveyed: int  # truths, which every check starts from where it can
    most: int  # truths that there may be
    for_search: Truths  # other draws, on which the model searches if there is no surrogate
    own_basis: Callable[[], InputBasis]  # by the model alone, so that a surrogate's cannot hide what a design learns
    maps: Scorer  # by its own MAP points
    by_values: ByValues


@dataclass(frozen=True, eq=False)
class Evidence:
    """`model` is None where the model has no say, and `predictor` where there is no surrogate."""

    simulation: Simulation
    model: ModelEvidence | None
    predictor: Predictor | None
    is_exact: bool  # whether the linearisation gave the model's values at every draw that was solved

    @cached_property
    def steadier(self) -> Predictor | None:
        """The surrogate, if it takes part in scoring. Beside the model, one that is far off is slow and of no use.

        Nor do its own draws stand for the model's where that fails in a part of the prior, or scatters.
        """
        if self.predictor is None or self.model is None:
            return self.predictor
        is_unlike = self.predictor.far_off or self.simulation.scatter or self.simulation.belief.is_truncated
        return None if is_unlike else self.predictor

    @property
    def own_draws(self) -> int:
        """The most that the surrogate takes."""
        settings = self.simulation.request.settings
        return max(settings.outer, settings.race_samples)

    def first_look(self, most: int, fewest: int) -> int:
        """How many of the model's samples a check starts with."""
        return min(most, max(fewest, most // 2**_DOUBLINGS)) if self.simulation.request.settings.stop_early else most

    def keep_limits(self) -> None:
        """Raise `LimitReachedError` once a run's time is up."""
        self.simulation.belief.space.tally.spend(0)
