"""Is a user's prior the Gaussian that it claims to be?"""

import numpy as np
from scipy import special

from dinoed.arrays import Array
from dinoed.models.priors.parameters import Parameters
from dinoed.models.priors.protocol import Prior

_BATCHES, _BATCH = 40, 100  # of draws
_ENTRIES, _MIXTURES = 32, 16  # the most that are tested of single entries, and of random combinations of all
_FALSE_ALARMS = 1e-4
_INVERSE = 1e-3  # in standard deviations: how well the precision must invert the covariance


def _directions(std: Array, rng: np.random.Generator) -> tuple[Array, list[str]]:
    """As columns, with their names. Entries that are fixed are left out."""
    varying = np.flatnonzero(std)
    entries = np.sort(rng.permutation(varying)[:_ENTRIES])
    directions = np.zeros((len(std), len(entries) + _MIXTURES))
    directions[entries, np.arange(len(entries))] = 1.0
    directions[varying, len(entries) :] = rng.standard_normal((len(varying), _MIXTURES)) / std[varying, None]
    return directions, [*(f"entry {entry}" for entry in entries), *["a combination of its entries"] * _MIXTURES]


def _fault_along(scores: Array, level: float) -> str | None:
    """Of draws that should be standard normal. Each of three tests has this level."""
    from scipy import stats  # slow to import

    count, squares = len(scores), float(scores @ scores)
    if np.ptp(scores) > 0 and stats.shapiro(scores).pvalue < level:
        return f"are not normal (skewness {stats.skew(scores):.2g}, excess kurtosis {stats.kurtosis(scores):.2g})"
    if 2 * special.ndtr(-abs(scores.mean()) * count**0.5) < level:
        return f"have a mean of {scores.mean():.2g} standard deviations, where fluctuations() must have none"
    if 2 * min(stats.chi2.cdf(squares, count), stats.chi2.sf(squares, count)) < level:
        return f"have {squares / count:.3g} times the variance that covariance() gives"
    return None


def _fault(prior: Prior, rng: np.random.Generator) -> str | None:
    draws = np.asarray(prior.fluctuations(rng, _BATCH))
    if draws.shape != (len(prior.mean), _BATCH) or not np.isfinite(draws).all() or not draws.std(axis=1).any():
        return f"fluctuations() must give finite draws that vary, as (n, count); it gave the shape {draws.shape}"
    std = draws.std(axis=1)
    directions, names = _directions(std, rng)
    variances = (directions * prior.covariance(directions)).sum(axis=0)
    if not (variances > 0).all():
        return "covariance() gives no positive variance to what varies in its draws"
    scores = np.hstack([directions.T @ prior.fluctuations(rng, _BATCH) for _ in range(_BATCHES)])
    for name, along in zip(names, scores / np.sqrt(variances)[:, None], strict=True):
        if fault := _fault_along(along, _FALSE_ALARMS / 3 / len(names)):
            return f"the draws of {name} {fault}"
    gaps = np.abs(prior.covariance(prior.precision(draws[:, :4])) - draws[:, :4]).max(axis=1)
    return None if (gaps <= _INVERSE * std)[std > 0].all() else "precision() is not the inverse of covariance()"


def prior_fault(prior: Prior, seed: int = 0) -> str | None:
    """A sentence if it is not. Ours are Gaussian by construction, and are not tested."""
    for name, part in prior.fields.items() if isinstance(prior, Parameters) else [("", prior)]:
        if not type(part).__module__.startswith("dinoed.") and (fault := _fault(part, np.random.default_rng(seed))):
            return (
                f"The prior{name and ' of ' + name} is not the Gaussian that it claims to be: {fault}. "
                "For other distributions, use dinoed.Parameters."
            )
    return None
