"""Where a study's samples come from: the prior or the posterior so far, solved by the model or by a stand-in."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import torch

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.files.archive.shards import Batch
from dinoed.inference.laplace.evaluators import Evaluator, SurrogateEvaluator
from dinoed.inference.laplace.posterior import Posterior
from dinoed.inference.laplace.tasks import CountedEvaluator
from dinoed.inference.posterior.fit import Fit, fit_posterior
from dinoed.models.physics.protocol import LowRankSolution, Solution
from dinoed.placement.accounting import Ledger
from dinoed.placement.request import Request
from dinoed.surrogate.bases.bases import InputBasis
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.samples.tasks import STREAMS, Wanted
from dinoed.surrogate.samples.workspace import Samples, Workspace

Batches = Callable[[], Iterable[Batch]]  # each call reads the samples again


@dataclass(eq=False)
class Source:
    """With `by_surrogate` the model is not solved: it is given as arrays, or a run's limits are used up."""

    space: Workspace
    request: Request
    surrogate: Surrogate | None = None
    by_surrogate: bool = False

    def __post_init__(self) -> None:
        self.ledger, self.stand_in = Ledger(), self.surrogate if self.by_surrogate else None
        self.posterior: Posterior | None = None
        self.fit: Fit | None = None
        if (measured := self.request.measured) and self.space.problem.runs is None:
            noise = self.request.noise.restricted(measured.readings, "Check the noise of the measurements.")
            self.posterior, self.fit = fit_posterior(self._evaluator(), measured.readings, measured.values, noise)

    def _evaluator(self) -> Evaluator:
        problem = self.space.problem
        if self.surrogate and (self.by_surrogate or not problem.has_derivatives):
            return SurrogateEvaluator(self.surrogate, self.request.weight)
        if not problem.has_derivatives:
            raise DinoedError(f"With no derivatives, the next batch for {problem.name} needs a surrogate. Use `run`.")
        return CountedEvaluator(problem.model, problem.prior, self.request.weight, self.space.tally)

    @property
    def mean(self) -> Array:
        return self.space.problem.prior.mean + (self.posterior.shift if self.posterior else 0.0)

    @property
    def is_truth(self) -> bool:
        """Whether the samples owe nothing to the surrogate. Arrays hold none from a posterior."""
        return self.stand_in is None or (self.space.problem.make_model is None and self.posterior is None)

    def coordinates(self, rng: np.random.Generator, count: int, basis: InputBasis) -> Array:
        """Draws (count, rank) of the field's coordinates in a basis."""
        white, posterior = rng.standard_normal((count, basis.rank)), self.posterior
        if posterior is None:
            return white
        informed = posterior.directions @ basis.duals / np.sqrt(1 + posterior.eigenvalues)[:, None]
        spectrum, turn = np.linalg.eigh(np.eye(basis.rank) - informed.T @ informed)
        return posterior.shift @ basis.duals + (white * np.sqrt(np.maximum(spectrum, 0))) @ turn.T

    def _predicted(self, stand_in: Surrogate, coordinates: Array) -> Batch:
        values, rows = SurrogateEvaluator(stand_in, self.request.weight).linearise_all(torch.tensor(coordinates))
        return {"values": values.numpy(), "jacobian": rows.numpy(), "coordinates": coordinates}

    def at_mean(self) -> Solution:
        if self.stand_in is None:
            self.space.tally.spend()
            return self.space.problem.whole_model.solve(self.mean)
        batch = self._predicted(self.stand_in, self.stand_in.encode(self.mean[None]))
        return LowRankSolution(batch["values"][0], batch["jacobian"][0], self.stand_in.input_basis.duals)

    def solve(self, name: str, count: int, line: str, wanted: Wanted) -> Samples:
        """The model's samples. Their cost goes on this line of the ledger, once however often they are asked for."""
        samples = self.space.samples(name, count, wanted, self.posterior)
        self.ledger.charge_samples(line, samples)
        return samples

    def batches(self, name: str, count: int, line: str, wanted: Wanted) -> Batches:
        if self.is_truth or self.stand_in is None:
            return self.solve(name, count, line, wanted).batches
        rng = np.random.default_rng([self.space.data.seed, STREAMS.index(name)])
        batch = self._predicted(self.stand_in, self.coordinates(rng, count, self.stand_in.input_basis))
        return lambda: [batch]

    def shifts(self, name: str, numbers: Indices) -> Array:
        """The fields (count, n) of these samples, less the prior's mean."""
        problem, (stream, _) = self.space.problem, self.space.stream(name, 0, self.posterior)
        return stream.parameters(problem, numbers) - problem.prior.mean
