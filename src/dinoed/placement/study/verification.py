"""Does the PDE confirm the choice?

It scores the design, its closest rivals and two that owe nothing to the surrogate, all on the same samples. What
counts is the gain over the installed sensors, since a score that they dominate would hide any error in the rest.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from dinoed.arrays import Array
from dinoed.placement.search.objectives import Effort
from dinoed.placement.study.contenders import Contenders, alternatives, swapped
from dinoed.placement.study.results import Estimate, Rival, Verification
from dinoed.placement.study.scorers import Scorer
from dinoed.placement.study.surrogate_errors import ADVICE

AGREEMENT = 0.03  # the mean relative error of the gain, sample by sample; and the most that a rival may seem to lead
INDEPENDENT = ("prior_mean", "spread")
_CHANCE = 1e-3  # that a rival which is no better is called clearly better; small, as rivals are picked for looking good
_NEGLIGIBLE = 1e-3  # of the gain
_SURE = 2.5  # standard errors
_SECOND_LOOK = 2048  # samples
_UNSOLVED = 0.1  # the share of MAP solves that may fail
_KINDS = {
    "prior_mean": "the design linearised at the mean",
    "prior_samples": "the design linearised at samples",
    "spread": "an even spread",
    "own": "your own design",
    "swap": "a design with one sensor swapped",
    "random": "a random design",
    "search": "the search's design",
}
Named = tuple[str, list[int]]


def _margin(estimate: Estimate, samples: int) -> float:
    """How far it must be from a value to differ clearly, by a t-test."""
    return float(-special.stdtrit(max(samples - 1, 1), _CHANCE) * estimate.standard_error)


def _rivals(design: list[int], contenders: Contenders, scorer: Scorer) -> list[Named]:
    """The independent designs, and the allowed ones that the surrogate likes best. No two are the same."""
    allowed = [
        (kind, other) for kind, other in contenders.designs.items() if not contenders.constraints.violations(other)
    ]
    near = [pair for pair in allowed if pair[0] not in INDEPENDENT]
    closest = sorted(alternatives(design, scorer), key=lambda each: each.loss)[: scorer.request.settings.rivals]
    near += [("swap", swapped(design, alternative)) for alternative in closest]
    values = np.nanmean(scorer.values([other for _, other in near]), axis=1) if near else np.empty(0)
    rivals = {frozenset(other): (kind, other) for kind, other in reversed(allowed) if kind in INDEPENDENT}
    rivals.pop(frozenset(design), None)
    wanted = len(rivals) + scorer.request.settings.rivals
    for kind, other in (near[place] for place in np.argsort(-values, kind="stable")):
        if len(rivals) < wanted and set(other) != set(design):
            rivals.setdefault(frozenset(other), (kind, other))
    return list(rivals.values())


@dataclass(frozen=True, eq=False)
class Contest:
    """The chosen design and its rivals before the PDE."""

    scorer: Scorer
    judge: Scorer
    chosen: Named
    rivals: list[Named]
    _second_looks: dict[frozenset[int], Array] = field(default_factory=dict)

    @classmethod
    def hold(cls, design: list[int], contenders: Contenders, scorer: Scorer, judge: Scorer) -> "Contest":
        rivals = _rivals(design, contenders, scorer)
        judge.values([design, *(other for _, other in rivals)])
        contest = cls(scorer, judge, (scorer.request.settings.method, design), rivals)
        while judge.can_extend and not contest._decided():
            judge.extend()
        return contest

    def _decided(self) -> bool:
        """Whether the surrogate's error is clearly on one side of its limit, and no rival may yet prove better."""
        design, judge = self.chosen[1], self.judge
        gain = abs(self._gain(design).value)
        error = Estimate.of(np.abs(self.scorer.gains([design])[0, : judge.samples] - judge.gains([design])[0]))
        if not abs(error.value - AGREEMENT * gain) > _margin(error, judge.samples):
            return False

        def out_of_the_running(rival: list[int]) -> bool:
            seen, best = judge.lead(rival, design), judge.best_lead(rival, design)
            promising = seen.value > max(_SURE * seen.standard_error, _NEGLIGIBLE * gain)
            return not promising and max(seen.value, best.value + _SURE * best.standard_error) <= AGREEMENT * gain

        return all(out_of_the_running(rival) for _, rival in self.rivals)

    def _gain(self, design: list[int]) -> Estimate:
        return self.judge.mean_gain(design)

    def _share(self, rival: list[int], design: list[int]) -> float:
        """The rival's lead, as a share of the larger gain."""
        gain = max(abs(self._gain(rival).value), abs(self._gain(design).value))
        return self.judge.lead(rival, design).value / gain if gain > 0 else 0.0

    def _clearly_better(self, rival: list[int], design: list[int]) -> bool:
        lead, solved = (
            self.judge.lead(rival, design),
            int(np.isfinite(self.judge.values([rival, design])).all(axis=0).sum()),
        )
        margin = _margin(lead, solved)
        clear = lead.value > margin and self._share(rival, design) > _NEGLIGIBLE
        return bool(clear) and not self._only_lucky(rival, design)

    def _second_look(self, design: list[int], count: int) -> Array:
        """The surrogate's values on new samples, which are the same for every design."""
        if (key := frozenset(design)) not in self._second_looks:
            self._second_looks[key] = self.scorer.lap(0, count, Effort())([design])[0]
        return self._second_looks[key]

    def _only_lucky(self, rival: list[int], design: list[int]) -> bool:
        """Whether a lead is gone on many new samples of a surrogate that scores both as the PDE does.

        Rivals are picked for looking good on the samples that then judge them, so a few lead by chance.
        """
        scorer, count = self.scorer, min(self.scorer.request.settings.race_samples, _SECOND_LOOK)
        if count <= scorer.samples or not max(self.error(rival), self.error(design)) <= AGREEMENT:
            return False
        theirs, ours = self._second_look(rival, count), self._second_look(design, count)
        missed = self.judge.values([rival, design]) - scorer.values([rival, design])[:, : self.judge.samples]
        return Estimate.of(theirs - ours).value + Estimate.of(missed[0] - missed[1]).value <= 0

    def winner(self) -> Named:
        """The best of the clearly better rivals. A design by another method than the search is what was asked for."""
        method, design = self.chosen
        better = [pair for pair in self.rivals if method == "search" and self._clearly_better(pair[1], design)]
        return max(better, key=lambda pair: self.judge.lead(pair[1], design).value, default=self.chosen)

    def error(self, design: list[int]) -> float:
        """Of the surrogate's gain against the PDE's."""
        return self.judge.disagreement(self.scorer.gains([design])[0, : self.judge.samples], design)

    def _doubts(self, design: list[int], others: list[Named]) -> list[str]:
        doubts = []
        if not (error := self.error(design)) <= AGREEMENT:
            doubts.append(
                f"What the new sensors add differs by {error:.1%} between the surrogate and the PDE. "
                f"{ADVICE}, or use evaluator=fem or design.method=prior_samples."
            )
        kind, best = max(others, key=lambda pair: self._share(pair[1], design), default=("", design))
        clear = [pair for pair in others if self._clearly_better(pair[1], design)]
        if clear:
            kind, best = max(clear, key=lambda pair: self._share(pair[1], design))
            doubts.append(
                f"By the PDE, {_KINDS[kind]} is {self._share(best, design):.1%} better. Use design.method=search."
            )
        elif self._share(best, design) > AGREEMENT:
            doubts.append(
                f"By the PDE, {_KINDS[kind]} seems {self._share(best, design):.1%} better, but the samples are too "
                "few to tell. Raise design.verify_samples, or design.verify_draws for sampling."
            )
        solves, unconverged = self.judge.map_solves
        if unconverged > _UNSOLVED * solves:
            doubts.append(
                f"{unconverged} of the PDE's {solves} MAP solves did not converge, so its scores are in doubt."
            )
        return doubts

    def verdict(self, other_doubts: list[str]) -> Verification:
        """Of the winner."""
        (kind, design), first = self.winner(), self.chosen[1]
        others = [pair for pair in (self.chosen, *self.rivals) if pair[1] is not design]
        doubts, replaced = self._doubts(design, others), None
        exact = self.judge.values([design])[0]
        claimed = self.scorer.values([design])[0, : len(exact)]
        if design is not first:
            replaced = (
                f"By the PDE, {_KINDS[kind]} is {self._share(design, first):.1%} better than the search's design, "
                "and is returned in its place."
            )
            if not np.nanmean(claimed - self.scorer.values([first])[0, : len(exact)]) > 0:
                doubts.append(
                    "The surrogate ranks these two the wrong way round, so there may be a better design still."
                )
        return Verification(
            samples=len(exact),
            pde=self.judge.lead(design, None),
            surrogate=self.scorer.lead(design, None) if self.scorer.estimator == "sampling" else Estimate.of(claimed),
            difference=Estimate.of(claimed - exact),
            gain=self._gain(design),
            relative_error=self.error(design),
            unconverged=int((~self.judge.scores([design])[0].converged).sum()),
            seconds_per_evaluation=timing.seconds_per_evaluation if (timing := self.judge.timing(design)) else None,
            rivals=[
                Rival(name, other, self.judge.lead(other, None), self.judge.lead(other, design))
                for name, other in others
            ],
            replaced=replaced,
            doubts=doubts + other_doubts,
        )
