"""Independent populations of particles. They grow until they agree, and their scatter is the Monte Carlo error."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy  # it loads its slow parts on first use

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.inference.mcmc.chain import watched
from dinoed.inference.mcmc.settings import InferenceSettings
from dinoed.inference.mcmc.subspace import Subspace
from dinoed.inference.mcmc.target import Data
from dinoed.inference.particles.guide import Guide
from dinoed.inference.particles.likelihood import UNFIT, Likelihood
from dinoed.inference.particles.posterior import enough_particles, proposal_subspace, sample_posterior
from dinoed.inference.particles.runs import ModelRuns, failure_warnings
from dinoed.inference.particles.tempering import Particles, Sampler
from dinoed.problems.limits import require_memory
from dinoed.progress import progress_bar
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.samples.tally import LimitReachedError, Tally
from dinoed.surrogate.samples.workspace import Workspace

POPULATIONS = 8  # with fewer, their scatter would say too little
_FIRST_SIZE = 128  # with fewer, all populations may lose a mode that holds a twentieth
_FOR_THE_PRIOR = 8  # forecasts under the prior get at most one part in this many of each limit


@dataclass(frozen=True)
class Agreement:
    converged: bool
    stopped_by: str  # "diagnostics", "minutes" or "solves"
    status: str
    ess: float  # the least over the watched quantities; NaN with fewer than two populations
    populations: int  # that reached the posterior
    particles: int  # in each
    solves: int
    failed_solves: int
    fits_prior: bool | None  # None if no population reached the posterior

    @property
    def warnings(self) -> list[str]:
        found = [] if self.converged else [self.status]
        return found + failure_warnings(self.failed_solves, self.solves) + [UNFIT] * (self.fits_prior is False)


@dataclass(frozen=True, eq=False)
class Populations:
    """Equally weighted draws, as (population, particle, …)."""

    diagnostics: Agreement
    parameters: Array
    predicted: Array  # at the measurements
    forecasts: Array
    prior_forecasts: Array  # (count, forecasts)


def population_error(draws: Array) -> float:
    """The standard error of the mean of (population, particle). It is never put below that of independent draws."""
    if len(draws) < 2:
        return np.nan
    return float(np.sqrt(max(draws.mean(axis=1).var(ddof=1) / len(draws), draws.var() / draws.size)))


def least_ess(draws: Array) -> float:
    """Over the quantities of (population, particle, quantity), their ranks, and their distances from the middle."""
    varying = np.ptp(draws, axis=(0, 1)) > 1e-11 * np.abs(draws).max(axis=(0, 1))
    if len(draws) < 2 or not varying.any():
        return np.nan
    values = draws.reshape(-1, draws.shape[2]).T[varying]
    ranks = scipy.stats.rankdata(values, axis=1)
    series = np.vstack([values, ranks, np.abs(ranks - ranks.mean())]).reshape(-1, *draws.shape[:2])
    return min(each.var() / population_error(each) ** 2 for each in series if np.ptp(each))


def _status(settings: InferenceSettings, limit: str | None, populations: int, ess: float) -> str:
    figures = f"{populations} independent populations of particles give an effective sample size of at least {ess:,.0f}"
    figures += f" (wanted: {settings.ess:,})"
    if limit is None:
        return f"The diagnostics passed: {figures}."
    if populations < 2:
        figures = "Only one population of particles reached the posterior, so its error is unknown"
    elif populations < POPULATIONS:
        figures += f", and it takes {POPULATIONS} to tell"
    if not populations:
        figures = "The particles are still on their way from the prior, so these figures are not the posterior's"
    return (
        f"Not converged: the limit inference.{limit}={getattr(settings, limit):g} was reached. {figures}. Do not rely "
        "on this result; raise the limit."
    )


class _Run:
    def __init__(self, space: Workspace, data: Data, surrogate: Surrogate | None, settings: InferenceSettings) -> None:
        problem, count = space.problem, len(data.values)
        self.space, self.settings, self.watched = space, settings, watched(problem, data)[0]
        self.surrogate = surrogate
        self.tally = Tally(space.tally.solves, settings.solves or np.inf, time.time() + 60 * settings.minutes)
        readings = len(data.readings or problem.readings)
        kept = np.concatenate([data.outputs, readings + np.arange(len(problem.forecasts))])
        self.model = ModelRuns(problem, data, kept, space.workers, self.tally)
        self.likelihood = Likelihood(data, np.arange(count))
        self.subspace: Subspace = proposal_subspace(problem.prior, surrogate)
        self.finished: list[Particles] = []  # the most particles so far, in populations of one size
        self.sampler: Sampler | None = None

    def prior_forecasts(self, rng: np.random.Generator) -> Array:
        problem, tally, deadline = self.space.problem, self.tally, self.tally.deadline
        found = [np.empty((0, len(problem.forecasts)))]
        count = int(min(self.settings.forecast_samples, tally.most / _FOR_THE_PRIOR)) if problem.forecasts else 0
        for size in np.diff([*range(0, count, 8), count]):
            outputs = self.model(problem.prior.mean + problem.prior.fluctuations(rng, size).T)
            found.append(outputs[np.isfinite(outputs).all(axis=1), len(self.likelihood.columns) :])
            if deadline - time.time() < 60 * self.settings.minutes * (1 - 1 / _FOR_THE_PRIOR):
                break
        return np.concatenate(found)

    def ess(self) -> float:
        count = len(self.likelihood.columns)
        tables = [
            np.column_stack([self.likelihood(each.outputs), each.shifts[:, self.watched], each.outputs[:, count:]])
            for each in self.finished
        ]
        return least_ess(np.array(tables)) if tables else np.nan

    def grow(self, seed: int) -> None:
        """Each round has twice the particles, and allows twice the sweeps."""
        prior, size = self.space.problem.prior, enough_particles(self.subspace, _FIRST_SIZE)
        while not self.ess() >= self.settings.ess:
            needed = 8 * (2 * POPULATIONS + 8) * size * (len(prior.mean) + len(self.likelihood.columns))
            require_memory(needed, self.space.limits, "Lower inference.ess, or set inference.solves.")
            populations: list[Particles] = []
            with progress_bar(f"{size:,} particles", POPULATIONS, " populations") as bar:
                for number in range(POPULATIONS):
                    rng = np.random.default_rng([seed, 24, size, number])
                    self.sampler = Sampler(prior, self.subspace, rng, sweeps=size // 4)
                    guide = Guide(self.surrogate, self.model, rng, size) if self.surrogate else None
                    populations.append(sample_posterior(self.model, guide, self.likelihood, self.sampler, size))
                    if sum(map(len, populations)) > sum(map(len, self.finished)):
                        self.finished = populations
                    bar.update()
            size *= 2

    def unfinished(self, rng: np.random.Generator) -> Particles:
        if self.sampler is None or self.sampler.latest is None:
            limit = str(self.tally.reached)
            raise DinoedError(
                f"The limit inference.{limit}={getattr(self.settings, limit):g} does not even allow the first "
                f"{enough_particles(self.subspace, _FIRST_SIZE):,} particles. Raise it."
            )
        latest = self.sampler.latest.resampled(rng)
        return replace(latest, outputs=latest.outputs[:, : len(np.asarray(self.model.kept))])


def sample_populations(
    space: Workspace, data: Data, surrogate: Surrogate | None, settings: InferenceSettings, seed: int
) -> Populations:
    """No run of the model starts beyond `inference.solves` or after `inference.minutes`."""
    run, rng, before = _Run(space, data, surrogate, settings), np.random.default_rng([seed, 25]), np.empty(0)
    with suppress(LimitReachedError):
        before = run.prior_forecasts(rng)
        run.grow(seed)
    shown, limit, ess = run.finished or [run.unfinished(rng)], run.tally.reached, run.ess()
    diagnostics = Agreement(
        converged=limit is None,
        stopped_by=limit or "diagnostics",
        status=_status(settings, limit, len(run.finished), ess),
        ess=ess,
        populations=len(run.finished),
        particles=len(shown[0]),
        solves=run.tally.solves,
        failed_solves=run.model.failed,
        fits_prior=any(run.likelihood.fits(each, run.subspace) for each in run.finished) if run.finished else None,
    )
    parameters = space.problem.prior.mean + np.array([each.shifts for each in shown])
    predicted, forecasts = np.split(np.array([each.outputs for each in shown]), [len(data.values)], axis=2)
    return Populations(diagnostics, parameters, predicted, forecasts, before)
