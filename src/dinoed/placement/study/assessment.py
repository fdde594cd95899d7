"""The chosen design beside the baselines, all scored on the same fresh samples."""

from dataclasses import asdict, replace

import numpy as np

from dinoed.arrays import Array
from dinoed.inference.criteria.registry import INFORMATION
from dinoed.inference.posterior.fit import Fit
from dinoed.placement.study.contenders import Contenders, alternatives
from dinoed.placement.study.random_designs import glance_at_random, with_each
from dinoed.placement.study.results import Assessment, Baseline, Estimate, InformationBounds, Step
from dinoed.placement.study.scorers import Scorer
from dinoed.placement.study.variance import VarianceShares


def by_worth(design: list[int], scorer: Scorer) -> list[int]:
    """Its sensors, each the one that adds most to those before it. Swaps leave them in no such order."""
    ordered: list[int] = []
    while len(ordered) < len(design):
        rest = np.setdiff1d(design, ordered)
        values = scorer.screen(ordered, rest) if len(rest) > 1 else np.zeros(1)
        ordered.append(int(rest[np.nan_to_num(values, nan=-np.inf).argmax()]))
    return ordered


def _curve(design: list[int], shares: VarianceShares) -> list[Step]:
    first = 0 if shares.scorer.request.constraints.installed else 1
    starts = [design[:count] for count in range(first, len(design) + 1)]
    estimates = map(Estimate.of, shares.scorer.values(starts))
    return [
        Step(len(start), estimate.value, estimate.standard_error, shares.removed(start).value)
        for start, estimate in zip(starts, estimates, strict=True)
    ]


def _baseline(ours: Array, designs: list[list[int]], shares: VarianceShares) -> Baseline:
    """The mean of these designs."""
    theirs = shares.scorer.values(designs).mean(axis=0)
    own, lead = Estimate.of(theirs), Estimate.of(ours - theirs)
    removed = float(np.mean([shares.removed(design).value for design in designs]))
    return Baseline(own.value, own.standard_error, lead.value, lead.standard_error, removed)


def _random_in_full(ours: Array, designs: list[list[int]], shares: VarianceShares) -> Baseline:
    return with_each(_baseline(ours, designs, shares), np.nanmean(shares.scorer.values(designs), axis=1), ours)


def _baselines(design: list[int], contenders: Contenders, shares: VarianceShares) -> dict[str, Baseline]:
    scorer, request, settings = shares.scorer, shares.scorer.request, shares.scorer.request.settings
    others = {name: other for name, other in contenders.designs.items() if name != settings.method}
    ours = scorer.values([design, *others.values()])[0]
    table = {name: replace(_baseline(ours, [other], shares), sensors=other) for name, other in others.items()}
    if request.own:
        table["own"] = replace(table["own"], violations=request.constraints.violations(request.own))
    if designs := contenders.random(scorer.random_designs, request.seed):
        glanced = glance_at_random(design, designs, shares)
        table["random"] = glanced or _random_in_full(ours, designs, shares)
    return table


def _information(designs: dict[str, list[int]], scorer: Scorer, fit: Fit | None) -> dict[str, InformationBounds] | None:
    """Nested Monte Carlo bounds on the EIG beside its Laplace value; after measurements, of what is added."""
    bounds = scorer.information(list(designs.values()))
    if bounds is None:
        return None
    known = fit.criteria[INFORMATION.name] if fit else 0.0
    laplace = map(
        Estimate.of, (scores.criteria[INFORMATION.name] - known for scores in scorer.scores(list(designs.values())))
    )
    return {
        name: InformationBounds(estimate.value, estimate.standard_error, **asdict(bound))
        for name, estimate, bound in zip(designs, laplace, bounds, strict=True)
    }


def assess(
    design: list[int], ordered: list[int], contenders: Contenders, shares: VarianceShares, fit: Fit | None
) -> Assessment:
    """`ordered` is the design in the order of its curve."""
    scorer = shares.scorer
    baselines = _baselines(design, contenders, shares)
    named = {"chosen": design} | {name: row.sensors for name, row in baselines.items() if row.sensors}
    own = scorer.lead(design, None)
    return Assessment(
        value=own.value,
        standard_error=own.standard_error,
        scored_by=scorer.name,
        scored_samples=scorer.samples,
        criteria={each.name: scorer.lead(design, None, each.name) for each in scorer.criteria},
        gain=scorer.mean_gain(design) if scorer.request.constraints.installed else None,
        curve=_curve(ordered, shares),
        baselines=baselines,
        alternatives=alternatives(design, scorer),
        eig_bounds=_information(named, scorer, fit),
    )
