"""A design in plain words: what it achieves, and whether it can be trusted."""

from dataclasses import dataclass

from dinoed.placement.study.results import DesignResult, Linearisation
from dinoed.report.text import number, share


def headline(result: DesignResult) -> str:
    """Such as "These 12 sensors remove 45 % of the variance; an even spread removes 41 %."."""
    count, figures = len(result.sensors), result.headline
    noun = ("new " if result.installed else "") + ("sensor" if result.times is None else "reading")
    subject = f"This {noun} removes" if count == 1 else f"These {count} {noun}s remove"
    variance = ("remaining " if result.installed else "") + "variance" + (" in the goal region" if result.goal else "")
    variance += f" of the forecast {result.forecast}" if result.forecast else ""
    if figures.removed_by_spread is None:
        return f"{subject} {share(figures.removed)} of the {variance}."
    close = abs(figures.removed - figures.removed_by_spread) < 0.02
    ours, theirs = (share(part, close) for part in (figures.removed, figures.removed_by_spread))
    if result.method == "spread":
        return f"{subject} {ours} of the {variance}."
    sentence = f"{subject} {ours} of the {variance}; an even spread removes {theirs}."
    other_aim = result.linearisation and not result.linearisation.is_share
    if other_aim and figures.removed < figures.removed_by_spread:
        return f"{sentence} The aim was {result.criterion}: design.criterion=A_trace aims at the variance."
    return sentence


@dataclass(frozen=True)
class Verdict:
    kind: str  # confirmed, warning or plain: the style of its box
    title: str
    reasons: list[str]


def _without_verification(result: DesignResult) -> Verdict:
    if result.evaluator == "surrogate":
        return Verdict("warning", "Not verified: every figure here is the surrogate's own.", [])
    if result.evaluator == "first_order":
        return Verdict(
            "plain", "A first-order analysis: exact for the Jacobian that was given, and no better than it.", []
        )
    assessment = result.assessment
    reasons = [f"They are means over {assessment.scored_samples} draws of the field that the search did not see."]
    better = [
        name
        for name, row in assessment.baselines.items()
        if row.difference < -3 * row.difference_standard_error - 1e-3 * abs(row.value) and not row.violations
    ]
    if better:
        reasons.append(f"Another design scores clearly higher ({', '.join(better)}): see the comparison.")
    return Verdict("warning" if better else "plain", "The scores come from the PDE itself, with no surrogate.", reasons)


def verdict(result: DesignResult) -> Verdict:
    check, errors = result.verification, result.surrogate_errors
    if check is None:
        return _without_verification(result)
    replaced = [check.replaced] if check.replaced else []
    if not check.confirmed:
        return Verdict("warning", "The PDE does not confirm this design.", [*replaced, *check.doubts])
    reasons = [
        f"On {check.samples} fresh draws of the field, the PDE and the surrogate agree to "
        f"{share(check.relative_error)} on what the new sensors add.",
        f"None of the {len(check.rivals)} other designs that the PDE scored is clearly better."
        if check.rivals
        else "There is no other design to compare it with.",
    ]
    if errors:
        worst = max(errors.error_in_noise_std[sensor] for sensor in result.sensors)
        reasons.append(f"At these sensors the surrogate is within {worst:.2g} noise standard deviations of the PDE.")
    return Verdict("confirmed", "Confirmed by the PDE.", [*replaced, *reasons])


def on_linearisation(check: Linearisation, criterion: str) -> str:
    """Whether one Jacobian would have been enough."""

    def amount(gain: float) -> str:
        return f"{share(gain, finely=True)} of the variance" if check.is_share else f"{number(gain, 3)} in {criterion}"

    verb = "remove" if check.is_share else "gain"
    if check.design_holds:
        answer = "would have been enough" if check.promise_holds else "finds as good a design, but misjudges it"
    else:
        answer = "would not have been enough"
    return (
        f"Linearisation {answer}: it promises that its design will {verb} {amount(check.promised)}. That design "
        f"really {verb}s {amount(check.delivered.value)}, and the chosen one {amount(check.chosen.value)}."
    )


def other_warnings(result: DesignResult) -> list[str]:
    """Those that the verdict does not already give."""
    check = result.verification
    return [text for text in result.warnings if not (check and text in (check.warning, check.replaced))]
