"""What is believed of the unknowns before the new sensors read: the prior, or the posterior of the measurements."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, Indices
from dinoed.clock import Stopwatch
from dinoed.errors import DinoedError
from dinoed.inference.laplace.evaluators import Evaluator, PDEEvaluator, SurrogateEvaluator
from dinoed.inference.laplace.posterior import Posterior
from dinoed.inference.nested.draws import Draws
from dinoed.inference.posterior.fit import Fit, fit_posterior
from dinoed.inference.posterior.variance import prior_variance
from dinoed.models.sensing.channels import Channels
from dinoed.placement.accounting import Ledger
from dinoed.placement.request import Request
from dinoed.placement.results import NextBatch, PosteriorCheck
from dinoed.placement.simulation.runs import SolvedDraws
from dinoed.placement.utilities.utility import spread_out
from dinoed.surrogate.bases.bases import InputBasis
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.samples.failures import fails_in_a_region, failures_warning
from dinoed.surrogate.samples.tasks import Wanted
from dinoed.surrogate.samples.workspace import Samples, Workspace


class Belief:
    """The prior. A subclass is a posterior, which may be found with the help of the `surrogate`.

    The model is run at a belief's draws through the workspace, which counts the solves, keeps the limits and caches.
    """

    fewest_truths = 32
    seconds_per_draw = 0.0  # of its truths, as last measured
    fit: Fit | None = None  # of a Laplace posterior, whose own gain the criteria count too
    guide: Surrogate | None = None  # to which it owes its draws
    _posterior: Posterior | None = None

    def __init__(self, space: Workspace, request: Request, surrogate: Surrogate | None) -> None:
        self.space, self.request, self.ledger = space, request, Ledger()

    @property
    def shift(self) -> Array:
        """Its mean less the prior's."""
        return self._posterior.shift if self._posterior else np.zeros(len(self.space.problem.prior.mean))

    @property
    def mean(self) -> Array:
        return self.space.problem.prior.mean + self.shift

    @property
    def doubts(self) -> list[str]:
        """Why its draws may not be of the true posterior."""
        return []

    @property
    def warnings(self) -> list[str]:
        return [warning] if (warning := failures_warning(self.space)) else []

    @property
    def failed_solves(self) -> int:
        return self.ledger.failed_solves

    @property
    def is_truncated(self) -> bool:
        """Whether the model is seen to fail in a part of it, which a surrogate's draws would cover all the same."""
        return fails_in_a_region(self.space)

    def truths_setting(self, has_surrogate: bool) -> str:
        """The one that limits the truths."""
        return "verify_draws" if has_surrogate else "pde_draws"

    def most_truths(self, has_surrogate: bool) -> int:
        return getattr(self.request.settings, self.truths_setting(has_surrogate))

    def next_batch(self, check: PosteriorCheck | None) -> NextBatch | None:
        """What the result says of the measurements. `check` is of the surrogate, under their posterior."""
        return None

    def prior_variance(self, weight: sparse.csr_array | None = None) -> Array:
        """At each unknown; or with a mass matrix, the parts of the weighted variance."""
        return prior_variance(self.space, weight)

    def variance_before(self) -> Array:
        """At each unknown, the variance from which the simulator's linear models start."""
        return self.prior_variance()

    def taken_in(self, channels: Channels) -> Indices:
        """The channels whose values its draws have taken in already, so that they tell nothing more."""
        return channels.measured.readings

    def pictured(self) -> dict[str, Array]:
        """Draws of the named scalars for the report, unless a Gaussian says it all."""
        return {}

    def coordinates(self, rng: np.random.Generator, count: int, basis: InputBasis) -> Array:
        """Draws (count, rank) of the unknowns' coordinates in a basis."""
        return rng.standard_normal((count, basis.rank))

    def _time(self, cpu_each: float, wall: float, new: int) -> None:
        """A draw from the cache counts at its first cost, so that the same command takes as many again.

        A model that waits for another program spends no CPU time of ours, so half of the wall time counts too.
        """
        self.seconds_per_draw = max(cpu_each, wall / new / 2 if new else self.seconds_per_draw)

    def _samples(self, stream: str, count: int, line: str, wanted: Wanted) -> Samples:
        """Their cost goes on this line of the ledger, once however often they are asked for."""
        watch = Stopwatch()
        samples = self.space.samples(stream, count, wanted, self._posterior)
        if stream == "fresh":
            self._time(float(samples.cost[0]) / max(count, 1), watch.wall, samples.computed)
        self.ledger.charge_samples(line, samples)
        return samples

    def shifts(self, stream: str, numbers: Indices) -> Array:
        """These `draws` of a stream, less the prior's mean: (count, n)."""
        return self._drawn_again(stream, numbers)

    def _drawn_again(self, stream: str, numbers: Indices) -> Array:
        problem, (drawn, _) = self.space.problem, self.space.stream(stream, 0, self._posterior)
        return drawn.parameters(problem, numbers) - problem.prior.mean

    def solved(self, stream: str, count: int, line: str, wanted: Wanted) -> SolvedDraws:
        """The first draws of a stream, with what is wanted of the model there."""
        samples = self._samples(stream, count, line, wanted)
        numbers = samples.solved
        return SolvedDraws(samples.batches, lambda some: self._drawn_again(stream, numbers[some]), numbers)

    def draws(self, stream: str, count: int, line: str, basis: InputBasis) -> Draws:
        """The first draws of a stream, with the model's outputs as their values and as their data."""
        samples = self._samples(stream, count, line, Wanted(basis=basis, jacobian=False))
        tables = spread_out(samples.load("coordinates", "values"), np.isin(np.arange(count), samples.solved))
        return Draws.independent(tables["coordinates"], tables["values"], tables["values"])


BeliefMaker = Callable[[Workspace, Request, Surrogate | None], Belief]


class LaplaceBelief(Belief):
    """Laplace's posterior of the measurements, by the model."""

    fit: Fit
    _posterior: Posterior

    def __init__(self, space: Workspace, request: Request, surrogate: Surrogate | None) -> None:
        super().__init__(space, request, surrogate)
        measured, evaluator = request.measured, self._evaluator(surrogate)
        noise = request.noise.restricted(measured.readings, "Check the noise of the measurements.")
        self._posterior, self.fit = fit_posterior(evaluator, measured.readings, measured.values, noise)

    def _evaluator(self, surrogate: Surrogate | None) -> Evaluator:
        problem = self.space.problem
        return PDEEvaluator(problem.model, problem.prior, self.request.weight, self.space.tally)

    @property
    def doubts(self) -> list[str]:
        doubt = "The posterior of the measurements, which the samples are drawn from, has not converged."
        return [] if self.fit.converged else [doubt]

    @property
    def warnings(self) -> list[str]:
        return [*self.fit.warnings, *super().warnings]

    def next_batch(self, check: PosteriorCheck | None) -> NextBatch:
        return NextBatch(self.fit.as_json(), check)

    def coordinates(self, rng: np.random.Generator, count: int, basis: InputBasis) -> Array:
        white, posterior = super().coordinates(rng, count, basis), self._posterior
        informed = posterior.directions @ basis.duals / np.sqrt(1 + posterior.eigenvalues)[:, None]
        spectrum, turn = np.linalg.eigh(np.eye(basis.rank) - informed.T @ informed)
        return posterior.shift @ basis.duals + (white * np.sqrt(np.maximum(spectrum, 0))) @ turn.T


class SurrogateLaplaceBelief(LaplaceBelief):
    """The same by the surrogate, where the model has no derivatives or cannot be run."""

    def _evaluator(self, surrogate: Surrogate | None) -> Evaluator:
        if surrogate is None:
            raise DinoedError(
                f"With no derivatives, the next batch for {self.space.problem.name} needs a surrogate. Use `run`."
            )
        self.guide = surrogate
        return SurrogateEvaluator(surrogate, self.request.weight)


class TableBelief(Belief):
    """The rows of a table of runs, whose unknowns are these `columns`."""

    def __init__(self, space: Workspace, request: Request, surrogate: Surrogate | None, columns: Array) -> None:
        super().__init__(space, request, surrogate)
        self._deviations = columns - columns.mean(axis=0)

    @property
    def warnings(self) -> list[str]:
        unused = "On a table, measured sensors count as installed. The values that they read are not used."
        return [unused] if self.request.measured else []

    def taken_in(self, channels: Channels) -> Indices:
        return np.empty(0, np.intp)

    def shifts(self, stream: str, numbers: Indices) -> Array:
        return self._deviations[numbers]

    def prior_variance(self, weight: sparse.csr_array | None = None) -> Array:
        weighted = self._deviations if weight is None else self._deviations @ weight
        return (weighted * self._deviations).sum(axis=0) / (len(self._deviations) - 1)
