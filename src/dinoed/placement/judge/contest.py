"""A design against its rivals and all its single swaps. The search's last pick and the judge both work this way."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dinoed.arrays import Array
from dinoed.placement.comparison import MARGIN, NEGLIGIBLE, WITHIN_REACH, Means, stakes
from dinoed.placement.judge.estimator import Estimator
from dinoed.placement.judge.scorer import Swaps
from dinoed.placement.search.constraints import Constraints, SensorSet, canonical
from dinoed.surrogate.samples.tally import LimitReachedError

Named = tuple[str, SensorSet]  # a design, and where it came from
_MOST_SURVIVORS = 8  # swaps that the screen may leave open, to be scored in full
_MOST_CHANGES = 8


@dataclass(frozen=True, eq=False)
class Contest:
    """How it ended. Leads are the others' over `design`."""

    kind: str
    design: SensorSet
    gain: float
    stakes: float  # what the margins are shares of
    rivals: list[Named]  # with the swaps that were scored in full
    leads: Means
    swaps: Swaps
    screen: Means | None = None  # None if a limit came first

    @property
    def unscored_swaps(self) -> Array:
        """The mask of those that only the screen has seen."""
        scored = {canonical(design) for _, design in self.rivals}
        return np.array([canonical(self.swaps.swapped(*pair)) not in scored for pair in self.swaps.pairs], bool)

    @property
    def lead_at_most(self) -> float:
        """The most that any rival or swap may be better by, as a share of the gain."""
        if self.screen is None:
            return np.inf
        most = max(self.leads.upper.max(initial=0), self.screen.upper[self.unscored_swaps].max(initial=0))
        if self.gain > 0:
            return float(most / self.gain)
        return np.inf if most > 0 else 0.0

    @property
    def is_open(self) -> bool:
        """Whether a lead that matters is neither ruled out nor shown, though further samples might do either."""
        is_beaten = (self.leads.lower > MARGIN * self.stakes).any()
        return bool(self.margin < self.lead_at_most < WITHIN_REACH * self.margin and not is_beaten)

    @property
    def margin(self) -> float:
        """The lead that matters, as a share of the gain."""
        return MARGIN * self.stakes / self.gain if self.stakes < self.gain else MARGIN


@dataclass(eq=False)
class Referee:
    """Leads are measured until they are clearly positive, or below `resolution` of the stakes.

    A rival that leads by `displacing` of the stakes takes the design's place. The `closest` swaps by the screen are
    scored in full, even if the screen has cleared them. `left` says what a design leaves, in the criterion's unit.
    """

    estimator: Estimator
    constraints: Constraints
    left: Callable[[SensorSet], float]
    resolution: float
    closest: int
    displacing: float = NEGLIGIBLE
    is_allowed: Callable[[SensorSet], bool] = lambda _: True  # beyond the constraints

    def __post_init__(self) -> None:
        self._former: set[tuple[int, ...]] = set()  # a design that has lost does not come back

    def _leads(
        self, design: SensorSet, others: list[SensorSet], scale: float, picked_from: int
    ) -> tuple[Means, int | None]:
        """With the place of the design that is to take over, if one is."""
        may_change = np.isfinite(self.displacing) and len(self._former) < _MOST_CHANGES
        eligible = np.array([may_change and canonical(other) not in self._former for other in others], bool)

        def seem_ahead(leads: Means) -> Array:
            return eligible & (leads.value > min(self.displacing, 1.0) * scale)

        def are_ahead(leads: Means) -> Array:
            return seem_ahead(leads) & (leads.lower > NEGLIGIBLE * scale)

        def is_open(leads: Means) -> Array:
            return (leads.upper > self.resolution * scale) & (leads.lower <= MARGIN * scale) & ~are_ahead(leads).any()

        def at_look(rows: Array, look: int) -> Means:
            leads = self.estimator.leads([others[row] for row in rows], design, look=look)
            return replace(leads, picked_from=picked_from)

        leads = self.estimator.until(at_look, len(others), is_open)
        clear, likely = are_ahead(leads), seem_ahead(leads)
        if picked_from > 1:  # the best of many swaps often seems ahead by luck, so it takes over only if it must
            likely &= leads.upper > self.resolution * scale
        better = np.flatnonzero(clear if clear.any() else likely)
        return leads, int(better[leads.value[better].argmax()]) if len(better) else None

    def _survivors(self, swaps: Swaps, scale: float) -> tuple[Means, list[SensorSet]]:
        def is_open(screen: Means) -> Array:
            undecided = screen.upper > MARGIN * scale
            return undecided & (undecided.sum() > _MOST_SURVIVORS) & (screen.lower <= MARGIN * scale).all()

        screen, pairs = self.estimator.screen(swaps, is_open), swaps.pairs
        order = np.argsort(-np.nan_to_num(screen.value, nan=-np.inf), kind="stable")
        surviving = (screen.upper > MARGIN * scale) | (screen.lower > NEGLIGIBLE * scale)
        picked = dict.fromkeys([*order[: self.closest], *order[surviving[order]][:_MOST_SURVIVORS]])
        return screen, [swaps.swapped(*pairs[row]) for row in picked]

    def _round(self, holder: Named, rivals: list[Named]) -> tuple[Contest, Named | None]:
        """With the design that is to take over, if one is."""
        design, swaps = holder[1], Swaps.of(holder[1], self.constraints)
        swaps = swaps.only([pair for pair in swaps.pairs if self.is_allowed(swaps.swapped(*pair))])
        gain = abs(self.estimator.gain(design)[0].value)
        scale = stakes(gain, self.left(design))
        distinct = {canonical(rival[1]): rival for rival in reversed([holder, *rivals])}
        rivals = [rival for rival in reversed(distinct.values()) if rival is not holder]
        rivals = [rival for rival in rivals if self.is_allowed(rival[1])]
        leads, best = self._leads(design, [other for _, other in rivals], scale, 1)
        contest = Contest(*holder, gain, scale, rivals, leads, swaps)
        if best is not None:
            return contest, rivals[best]
        try:
            screen, survivors = self._survivors(swaps, scale)
            survivors = [other for other in survivors if canonical(other) not in distinct]
            further, best = self._leads(design, survivors, scale, len(swaps.pairs))
        except LimitReachedError:
            return contest, None
        rivals = [*rivals, *(("swap", other) for other in survivors)]
        contest = replace(contest, rivals=rivals, leads=Means.stack([leads, further]), screen=screen)
        return contest, None if best is None else ("swap", survivors[best])

    def hold(self, holder: Named, rivals: list[Named]) -> Contest:
        """While a rival or a swap is better, it takes the design's place and is judged in turn, up to a run's limit."""
        contest, winner = self._round(holder, rivals)
        while winner is not None:
            self._former.add(canonical(holder[1]))
            holder, rivals = winner, [*rivals, holder]
            try:
                self.estimator.keep_limits()
                contest, winner = self._round(holder, rivals)
            except LimitReachedError:
                break
        return contest
