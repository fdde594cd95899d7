"""Random designs as a baseline. Most are so far behind that a few samples show it."""

from dataclasses import replace

import numpy as np
from scipy import special

from dinoed.arrays import Array
from dinoed.placement.study.results import Baseline, Estimate
from dinoed.placement.study.variance import VarianceShares

_BLOCKS, _LEAST = 8, 4  # a design first sees one block of the samples, of at least this many
_CHANCE = 0.01  # that one which is as good as ours is counted as beaten


def with_each(row: Baseline, means: Array, ours: Array) -> Baseline:
    """The row of the random designs, told each one's mean."""
    beaten = int((means < np.nanmean(ours)).sum())
    return replace(row, count=len(means), best=float(means.max()), beaten=beaten, values=means.tolist())


def glance_at_random(design: list[int], designs: list[list[int]], shares: VarianceShares) -> Baseline | None:
    """Each is paired with ours on one block, and on all samples if that leaves a doubt. None if it saves too little."""
    scorer, settings = shares.scorer, shares.scorer.request.settings
    size = max(_LEAST, scorer.samples // _BLOCKS)
    blocks = min(scorer.samples // size, len(designs))
    if not settings.stop_early or scorer.estimator != "laplace" or blocks < 4:
        return None
    names = scorer.request.criterion.name, shares.criterion
    ours = np.array([scorer.values([design], name)[0] for name in names])
    behind = np.empty((len(designs), len(names), size))
    for block in range(blocks):
        samples = slice(block * size, (block + 1) * size)
        for place, scores in enumerate(scorer.glance(designs[block::blocks], samples)):
            behind[block + place * blocks] = ours[:, samples] - [scores.criteria[name] for name in names]

    leads, margin = [Estimate.of(each) for each in behind[:, 0]], -special.stdtrit(size - 1, _CHANCE)
    own = Estimate.of(ours[0])
    means = own.value - np.array([lead.value for lead in leads])
    if unsure := [place for place, lead in enumerate(leads) if not lead.value > margin * lead.standard_error]:
        means[unsure] = np.nanmean(scorer.values([designs[place] for place in unsure]), axis=1)

    by_sample = np.concatenate([behind[block::blocks].mean(axis=0) for block in range(blocks)], axis=1)
    lead, theirs = Estimate.of(by_sample[0]), Estimate.of(ours[0, : blocks * size] - by_sample[0])
    removed = shares.removed(design).value - Estimate.of(by_sample[1]).value / shares.before
    row = Baseline(own.value - lead.value, theirs.standard_error, lead.value, lead.standard_error, removed)
    return with_each(row, means, ours[0])
