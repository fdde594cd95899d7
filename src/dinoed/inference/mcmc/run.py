"""Warm up, then sample until the diagnostics pass or a limit is reached. Progress is saved as it goes."""

import logging
import math
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from dinoed.arrays import digest
from dinoed.files.archive.npz import lock_for
from dinoed.inference.mcmc import warmup
from dinoed.inference.mcmc.chain import FEWEST_DRAWS, Chain, Order, advance, stacked
from dinoed.inference.mcmc.diagnostics import Mixing, least_ess
from dinoed.inference.mcmc.guide import Features, NormalEquations
from dinoed.inference.mcmc.kernel import SURROGATE
from dinoed.inference.mcmc.modes import Optimum
from dinoed.inference.mcmc.outcome import Outcome, conclude
from dinoed.inference.mcmc.progress import ChainProgress, Counters
from dinoed.inference.mcmc.settings import InferenceSettings
from dinoed.inference.mcmc.start import first_states, search_modes
from dinoed.inference.mcmc.target import Data, ExactMisfit
from dinoed.problems.limits import require_memory
from dinoed.progress import progress_bar
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.samples.tally import Tally
from dinoed.surrogate.samples.workspace import Workspace

log = logging.getLogger(__name__)
_FIRST_WINDOW, _SHORTEST_FIT, _LONGEST_WINDOW, _LAST_WINDOW = 16, 64, 1024, 48
_WARM = 50  # the effective sample size of a window after which warm-up may end
_FIRST_CHECK = 100
SAVE_SECONDS = 10.0


class _Run:
    """One call of the sampler. Its limits are its own, even if it resumes another.

    A draw or a descent is never broken off, so each counts on a tally with no limits, and is then charged to the run's.
    """

    def __init__(
        self,
        space: Workspace,
        data: Data,
        surrogate: Surrogate | None,
        settings: InferenceSettings,
        samples: int,
        seed: int,
    ) -> None:
        self.space, self.data, self.surrogate, self.settings, self.seed = space, data, surrogate, settings, seed
        self.keep = max(8, math.ceil(samples / settings.chains))
        self.tally = Tally(most=settings.solves or math.inf, deadline=time.time() + 60 * settings.minutes)
        self.target = ExactMisfit(space.problem, data)
        self.path, self.resumable, self.saved = self._path(), True, time.monotonic()

    def _path(self) -> Path:
        """The limits and what counts as converged are no part of it, so a run can be continued under others."""
        problem, settings, surrogate = self.space.problem, self.settings, self.surrogate
        parts = [self.data.key, self.seed, settings.chains, settings.starts, self.keep, problem.behaviour]
        parts.append([forecast.name for forecast in problem.forecasts])
        weights = [tensor.numpy() for tensor in surrogate.network.state_dict().values()] if surrogate else []
        return self.space.folder / f"chains-{digest(*parts, *weights)}.npz"

    def begin(self) -> tuple[ChainProgress, Optimum]:
        """The chains, stored or new, and the highest mode.

        The search of format version 1 could take two modes for one, so its chains go on only if a new search finds
        no more modes than they have.
        """
        stored = ChainProgress.load(self.path, self.data, self.surrogate)
        if stored and stored.peak:
            log.info("Resuming the chains in %s.", self.path)
            return stored, stored.peak
        search = search_modes(self.space, self.target, self.settings.starts, self.seed, self.tally)
        self.resumable = search.finished
        if stored and search.finished:
            if len(search.modes) <= len(stored.kernel.references):
                log.info("Resuming the chains in %s.", self.path)
                return replace(stored, peak=search.peak), search.peak
            log.warning("The chains in %s lack a mode that has now been found, so they start again.", self.path)
        kernel, states = first_states(self.target, search.modes, self.surrogate, self.settings.chains, self.seed)
        features = Features(self.surrogate, kernel.subspace, self.data) if self.surrogate else None
        progress = ChainProgress(
            Counters(search.starts, search.settled, _FIRST_WINDOW, solves=search.solves),
            search.peak,
            replace(kernel, features=features),
            [Chain.starting(state) for state in states],
            NormalEquations.none(features) if features else None,
        )
        self.charge(progress, self.target.tally.solves)
        return progress, search.peak

    def charge(self, progress: ChainProgress, solves: int) -> None:
        self.tally.solves += solves
        progress.counters.solves += solves

    def save(self, progress: ChainProgress) -> None:
        if self.resumable:
            progress.save(self.path)
        self.saved = time.monotonic()

    def extend(self, progress: ChainProgress) -> None:
        """Advance the chains that are behind, for about as long as lies between two saves."""
        counters, chains, workers = progress.counters, progress.chains, self.space.workers
        behind = [number for number, chain in enumerate(chains) if len(chain) < counters.length]
        side_by_side = workers.count if self.space.problem.recipe else 1
        seconds = min(SAVE_SECONDS, self.tally.seconds_left) / math.ceil(len(behind) / side_by_side)
        futures = {}
        for number in behind:
            stream = self.seed, 23, number, counters.stage
            order = Order(stream, counters.length, self.keep, seconds, self.tally.solves_left / len(behind))
            futures[number] = workers.submit(
                advance, self.space.problem, self.data, progress.kernel, chains[number], order
            )
        for number, future in futures.items():
            chains[number], solves = future.result()
            self.charge(progress, solves)
        if time.monotonic() - self.saved >= SAVE_SECONDS:
            self.save(progress)

    def next_stage(self, progress: ChainProgress) -> None:
        """Windows double until the chains mix. A short last one tunes the step sizes to the final references."""
        counters, chains = progress.counters, progress.chains
        trace = stacked(chains)
        counters.stage += 1
        counters.warmup_draws += counters.length
        counters.warmup_failures += int(trace["failed"].sum())
        if counters.last_window:
            kernel, states = warmup.settle(progress.kernel, chains)
            if self.surrogate:
                counters.trial_acceptance = float(np.nan_to_num(warmup.acceptance(trace, SURROGATE)))
            counters.length = max(_FIRST_CHECK, self.keep)
        else:
            ess = least_ess(trace) if counters.length >= _SHORTEST_FIT else 0.0
            slowness = trace["misfit"].size / ess if ess else 1.0
            kernel, states = warmup.refit_references(progress.kernel, chains, slowness)
            if progress.evidence:
                before = self.target.tally.solves
                kernel, progress.evidence = warmup.refit_surrogate(kernel, self.target, chains, progress.evidence)
                self.charge(progress, self.target.tally.solves - before)
            warm = ess >= max(_WARM, self.settings.ess / 20)
            counters.last_window = warm or counters.length >= _LONGEST_WINDOW
            counters.length = _LAST_WINDOW if counters.last_window else 2 * counters.length
        progress.kernel, progress.chains = kernel, [Chain.starting(state) for state in states]

    def finish(self, progress: ChainProgress) -> tuple[Mixing, str | None]:
        """The last diagnostics, and the limit that ended the run, if one did."""
        counters, settings = progress.counters, self.settings
        with progress_bar("Warm-up", None, " draws") as bar:
            while True:
                shortest, learning = min(map(len, progress.chains)), progress.kernel.learning
                bar.label = "Warm-up" if learning else "Sampling"
                bar.total = settings.chains * (counters.warmup_draws + counters.length)
                bar.done = settings.chains * counters.warmup_draws + sum(map(len, progress.chains))
                limit = self.tally.used_up if shortest >= FEWEST_DRAWS else None
                if shortest < counters.length and not limit:
                    self.extend(progress)
                    continue
                if learning and not limit:
                    self.next_stage(progress)
                    continue
                mixing = Mixing.of(stacked(progress.chains))
                shortfall = mixing.shortfall(settings.ess, settings.rhat)
                if shortfall <= 1 and not learning:
                    return mixing, None
                if limit:
                    return mixing, limit
                bar.remark = f"R̂ {mixing.rhat:.3f}, ESS {min(mixing.ess_bulk, mixing.ess_tail):.0f}"
                counters.length = math.ceil(counters.length * np.clip(1.1 * shortfall, 1.25, 3.0))


def sample_posterior(
    space: Workspace, data: Data, surrogate: Surrogate | None, settings: InferenceSettings, samples: int, seed: int
) -> Outcome:
    """The same call again goes on from where this one ended, or was killed."""
    run = _Run(space, data, surrogate, settings, samples, seed)
    fields = 4 * settings.chains * run.keep + 8 * (len(data.values) + 256)
    require_memory(8 * fields * len(space.problem.prior.mean), space.limits, "Lower posterior_samples.")
    with lock_for(run.path):
        progress, peak = run.begin()
        mixing, limit = run.finish(progress)
        run.save(progress)
    return conclude(space.problem, data, progress, peak, settings, mixing, limit, samples)
