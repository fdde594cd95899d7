"""Swapping greedy under constraints. The incumbent takes part in every swap, so no swap makes a design worse."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.placement.comparison import stakes
from dinoed.placement.search.constraints import Constraints, canonical, without
from dinoed.placement.utilities.utility import Utility
from dinoed.surrogate.samples.tally import LimitReachedError

_LOOK_AHEADS = 10  # integer programs per added sensor, of a second each
_MANY = 1024  # options, above which the first samples sift them
_FIRST_SAMPLES = 16
_KEPT, _FEWEST_KEPT = 0.08, 256  # of the options, by that sifting


class UnreachableTargetError(DinoedError):
    def __init__(self, sensors: int, value: float) -> None:
        super().__init__(f"The target is out of reach: {sensors} sensors give {value:.4g}.")
        self.sensors, self.value = sensors, value


class SwappingGreedy:
    """With a `shortlist`, only that many candidates, the best by the utility's approximation, are evaluated exactly.
    Among very many candidates, most are ruled out before that, by a few of the samples.

    Swapping stops after `loops` loops, or after one that gains less than `tolerance`; where less than 1 is at stake,
    less than that share of it, so that a small unit does not end the search. `advance` is called before each step. If
    it says that a limit is reached, swapping ends where it is, and a design that is not full yet is given up.
    """

    def __init__(
        self,
        utility: Utility,
        constraints: Constraints,
        shortlist: int | None = None,
        loops: int = 3,
        tolerance: float = 0.01,
        advance: Callable[[], object] = lambda: None,
    ) -> None:
        self.utility, self.constraints, self.shortlist = utility, constraints, shortlist
        self.loops, self.tolerance, self.advance = loops, tolerance, advance
        self.evaluations = 0  # (design, sample) pairs considered, by an estimate or exactly

    def value(self, design: Sequence[int]) -> float:
        """Of these new sensors, with the installed ones."""
        return self.utility.value([*self.constraints.installed, *design])

    def _ranked(
        self, design: Sequence[int], options: Indices, keep: int | None = None, floor: float | None = None
    ) -> tuple[Indices, Array]:
        """The evaluated options, best first, and their values. With a `floor`, best means most above it per cost."""

        def order(values: Array) -> Indices:
            if floor is not None and self.constraints.cost is not None:
                values = (values - floor) / np.maximum(self.constraints.cost[options], 1e-300)
            return np.lexsort((options != keep, -np.nan_to_num(values, nan=-np.inf)))

        def leading(values: Array, count: int) -> Indices:
            return np.union1d(options[order(values)[:count]], options[options == keep])

        self.advance()
        base, samples = [*self.constraints.installed, *design], self.utility.samples
        solves_all = self.shortlist is None and self.utility.finds_map_points  # as the user has asked
        sift = len(options) > _MANY and samples > 2 * _FIRST_SAMPLES and not solves_all
        if sift and (first := self.utility.sift(base, options, _FIRST_SAMPLES)) is not None:
            kept = leading(first, max(int(_KEPT * len(options)), _FEWEST_KEPT, self.shortlist or 0))
            self.evaluations += (len(options) - len(kept)) * _FIRST_SAMPLES
            options = kept
        self.evaluations += len(options) * samples
        screen = self.shortlist is not None and len(options) > self.shortlist
        if screen and (estimates := self.utility.approximate(base, options)) is not None:
            options = leading(estimates, self.shortlist or 0)
        values = self.utility.evaluate(base, options)
        best = order(values)
        return options[best], values[best]

    def _grow(self, design: list[int], value: float, per_cost: bool = False) -> tuple[list[int], float]:
        """Add sensors until the design is full, each time the best one that still leaves a way to fill it."""
        constraints, witness = self.constraints, self.constraints.witness
        while len(design) < constraints.capacity and len(options := constraints.options(design)):
            tries, chosen = 0, None
            while chosen is None:  # ends, because the witness's other sensors are among the options
                ranked, values = self._ranked(design, options, floor=value if per_cost else None)
                for option, reached in zip(ranked.tolist(), values.tolist(), strict=True):
                    tries += 1
                    seconds = float(tries <= _LOOK_AHEADS)
                    is_known = option in without(witness, design)
                    if full := witness if is_known else constraints.complete([*design, option], seconds):
                        chosen, value, witness = option, reached, full
                        break
                options = np.setdiff1d(options, ranked)
            design = [*design, chosen]
        return design, value

    def _swap(self, design: list[int], value: float, refill: bool = False) -> tuple[list[int], float]:
        design, settled = list(design), 0
        with suppress(LimitReachedError):
            for _ in range(self.loops):
                before = value
                for position in range(len(design)):
                    if settled >= len(design):  # each sensor is already the best, given the others
                        return design, value
                    rest = design[:position] + design[position + 1 :]
                    ranked, values = self._ranked(rest, self.constraints.options(rest), keep=design[position])
                    settled = settled + 1 if ranked[0] == design[position] else 1
                    design[position], value = int(ranked[0]), float(values[0])
                if refill and len(self.constraints.options(design)):
                    (design, value), settled = self._grow(design, value), 0
                if value - before < self.tolerance * min(1.0, stakes(abs(value), self.utility.ceiling - value)):
                    break
        return design, value

    def _orders(self) -> tuple[bool, ...]:
        """Whether to rank by gain per cost: under a cost limit both ways are tried."""
        return (False,) if self.constraints.max_cost is None else (False, True)

    def improve(self, design: list[int]) -> tuple[list[int], float]:
        """Swap from this allowed design, at its size or, where the count is open, up to the cost limit."""
        return self._swap(design, self.value(design), refill=self.constraints.count is None)

    def best(self, starts: Sequence[list[int]] = ()) -> tuple[list[int], float]:
        """The new sensors and their value. Under a cost limit, the better of greedy by gain and by gain per cost.

        If one of the allowed designs `starts` is better than that, the swapping goes on from it.
        """
        refill = self.constraints.count is None
        start = 0.0 if self.constraints.max_cost is None else self.value([])
        runs = [self._swap(*self._grow([], start, per_cost), refill) for per_cost in self._orders()]
        design, value = max(runs, key=lambda run: run[1])
        for other in starts:
            if canonical(other) != canonical(design) and (reached := self.value(other)) > value:
                design, value = self._swap(other, reached, refill)
        return self.constraints.checked(design), value

    def extended(self, design: list[int]) -> tuple[list[int], float] | None:
        """This design with one more sensor; None if no other fits."""
        options = self.constraints.options(design)
        if not len(options):
            return None
        ranked, values = self._ranked(design, options)
        return self._swap([*design, int(ranked[0])], float(values[0]))

    def _reduced(self, design: list[int]) -> tuple[list[int], float]:
        """The best design found with one sensor fewer."""
        smaller = [design[:position] + design[position + 1 :] for position in range(len(design))]
        return self._swap(*max(((rest, self.value(rest)) for rest in smaller), key=lambda run: run[1]))

    def fewest(self, target: float, most: int | None = None) -> tuple[list[int], float]:
        """The smallest design found whose value reaches the target. The constraints must leave the count open.

        A sensor that adds little is no reason to stop: under correlated noise, the next may add a great deal.
        """
        constraints, most = self.constraints, most or self.constraints.capacity
        start = self.value([])
        best: tuple[list[int], float] = [], start
        for per_cost in self._orders():
            design: list[int] = []
            value = start
            while value < target and len(design) < most and len(options := constraints.options(design)):
                ranked, values = self._ranked(design, options, floor=value if per_cost else None)
                design.append(int(ranked[0]))
                value = float(values[0])
            best = max(best, self._swap(design, value), key=lambda run: (min(run[1], target), -len(run[0])))
        if best[1] < target:
            raise UnreachableTargetError(len(best[0]), best[1])
        while len(best[0]) > 1 and (smaller := self._reduced(best[0]))[1] >= target:
            best = smaller
        return constraints.checked(best[0]), best[1]
