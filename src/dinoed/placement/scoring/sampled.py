"""Scoring with sampled posteriors, by nested Monte Carlo: the true EIG, and the true variance that is left."""

from collections.abc import Callable, Sequence

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.inference.nested.clouds import Clouds
from dinoed.inference.nested.draws import Outer, Pool, Units
from dinoed.inference.nested.estimates import estimate
from dinoed.inference.nested.goals import Goal, VarianceLeft
from dinoed.placement.scoring.scorer import Design, Scorer, Swaps, Tables, leads_of
from dinoed.placement.simulation import Draws, Simulation, spread_out

Goals = dict[str, tuple[Goal, float]]  # by quantity, each with what its estimates are short of a gain over the prior
EFFECTIVE = "effective samples"


def discrepancy(quantity: str) -> str:
    """The name of the table of a goal's first estimate less its second, which is judged against the truth."""
    return f"discrepancy of {quantity}"


class SampledScorer(Scorer):
    """`draws` gives the posteriors and outer draws for some samples, and the mask of those that were solved."""

    def __init__(
        self, simulation: Simulation, goals: Goals, draws: Callable[[slice], tuple[Clouds, Outer, Array]]
    ) -> None:
        super().__init__(simulation)
        self.goals, self._draws = goals, draws

    def _value(self, goal: Goal, estimates: Array) -> Array:
        """From a goal's two estimates (N, …, 2)."""
        return estimates[..., 0]

    def _score(self, designs: Indices, samples: slice) -> list[Tables]:
        (clouds, outer, solved), found = self._draws(samples), []
        for design in designs:
            estimates = estimate(clouds, outer, [goal for goal, _ in self.goals.values()], design)
            tables = {EFFECTIVE: estimates.effective[:, 0]}
            for (name, (goal, offset)), pairs in zip(self.goals.items(), estimates.values[:, :, 0], strict=True):
                tables |= {name: offset + self._value(goal, pairs), discrepancy(name): pairs[:, 0] - pairs[:, 1]}
            found.append(spread_out(tables, solved))
        return found

    def example(self, design: Design, count: int, draws: int) -> Array:
        """Draws (draws, r) from the posterior of the first truth, if `count` have been scored."""
        clouds, outer, _ = self._draws(slice(0, count))
        *_, cloud = clouds.of(outer.take(slice(1)), self.simulation.channels_of([design])[0])
        weights = cloud.log_weights[0].double().softmax(0).numpy()
        return cloud.points()[0].numpy()[np.random.default_rng(0).choice(len(weights), draws, p=weights)]

    def _screen(self, swaps: Swaps, samples: slice) -> Array:
        """The posteriors without a sensor are weighed by each option's data."""
        (clouds, outer, solved), (goal, _) = self._draws(samples), self.goals[self.simulation.criterion.name]
        tables = [estimate(clouds, outer, [goal], *position).values[0] for position in swaps.channels(self.simulation)]
        return spread_out({"": leads_of([self._value(goal, table) for table in tables])}, solved)[""]


def pooled(units: Units, every: Draws) -> tuple[Clouds, Outer, Array]:
    """Draws that serve as their own pool, each leaving itself out. After measurements they are taken as they are."""
    draws, measured = every.take(every.solved), units.channels.measured.readings
    truth = units.scaled(draws.values)
    outer = Outer(units.tensor(draws.points), truth, truth, units.scaled(draws.data), in_pool=True)
    misfits = units.misfits((outer.data - truth)[:, measured], measured)
    return Clouds(units, Pool(outer.points, truth, misfits - np.log(len(truth) - 1))), outer, every.solved


class PoolScorer(SampledScorer):
    """Posteriors from a pool of solved draws alone, so more samples mean a larger pool, and all is scored again.

    The scatter of the posteriors' own variances hides the luck of the pool that they share. So their mean is given
    the scatter of the squared errors against the truths, which includes it.
    """

    def _value(self, goal: Goal, estimates: Array) -> Array:
        own, errors = estimates[..., 0], estimates[..., 1]
        return errors + (own - errors).mean(axis=0) if isinstance(goal, VarianceLeft) else own

    def _first_new(self, known: int) -> int:
        return 0

    def scored(self, designs: Sequence[Design]) -> int:
        """Designs are compared in one pool, which costs no further solve."""
        return max(map(self._scored, designs), default=0)
