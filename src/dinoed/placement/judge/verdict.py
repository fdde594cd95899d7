"""From the answers to the three questions to a verdict, with the reason for every doubt."""

from contextlib import suppress

import numpy as np

from dinoed.inference.criteria.registry import INFORMATION
from dinoed.inference.laplace.precision import PRECISION_SOLVES, precision_warning
from dinoed.inference.nested.clouds import THIN
from dinoed.placement.comparison import ERROR_RATE, MARGIN, Means
from dinoed.placement.judge.contest import Contest
from dinoed.placement.results import Estimate, Promise, Rival, Trust, Verification
from dinoed.placement.scoring.estimator import Estimator
from dinoed.placement.scoring.sampled import EFFECTIVE, SampledScorer, discrepancy
from dinoed.placement.scoring.scorer import Design
from dinoed.placement.scoring.setup import Setup
from dinoed.surrogate.samples.tally import LimitReachedError

FEWEST_OF_MEASURED = 100.0  # effective samples of the posterior of the measurements
_KINDS = {
    "prior_mean": "the design linearised at the mean",
    "prior_samples": "the design linearised at samples",
    "ensemble": "the design from the covariance of runs",
    "spread": "an even spread",
    "own": "your own design",
    "swap": "a design with a sensor swapped",
    "random": "a random design",
    "search": "the search's design",
    "laplace": "the design by Laplace's approximation",
}
_MORE = {"laplace": "design.verify_samples", "sampling": "design.verify_draws (design.pde_draws with no surrogate)"}


def trust(setup: Setup, estimator: Estimator, design: Design, quantity: str) -> Trust | None:
    """In sampled figures. A truth is a sample of its own posterior, so a posterior that misses a part is found out."""
    predictor, reasons = setup.predictor, []
    stage = estimator.surrogate or estimator.main
    if not isinstance(stage.scorer, SampledScorer):
        return None
    count = stage.count(0, [design])
    (tables,) = stage.scorer.tables([design], count)
    gap = Means.of(tables[discrepancy(quantity)][None])
    scale = setup.totals.get(quantity) or abs(float(np.nanmean(tables[quantity])))
    if abs(gap.value[0]) - gap.half_width()[0] > MARGIN * scale:
        is_gain = quantity == INFORMATION.name
        reasons.append(
            f"its bounds are {2 * gap.value[0]:.2g} nats apart"
            if is_gain
            else "the posteriors miss the truth by more or less than they say"
        )
    effective, inner = float(np.nanmedian(tables[EFFECTIVE])), count
    if effective < THIN:
        reasons.append(f"a posterior has only {effective:.1f} effective samples")
    if predictor and estimator.surrogate:
        inner = setup.simulation.request.settings.inner
        size = predictor.clouds("scoring").effective_of_measured
        if setup.simulation.channels.measured and size < FEWEST_OF_MEASURED:
            reasons.append(f"the posterior of the measurements has only {size:.0f} effective samples")
        if estimator.model and not estimator.always_steadied and (alone := pool_size(estimator, design)[1]) < THIN:
            reasons.append(f"the surrogate is off, and the model's own draws give only {alone:.1f} effective samples")
    return Trust(count, inner, effective, " and ".join(reasons) or None)


def pool_size(estimator: Estimator, design: Design, wanted: float = 0.0) -> tuple[int, float]:
    """Of the model's pool, and the median effective samples of a posterior. It grows while those are too few."""
    stage = estimator.main

    def at_look(_: object, look: int) -> Means:
        sizes = stage.scorer.values([design], stage.count(look, [design]), EFFECTIVE)
        return Means.of(np.nanmedian(sizes, axis=1, keepdims=True))

    effective = estimator.until(at_look, 1, lambda size: size.value < wanted).value[0]
    return stage.count(0, [design]), float(effective)


def doubts_beside_the_contest(setup: Setup, design: Design, sampling: Trust | None) -> list[str]:
    """About the samples and the arithmetic, which hold whether or not the model judges."""
    simulation, predictor, doubts = setup.simulation, setup.predictor, []
    fit, errors = simulation.source.fit, predictor.errors if predictor else None
    if sampling and sampling.doubt:
        size = "design.inner and design.verify_draws" if predictor else "design.pde_draws, or train a surrogate"
        doubts.append(f"The sampled estimate cannot be trusted: {sampling.doubt}. Raise {size}.")
    if fit and not fit.converged:
        doubts.append("The posterior of the measurements, which the samples are drawn from, has not converged.")
    if fit and errors and not simulation.problem.has_derivatives and not errors.within_noise:
        doubts.append(
            "The posterior of the measurements is the surrogate's, which is off by more than the noise there."
        )
    if lost := simulation.linearised[simulation.first_order].digits_warning(simulation.channels_of([design])[0]):
        doubts.append(lost)
    return doubts


def _on_rivals(contest: Contest, more: str) -> list[str]:
    if contest.screen is None:
        return ["The run's limit came before every swap could be checked."]
    if contest.lead_at_most <= MARGIN:
        return []
    leads, gain = contest.leads, contest.gain or np.nan
    if (clear := np.flatnonzero((leads.lower > 0) & (leads.value > MARGIN * contest.gain))).size:
        best = int(clear[leads.value[clear].argmax()])
        better = f"{_KINDS[contest.rivals[best][0]]} is {leads.value[best] / gain:.1%} better"
        return [f"By the model, {better}. Use design.method=search, with a good surrogate."]
    return [f"The samples are too few to rule out a design that is {contest.lead_at_most:.1%} better. Raise {more}."]


def _against_surrogate(estimator: Estimator, design: Design) -> tuple[Estimate | None, Estimate | None, float | None]:
    """The surrogate's value, its difference from the model's on the same truths, and that as a share of the gain."""
    if estimator.model is None or estimator.control is None:
        return None, None, None
    pair, count = [design, []], estimator.model.count(0, [design])
    both = [scorer.values(pair, count, estimator.criterion) for scorer in (estimator.control, estimator.model.scorer)]
    claimed, exact = (values[0] - values[1] for values in both)
    gap = np.nanmean(np.abs(claimed - exact)) if estimator.kind == "laplace" else abs(np.nanmean(claimed - exact))
    size, own = (
        abs(np.nanmean(exact)),
        estimator.quick.level(design) if estimator.surrogate else Estimate.of(both[0][0]),
    )
    return own, Estimate.of(both[0][0] - both[1][0]), float(gap / size) if size > 0 else np.inf


def verdict(
    setup: Setup, estimator: Estimator, contest: Contest, first: Design, promise: Promise, doubts: list[str]
) -> Verification:
    """`first` is the design that was proposed, and `doubts` are those that were found elsewhere."""
    design, model, more = contest.design, setup.model, _MORE[estimator.kind]
    assert model is not None
    if not setup.simulation.problem.has_derivatives and np.isfinite(setup.simulation.source.space.tally.most):
        more = "run.solves"
    doubts = [*_on_rivals(contest, more), *doubts]
    if setup.simulation.criterion.is_variance and not promise.within <= MARGIN:
        doubts.append(f"The share of the variance is known only to ± {promise.within:.1%}. Raise {more}.")
    solves, unconverged = model.effort.map_solves, model.effort.unconverged
    if estimator.kind == "laplace" and unconverged > 2 * MARGIN * solves:
        doubts.append(f"{unconverged} of the model's {solves} MAP solves did not converge, so its scores are in doubt.")
        source = setup.simulation.source
        with suppress(LimitReachedError):
            source.space.tally.spend(PRECISION_SOLVES)
            doubts += filter(None, [precision_warning(source.space.problem, source.request.noise.std)])
    level, replaced, rivals = estimator.level(design), None, []
    for row, (kind, other) in enumerate(contest.rivals):
        lead, tie = contest.leads[row], bool(contest.leads.tied(contest.gain)[row])
        rivals.append(Rival(kind, other, Estimate(level.value + lead.value, level.standard_error), lead, tie))
        if sorted(other) == sorted(first):
            by = "seems a little" if tie else f"is {-lead.value / contest.gain:.1%}"
            replaced = (
                f"By the model, {_KINDS[contest.kind]} {by} better than the search's, and is returned in its place."
            )
    surrogate, difference, relative_error = _against_surrogate(estimator, design)
    timing = model.timing(design)
    converged = model.tables([design], count)[0]["converged"] if (count := model.scored([design])) else np.ones(0)
    return Verification(
        samples=estimator.main.count(0, [design]),
        pde=level,
        surrogate=surrogate,
        difference=difference,
        gain=estimator.gain(design),
        relative_error=relative_error,
        unconverged=int((converged == 0).sum()),
        seconds_per_evaluation=timing and timing.seconds_per_evaluation,
        rivals=rivals,
        swaps=len(contest.swaps.pairs),
        lead_at_most=contest.lead_at_most,
        margin=MARGIN,
        error_rate=ERROR_RATE,
        replaced=replaced,
        doubts=doubts,
    )
