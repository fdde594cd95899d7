"""A design against its rivals and all its single swaps. The search's last pick and the judge both work this way."""

from dataclasses import dataclass, replace

import numpy as np

from dinoed.arrays import Array
from dinoed.placement.comparison import MARGIN, NEGLIGIBLE, Means
from dinoed.placement.scoring.estimator import Estimator
from dinoed.placement.scoring.scorer import Design, Swaps
from dinoed.placement.search.constraints import canonical
from dinoed.surrogate.samples.tally import LimitReachedError

Named = tuple[str, Design]  # a design, and where it came from
_MOST_SURVIVORS = 8  # swaps that the screen may leave open, to be scored in full
_MOST_CHANGES = 8


@dataclass(frozen=True, eq=False)
class Contest:
    """How it ended. Leads are the others' over `design`."""

    kind: str
    design: Design
    gain: float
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
        return float(most / self.gain) if self.gain > 0 else np.inf if most > 0 else 0.0


@dataclass(eq=False)
class Referee:
    """Leads are measured until they are clearly positive, or below `resolution` of the gain.

    The `closest` swaps by the screen are scored in full, even if the screen has cleared them.
    """

    estimator: Estimator
    resolution: float
    closest: int
    may_change: bool

    def __post_init__(self) -> None:
        self._former: set[tuple[int, ...]] = set()  # a design that has lost does not come back

    def _leads(self, design: Design, others: list[Design], gain: float, picked_from: int) -> tuple[Means, int | None]:
        """With the place of the design that is to take over, if one is."""
        eligible = np.array([self.may_change and canonical(other) not in self._former for other in others], bool)

        def is_open(leads: Means) -> Array:
            has_winner = (eligible & (leads.lower > NEGLIGIBLE * gain)).any()
            return (leads.upper > self.resolution * gain) & (leads.lower <= MARGIN * gain) & ~has_winner

        def at_look(rows: Array, look: int) -> Means:
            leads = self.estimator.leads([others[row] for row in rows], design, look=look)
            return replace(leads, picked_from=picked_from)

        leads = self.estimator.until(at_look, len(others), is_open)
        clear = eligible & (leads.lower > NEGLIGIBLE * gain)
        likely = eligible & (leads.value > NEGLIGIBLE * gain)
        if picked_from > 1:  # the best of many swaps often seems ahead by luck, so it takes over only if it must
            likely &= leads.upper > self.resolution * gain
        better = np.flatnonzero(clear if clear.any() else likely)
        return leads, int(better[leads.value[better].argmax()]) if len(better) else None

    def _survivors(self, swaps: Swaps, gain: float) -> tuple[Means, list[Design]]:
        def is_open(screen: Means) -> Array:
            undecided = screen.upper > MARGIN * gain
            return undecided & (undecided.sum() > _MOST_SURVIVORS) & (screen.lower <= MARGIN * gain).all()

        screen, pairs = self.estimator.screen(swaps, is_open), swaps.pairs
        order = np.argsort(-np.nan_to_num(screen.value, nan=-np.inf), kind="stable")
        surviving = (screen.upper > MARGIN * gain) | (screen.lower > NEGLIGIBLE * gain)
        picked = dict.fromkeys([*order[: self.closest], *order[surviving[order]][:_MOST_SURVIVORS]])
        return screen, [swaps.swapped(*pairs[row]) for row in picked]

    def _round(self, holder: Named, rivals: list[Named]) -> tuple[Contest, Named | None]:
        """With the design that is to take over, if one is."""
        design, simulation = holder[1], self.estimator.main.scorer.simulation
        gain, swaps = abs(self.estimator.gain(design).value), Swaps.of(design, simulation.request.constraints)
        distinct = {canonical(rival[1]): rival for rival in reversed([holder, *rivals])}
        rivals = [rival for rival in reversed(distinct.values()) if rival is not holder]
        leads, best = self._leads(design, [other for _, other in rivals], gain, 1)
        contest = Contest(*holder, gain, rivals, leads, swaps)
        if best is not None:
            return contest, rivals[best]
        try:
            screen, survivors = self._survivors(swaps, gain)
            survivors = [other for other in survivors if canonical(other) not in distinct]
            further, best = self._leads(design, survivors, gain, len(swaps.pairs))
        except LimitReachedError:
            return contest, None
        rivals = [*rivals, *(("swap", other) for other in survivors)]
        contest = replace(contest, rivals=rivals, leads=Means.stack([leads, further]), screen=screen)
        return contest, None if best is None else ("swap", survivors[best])

    def hold(self, holder: Named, rivals: list[Named]) -> Contest:
        """While a rival or a swap is better, it takes the design's place and is judged in turn."""
        while True:
            contest, winner = self._round(holder, rivals)
            if winner is None:
                return contest
            self._former.add(canonical(holder[1]))
            self.may_change = len(self._former) < _MOST_CHANGES
            holder, rivals = winner, [*rivals, holder]
