"""The third stage: every check of a chosen design, and the design that is returned in the light of them."""

from dataclasses import dataclass

from dinoed.placement.study.contenders import Contenders
from dinoed.placement.study.results import NextBatch, PosteriorCheck, SensorErrors, Trust, Verification
from dinoed.placement.study.sampled_scorers import SampledScorer
from dinoed.placement.study.scorers import Scorer
from dinoed.placement.study.setup import Setup
from dinoed.placement.study.verification import AGREEMENT, Contest

_UNCHECKED = PosteriorCheck(None, "With no PDE, the surrogate cannot be checked under the posterior.")
_HEADLINE_ERROR = 0.01  # of the variance


@dataclass(frozen=True, eq=False)
class Outcome:
    sensors: list[int]
    scorer: Scorer  # whose scores of it are reported
    errors: SensorErrors | None
    next_batch: NextBatch | None
    verification: Verification | None
    trust: Trust | None
    warnings: list[str]


def _next_batch(setup: Setup) -> NextBatch | None:
    if setup.source.fit is None:
        return None
    unchecked = None if setup.source.is_truth else _UNCHECKED
    return NextBatch(setup.source.fit.as_json(), setup.gaps.under_posterior() if setup.gaps else unchecked)


def _trust(setup: Setup, design: list[int]) -> Trust | None:
    truth = setup.truth
    return truth.sampler.trust(truth.channels_of([design])[0], truth.key) if isinstance(truth, SampledScorer) else None


def _sampling_doubts(setup: Setup, design: list[int], trust: Trust | None) -> list[str]:
    doubts = []
    if trust and trust.doubt:
        size = "design.inner" if setup.scorer.name == "surrogate" else "design.pde_draws, or train a surrogate"
        doubts.append(f"The sampled estimate cannot be trusted: {trust.doubt}. Raise {size}.")
    if setup.truth.estimator != setup.scorer.estimator:
        claimed, sampled = (setup.shares(scorer).removed(design).value for scorer in (setup.scorer, setup.truth))
        if not abs(claimed - sampled) <= AGREEMENT:
            doubts.append(
                f"The Laplace approximation does not hold for this forecast: by it the design removes {claimed:.0%} of "
                f"the variance, and by sampling {sampled:.0%}. Use design.estimator=sampling."
            )
    return doubts


def _score_until_decided(setup: Setup, design: list[int], contenders: Contenders) -> None:
    """With no surrogate, samples are added until the opening figure and the lead over each baseline are known."""
    scorer = setup.scorer

    def decided() -> bool:
        gain = abs(scorer.mean_gain(design).value)
        leads = [scorer.lead(design, other) for other in contenders.designs.values()]
        ranked = all(lead.standard_error <= max(abs(lead.value) / 3, AGREEMENT * gain / 2) for lead in leads)
        return ranked and setup.shares(scorer).removed(design).standard_error <= _HEADLINE_ERROR

    while scorer.can_extend and not decided():
        scorer.extend()


def settle(setup: Setup, chosen: list[int], contenders: Contenders) -> Outcome:
    _score_until_decided(setup, chosen, contenders)
    contest = Contest.hold(chosen, contenders, setup.scorer, setup.judge) if setup.judge else None
    design = contest.winner()[1] if contest else chosen
    errors, next_batch = setup.gaps.by_sensor(design) if setup.gaps else None, _next_batch(setup)
    checks = [errors, next_batch.surrogate if next_batch else None]
    doubts = [check.warning for check in checks if check and check.warning]
    trust = _trust(setup, design)
    doubts += _sampling_doubts(setup, design, trust)
    fit_warnings = setup.source.fit.warnings if setup.source.fit else []
    if contest is None:
        caveats = [setup.caveat] if setup.caveat else []
        return Outcome(design, setup.scorer, errors, next_batch, None, trust, [*caveats, *doubts, *fit_warnings])

    if setup.source.fit and not setup.source.fit.converged:
        doubts.append("The posterior of the measurements, which the samples are drawn from, has not converged.")
    verification = contest.verdict(doubts)
    warnings = [text for text in (verification.warning, verification.replaced) if text and verification.doubts]
    # A surrogate that neither found the returned design nor can score it has nothing to say about it.
    overruled = design is not chosen and not contest.error(design) <= AGREEMENT
    scorer = contest.judge if overruled else setup.scorer
    return Outcome(design, scorer, errors, next_batch, verification, trust, [*warnings, *fit_warnings])
