"""A design in plain words: what it achieves, and whether it can be trusted."""

import math
from dataclasses import dataclass

from dinoed.models.sensing.listing import listed
from dinoed.placement.comparison import MARGIN
from dinoed.placement.results import DesignResult, Linearisation, Verification
from dinoed.report.text import number, share

_HOW = {
    "map": "the most probable values (the MAP point), which `dinoed infer` gives",
    "mean": "the posterior mean, which `dinoed infer inference.method=mcmc` gives",
    "regression": "a regression on the model's runs. The posterior mean removes no less, and may remove more",
    "first_order": "their most probable values, as a calibration with this prior and this noise does",
}
_BOUND_UNDER = {
    "exact": "Since the model is linear at every draw that was tried",
    "prior_mean": "By the Jacobian at the mean",
    "prior_samples": "By the Jacobians at the search's samples",
}


def _achieves(result: DesignResult, gain: float) -> str:
    """What a gain in a criterion that is no variance means."""
    criterion, ending = result.criterion, "" if len(result.sensors) > 1 else "s"
    if criterion == "D":
        times = number(math.exp(gain / 2), 2) if gain < 25 else f"10^{gain / 2 / math.log(10):.0f}"
        return f"shrink{ending} the volume of the credible region {times}-fold (D gains {number(gain, 3)})"
    if criterion == "EIG":
        return f"give{ending} {'at least ' * (result.evaluator == 'runs')}{number(gain, 3)} nats of information"
    if criterion == "A":
        return f"determine{ending} {number(gain, 3)} independent directions of the field"
    return f"gain{ending} {number(gain, 3)} in {criterion}"


def _whose(result: DesignResult) -> str:
    if result.forecast:
        return f" of the forecast {result.forecast}"
    if result.goal:
        return f" of {listed(result.goal['parameters'])}" if "parameters" in result.goal else " in the goal region"
    return "" if result.headline.of == "field" else f" of the {result.headline.of}"


def headline(result: DesignResult, aims_at_variance: bool) -> str:
    """What was optimised comes first: "These 12 sensors remove 38 % of the variance; an even spread removes 34 %."."""
    count, figures, scores = len(result.sensors), result.headline, result.assessment
    noun = ("new " if result.installed else "") + ("sensor" if result.times is None else "reading")
    subject, opening = f"This {noun}" if count == 1 else f"These {count} {noun}s", ""
    if not aims_at_variance:
        gain = (scores.gain or scores.estimate).value
        opening = f"{subject} {_achieves(result, gain)}"
        if spread := scores.baselines.get("spread"):
            theirs = "does as well" if spread.tie else f"gains {number(gain - spread.difference, 3)}"
            opening += f"; an even spread {theirs}"
        subject, opening = f"The chosen {noun}{'s' * (count > 1)}", f"{opening}. "
    variance = ("remaining " if result.installed else "") + "variance" + _whose(result)
    opening += f"{subject} remove{'s' * (count == 1)}"
    if figures.removed_by_spread is None or result.method == "spread" or not aims_at_variance:
        return f"{opening} {share(figures.removed)} of the {variance}."
    close = abs(figures.removed - figures.removed_by_spread) < 0.02
    theirs = "as much" if scores.baselines["spread"].tie else share(figures.removed_by_spread, close)
    return f"{opening} {share(figures.removed, close)} of the {variance}; an even spread removes {theirs}."


def on_promise(result: DesignResult) -> list[str]:
    """How to get the share of the variance that was named, and what Laplace's approximation makes of it."""
    promise, error = result.promise, result.promise.removed.standard_error
    margin = f" (± {share(error, finely=True)})" if error >= 5e-4 else ""
    if result.headline.evaluator == "runs":
        return [f"That share of the variance{margin} is removed by estimates that use only the runs in the table."]
    how = _HOW["first_order" if result.evaluator == "first_order" else promise.estimate]
    sentences = [f"That share{margin} applies if you estimate the unknowns by {how}."]
    if (
        promise.holds
        and promise.laplace is not None
        and abs(promise.laplace - promise.removed.value) > 2 * error + 0.005
    ):
        sentences.append(f"The Laplace approximation predicts {share(promise.laplace)}.")
    if promise.given_up:
        sentences.append(f"{promise.given_up.failure} Designs were therefore compared by sampling their posteriors.")
    return sentences


@dataclass(frozen=True)
class Verdict:
    kind: str  # confirmed, warning or plain: the style of its box
    title: str
    reasons: list[str]


def _without_verification(result: DesignResult) -> Verdict:
    if result.evaluator == "surrogate":
        return Verdict("warning", "Not verified: every figure here comes from the surrogate alone.", [])
    if result.evaluator == "runs":
        reason = (
            "Each run was scored with sensors that were chosen without it, and without any run related to it. "
            "A table cannot be run again, so no model has confirmed the design."
        )
        return Verdict("plain", "Cross-validated on the table of runs.", [reason])
    if result.evaluator == "first_order":
        return Verdict("plain", "A first-order analysis: it is exact only if the model is linear.", [])
    return Verdict("plain", "Not verified: the model gave the scores, but did not test for a better design.", [])


def _confirmed(result: DesignResult, check: Verification) -> Verdict:
    bound = f"more than {share(check.lead_at_most, finely=True)} " if check.lead_at_most >= 5e-4 else ""
    count = len(check.rivals)
    others = f", and scored {count} competing design{'s' * (count > 1)} in full" if count else ""
    little = ", which here leaves a fifth less" if check.margin < MARGIN else ""
    reasons = [
        f"On {check.samples:,} new samples, the model tested {check.swaps:,} ways to swap one sensor{others}. "
        f"None is {bound}better.",
        f"A design is confirmed if none is more than {100 * check.margin:.2g} % better{little}. Each comparison has a "
        f"{100 * check.error_rate:g} % chance of error.",
        f"This rests on the model's values at {check.truths:,} truths. What happens in less than about "
        f"{share(min(1.0, 3 / check.truths))} of the {'posterior' if result.next_batch else 'prior'} may go unseen.",
    ]
    if is_laplace := result.next_batch is not None and result.next_batch.method == "laplace":
        reasons.append("The samples come from the Laplace posterior of the measurements, which passed its checks.")
    if result.staging:
        reasons.append("This verdict is about the first stage, and what it gains before the later ones.")
    if result.estimator == "regression":
        reasons.append(
            "The readings are too sharp to sample their posteriors without a good surrogate, so designs were ranked by "
            "the errors of a regression. A more flexible one did little better, but the true posteriors were not seen."
        )
        return Verdict("plain", "Confirmed by the model, but only for estimates by regression.", reasons)
    if result.promise.holds and not is_laplace:
        return Verdict("confirmed", "Confirmed by the model.", reasons)
    return Verdict("plain", "Confirmed by the model, but only under Laplace's approximation.", reasons)


def verdict(result: DesignResult) -> Verdict:
    if (check := result.verification) is None:
        return _without_verification(result)
    judged = _confirmed(result, check) if check.confirmed else Verdict("warning", check.NOT_CONFIRMED, check.doubts)
    return Verdict(judged.kind, judged.title, [*([check.replaced] if check.replaced else []), *judged.reasons])


def on_bound(result: DesignResult) -> str | None:
    """How far any design at all can be ahead, and under which approximation."""
    if result.bound is None or result.bound_under is None:
        return None
    gap = result.bound.gap
    ahead = f"more than {share(gap, finely=True)} better" if gap >= 5e-4 else "better"
    sentence = f"{_BOUND_UNDER[result.bound_under]}, no design at all is {ahead}."
    if result.bound_under != "exact":
        sentence += " That bounds only the linearised criterion."
    if gap > MARGIN:
        sentence += " The bound is loose for precise sensors, so there need be no design that comes near it."
    return sentence


def on_linearisation(check: Linearisation, criterion: str) -> str:
    """Whether one Jacobian would have been enough."""

    def amount(gain: float) -> str:
        return f"{share(gain, finely=True)} of the variance" if check.is_share else f"{number(gain, 3)} in {criterion}"

    verb = "remove" if check.is_share else "gain"
    if check.design_holds:
        answer = "would have been enough" if check.promise_holds else "finds as good a design, but misjudges its value"
    else:
        answer = "would not have been enough"
    ours = "as the chosen one does" if check.tie else f"and the chosen one {verb}s {amount(check.chosen.value)}"
    return (
        f"Linearisation {answer}: it predicts that its design will {verb} {amount(check.promised)}. Scored with no "
        f"linearisation, that design {verb}s {amount((check.chosen if check.tie else check.delivered).value)}, {ours}."
    )


def other_warnings(result: DesignResult) -> list[str]:
    """Those that the verdict does not already give."""
    check = result.verification
    return [text for text in result.warnings if not (check and text == check.warning)]
