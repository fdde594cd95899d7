"""R̂, effective sample sizes and Monte Carlo errors, by ArviZ."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from dinoed.arrays import Array

WATCHED = ("misfit", "parameter", "residual", "forecast")
_TAIL_DRAWS = 200


def _arviz() -> Any:
    from arviz_stats.base import array_stats  # takes a second

    return array_stats


def _columns(trace: dict[str, Array]) -> Array:
    """Every watched quantity, as (quantity, chain, draw)."""
    return np.concatenate([np.atleast_3d(trace[name]) for name in WATCHED], axis=2).transpose(2, 0, 1)


def _varying(columns: Array) -> Array:
    """Some quantities are the same in every draw but for rounding, such as a head on a fixed boundary."""
    return np.ptp(columns, axis=(1, 2)) > 1e-11 * np.abs(columns).max(axis=(1, 2))


def mean_error(draws: Array) -> float:
    """The Monte Carlo standard error of the mean of (chain, draw)."""
    return float(_arviz().mcse(draws)) if np.ptp(draws) else 0.0


def tail_shape(draws: Array) -> float:
    """Pareto's k of the heavier tail of (chain, draw). From 0.5 up, the variance seems infinite."""
    if draws.size < _TAIL_DRAWS or not np.ptp(draws):
        return np.nan
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about ties in a tail
        try:
            return float(_arviz().pareto_khat(draws, r_eff=1.0))
        except ValueError:  # a tail of equal values
            return np.nan


def _with_modes(trace: dict[str, Array]) -> Array:
    """The watched quantities that vary, and whether a draw is in each mode that holds a hundredth of them."""
    common = [mode for mode in np.unique(trace["home"]) if 0.01 < np.mean(trace["home"] == mode) < 0.99]
    columns = np.concatenate([_columns(trace), *((trace["home"] == mode)[None] for mode in common)])
    return columns[_varying(columns)]


def least_ess(trace: dict[str, Array]) -> float:
    columns = _with_modes(trace)
    return float(np.nan_to_num(_arviz().ess(columns)).min()) if len(columns) else 0.0


@dataclass(frozen=True)
class Mixing:
    """The worst of each figure over the watched quantities."""

    rhat: float
    ess_bulk: float
    ess_tail: float
    mcse_over_std: float  # of a mean
    ess_bulk_median: float

    @classmethod
    def of(cls, trace: dict[str, Array]) -> "Mixing":
        columns, arviz = _with_modes(trace), _arviz()
        if not len(columns):
            return cls(np.inf, 0.0, 0.0, np.inf, 0.0)
        with np.errstate(all="ignore"):
            bulk = np.nan_to_num(arviz.ess(columns))
            tail = np.nan_to_num(arviz.ess(columns, method="tail", prob=(0.05, 0.95)))
            rhat = np.fmax(arviz.rhat(columns), arviz.rhat(columns, method="z_scale"))  # folding can leave a constant
            errors = arviz.mcse(columns) / columns.std(axis=(1, 2))
        worst = np.where(np.isnan(rhat), np.inf, rhat).max()
        return cls(float(worst), float(bulk.min()), float(tail.min()), float(errors.max()), float(np.median(bulk)))

    def shortfall(self, ess: int, rhat: float) -> float:
        """About how many times as many draws it takes to pass; 1 or less if these do."""
        return max(ess / max(min(self.ess_bulk, self.ess_tail), 1e-9), (self.rhat - 1) / (rhat - 1))
