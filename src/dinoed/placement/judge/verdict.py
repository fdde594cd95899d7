"""From the contest and the promise to a verdict, with the reason for every doubt and the way out."""

from dataclasses import dataclass

import numpy as np

from dinoed.placement.comparison import ERROR_RATE, MARGIN
from dinoed.placement.judge.contest import Contest
from dinoed.placement.judge.estimator import Estimator
from dinoed.placement.results import Estimate, Promise, Rival, Verification
from dinoed.placement.search.constraints import SensorSet, canonical

KINDS = {
    "prior_mean": "the design linearised at the mean",
    "prior_samples": "the design linearised at samples",
    "ensemble": "the design from the covariance of runs",
    "values": "the design from the model's values alone",
    "spread": "an even spread",
    "own": "your own design",
    "swap": "a design with a sensor swapped",
    "random": "a random design",
    "search": "the search's design",
    "laplace": "the design by Laplace's approximation",
}


@dataclass(frozen=True)
class Grounds:
    """What a verdict rests on, besides the contest and the promise."""

    truths: int  # at which the model was run
    more: str  # the setting that gives it more samples
    doubts: list[str]  # that were found elsewhere
    unconverged: int = 0  # MAP solves of the design
    seconds_per_evaluation: float | None = None


def on_rivals(contest: Contest, more: str) -> list[str]:
    if contest.screen is None:
        return ["The run's limit came before every swap could be checked."]
    if contest.lead_at_most <= contest.margin:
        return []
    leads, gain = contest.leads, contest.gain or np.nan
    why = "" if contest.margin == MARGIN else " So little is left that this leaves over a fifth less."
    if (clear := np.flatnonzero((leads.lower > 0) & (leads.value > MARGIN * contest.stakes))).size:
        best = int(clear[leads.value[clear].argmax()])
        lead = f"{100 * leads.value[best] / gain:.3g}% better" if np.isfinite(gain) else "better"
        better = f"By the model, {KINDS[contest.rivals[best][0]]} is {lead}.{why}"
        return [f"{better} Use design.method=search, with a good surrogate."]
    lead = f"{100 * contest.lead_at_most:.3g}% better" if np.isfinite(contest.lead_at_most) else "better"
    return [f"The samples are too few to rule out a design that is {lead}.{why} Raise {more}."]


def on_tail(unseen: float, truths: int, more: str) -> str:
    return (
        f"A few of the {truths:,} truths carry much of the variance, and about {unseen:.0%} of it lies in a tail "
        f"beyond them all. Aim at the logarithm, by making that the parameter or the forecast; or raise {more}."
    )


def on_promise(promise: Promise, grounds: Grounds) -> list[str]:
    """Where the aim is a variance, the share that is removed must be known to within the margin."""
    if promise.within <= MARGIN:
        return []
    if promise.unseen > promise.within / 2:
        return [on_tail(promise.unseen, grounds.truths, grounds.more)]
    return [f"The share of the variance is known only to ± {promise.within:.1%}. Raise {grounds.more}."]


def _on_gain(estimator: Estimator, design: SensorSet, more: str) -> list[str]:
    doubt = f"No benefit could be shown. Either the candidates say nothing about this aim, or it takes more {more}."
    return [] if estimator.gain(design).lower[0] > 0 else [doubt]


def _against_surrogate(
    estimator: Estimator, design: SensorSet
) -> tuple[Estimate | None, Estimate | None, float | None]:
    """The surrogate's value, its difference from the model's on the same truths, and that as a share of the gain."""
    if estimator.model is None or estimator.control is None:
        return None, None, None
    pair, count = [design, []], estimator.model.count(0, [design])
    both = [scorer.values(pair, count, estimator.criterion) for scorer in (estimator.control, estimator.model.scorer)]
    claimed, exact = (values[0] - values[1] for values in both)
    gaps, size = claimed - exact, abs(np.nanmean(exact))
    gap = abs(np.nanmean(gaps)) if estimator.control.utility.is_pooled else np.nanmean(np.abs(gaps))
    own = estimator.quick.level(design) if estimator.surrogate else Estimate.of(both[0][0])
    return own, Estimate.of(both[0][0] - both[1][0]), float(gap / size) if size > 0 else np.inf


def _replaced(contest: Contest, proposed: SensorSet) -> str | None:
    for row, (_, other) in enumerate(contest.rivals):
        if canonical(other) == canonical(proposed):
            lead = -contest.leads.value[row]
            by = f"is {lead / (contest.gain - lead):.1%}" if contest.gain > 2 * lead else "is far"
            by = "seems a little" if contest.leads.tied(contest.stakes)[row] else by
            return f"By the model, {KINDS[contest.kind]} {by} better than the search's, and is returned in its place."
    return None


def verdict(
    estimator: Estimator,
    contest: Contest,
    proposed: SensorSet,
    promise: Promise,
    grounds: Grounds,
    figures: tuple[Estimate, Estimate],
) -> Verification:
    """`figures` are the design's value and its gain, as the result gives them."""
    design, (level, gain), ties = contest.design, figures, contest.leads.tied(contest.stakes).tolist()
    doubts = [*(on_rivals(contest, grounds.more) or _on_gain(estimator, design, grounds.more)), *grounds.doubts]
    if estimator.main.scorer.utility.criterion.is_variance:
        doubts += on_promise(promise, grounds)
    rivals = []
    for row, (kind, other) in enumerate(contest.rivals):
        lead = contest.leads[row]
        rivals.append(Rival(kind, other, Estimate(level.value + lead.value, level.standard_error), lead, ties[row]))
    surrogate, difference, relative_error = _against_surrogate(estimator, design)
    return Verification(
        samples=estimator.main.count(0, [design]),
        truths=grounds.truths,
        pde=level,
        surrogate=surrogate,
        difference=difference,
        gain=gain,
        relative_error=relative_error,
        unconverged=grounds.unconverged,
        seconds_per_evaluation=grounds.seconds_per_evaluation,
        rivals=rivals,
        swaps=0 if contest.screen is None else len(contest.swaps.pairs),
        lead_at_most=contest.lead_at_most,
        margin=contest.margin,
        error_rate=ERROR_RATE,
        replaced=_replaced(contest, proposed),
        doubts=doubts,
    )
