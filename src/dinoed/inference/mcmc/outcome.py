"""What the chains found, and how far to trust it."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from dinoed.arrays import Array
from dinoed.inference.mcmc.chain import Chain, stacked, watched
from dinoed.inference.mcmc.diagnostics import Mixing, mean_error
from dinoed.inference.mcmc.kernel import PDE, SURROGATE
from dinoed.inference.mcmc.modes import Optimum
from dinoed.inference.mcmc.progress import ChainProgress
from dinoed.inference.mcmc.settings import InferenceSettings
from dinoed.inference.mcmc.target import Data
from dinoed.inference.mcmc.warmup import acceptance
from dinoed.models.priors.parameters import scalars_of
from dinoed.problems.problem import Problem

_MANY_FAILED, _MANY_DIVERGED = 0.01, 0.1  # of the draws
_HEAVY = 0.05


@dataclass(frozen=True)
class ModeShare:
    share: float  # of the draws
    share_error: float
    laplace_share: float


@dataclass(frozen=True)
class Diagnostics:
    converged: bool
    stopped_by: str  # "diagnostics", "minutes" or "solves"
    status: str
    mixing: Mixing
    chains: int
    draws: int  # per chain, as is the next
    warmup_draws: int
    solves: int
    failed_solves: int
    divergences: int
    pde_acceptance: float
    surrogate_acceptance: float | None
    surrogate_share: float  # of the moves
    subspace_rank: int
    starts: int
    modes_settled: bool
    modes: list[ModeShare]
    jumps: int

    @property
    def warnings(self) -> list[str]:
        found, draws = [] if self.converged else [self.status], self.chains * self.draws
        if not self.modes_settled:
            found.append(
                f"After {self.starts} starts the search was still finding new modes, so the chains may miss some. "
                "Raise inference.starts."
            )
        if any(mode.share == 0 and mode.laplace_share > _HEAVY for mode in self.modes):
            found.append("No chain entered one of the modes that seem to matter. Raise inference.chains.")
        if self.failed_solves > _MANY_FAILED * (draws + self.chains * self.warmup_draws):
            found.append(
                f"{self.failed_solves:,} of {self.solves:,} solves failed and count as rejections: this is the "
                "posterior over the parameters at which the model can be solved."
            )
        if self.divergences > _MANY_DIVERGED * draws:
            found.append(
                f"{self.divergences:,} of {draws:,} trajectories diverged, so narrow parts of the posterior may be "
                "visited too seldom. Test the Jacobian with `dinoed check`, or raise inference.ess."
            )
        if self.surrogate_acceptance is not None and not self.surrogate_share:
            found.append(
                f"The model accepted {self.surrogate_acceptance:.0%} of the surrogate's proposals, so the chains went "
                "on without it. That costs time, not accuracy."
            )
        return found

    def as_json(self) -> dict[str, Any]:
        values = asdict(self)
        return values.pop("mixing") | values


@dataclass(frozen=True, eq=False)
class Outcome:
    """`draws` are (chain, draw, …), of the watched `parameters` and `measurements` and of every forecast.

    They are in the parameters' own units, while `fields` has named scalars as normal scores.
    """

    diagnostics: Diagnostics
    fields: dict[str, Array]
    draws: dict[str, Array]
    parameters: Array
    measurements: Array
    peak: Optimum  # the highest mode
    log_likelihood: Array | None  # (chain, draw, k); chains that began in format version 1 have none
    scalars: dict[str, Array]  # the draws of the named ones


def _status(settings: InferenceSettings, mixing: Mixing, limit: str | None, warming: bool) -> str:
    figures = (
        f"R̂ is at most {mixing.rhat:.3f} (wanted: {settings.rhat:g}) and the effective sample size at least "
        f"{min(mixing.ess_bulk, mixing.ess_tail):,.0f} (wanted: {settings.ess:,})"
    )
    if limit is None:
        return f"The diagnostics passed: {figures}."
    return (
        f"Not converged: the limit inference.{limit}={getattr(settings, limit):g} was reached"
        f"{' during warm-up' if warming else ''}. {figures}. Do not rely on this result; run it again to continue."
    )


def _fields(mean: Array, chains: list[Chain], samples: int) -> dict[str, Array]:
    counts = np.array([len(chain) for chain in chains])
    moments = np.array([chain.moments / len(chain) for chain in chains])
    means = np.array([chain.origin for chain in chains]) + moments[:, 0]
    shift = np.average(means, axis=0, weights=counts)
    variance = np.average(moments[:, 1] - moments[:, 0] ** 2 + (means - shift) ** 2, axis=0, weights=counts)
    fields = {"posterior_mean": mean + shift, "posterior_std": np.sqrt(np.maximum(variance, 0.0))}
    if samples:
        depth = min(len(chain.kept) for chain in chains)
        rounds = np.linspace(depth - 1, 0, -(-samples // len(chains))).round().astype(int)
        fields["samples"] = mean + np.array([chain.kept[at] for at in rounds for chain in chains][:samples])
    return fields


def _mode_shares(progress: ChainProgress, homes: Array) -> list[ModeShare]:
    masses = np.array([reference.log_mass for reference in progress.kernel.references])
    expected = np.exp(masses - np.logaddexp.reduce(masses))
    return [
        ModeShare(float(np.mean(homes == mode)), mean_error((homes == mode).astype(float)), float(share))
        for mode, share in enumerate(expected)
    ]


def conclude(
    problem: Problem,
    data: Data,
    progress: ChainProgress,
    peak: Optimum,
    settings: InferenceSettings,
    mixing: Mixing,
    limit: str | None,
    samples: int,
) -> Outcome:
    counters, kernel, trace = progress.counters, progress.kernel, stacked(progress.chains)
    diagnostics = Diagnostics(
        converged=limit is None,
        stopped_by=limit or "diagnostics",
        status=_status(settings, mixing, limit, kernel.learning),
        mixing=mixing,
        chains=len(progress.chains),
        draws=trace["misfit"].shape[1],
        warmup_draws=counters.warmup_draws,
        solves=counters.solves,
        failed_solves=counters.warmup_failures + sum(int(chain.trace["failed"].sum()) for chain in progress.chains),
        divergences=int(trace["diverged"].sum()),
        pde_acceptance=acceptance(trace, PDE),
        surrogate_acceptance=acceptance(trace, SURROGATE) if kernel.guided else counters.trial_acceptance,
        surrogate_share=kernel.guided,
        subspace_rank=kernel.subspace.rank,
        starts=counters.starts,
        modes_settled=counters.settled,
        modes=_mode_shares(progress, trace["home"]),
        jumps=int(trace["jumped"].sum()),
    )
    parameters, measurements = watched(problem, data)
    draws = trace | {"parameter": problem.prior.mean[parameters] + trace["parameter"]}
    scalars = {}
    for at, scalar in enumerate(scalars_of(problem.prior), start=-len(scalars_of(problem.prior))):
        scalars[scalar.name] = draws["parameter"][..., at] = scalar.value(draws["parameter"][..., at])
    fields = _fields(problem.prior.mean, progress.chains, samples)
    log_likelihood = data.log_likelihood(trace["residuals"]) if "residuals" in trace else None
    if log_likelihood is not None and problem.stabiliser:  # the density is that of the readings in their own units
        log_likelihood -= np.log(problem.stabiliser.noise_growth(data.values, data.outputs))
    return Outcome(diagnostics, fields, draws, parameters, measurements, peak, log_likelihood, scalars)
