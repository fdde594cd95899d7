"""Where a study's samples come from: the prior or the posterior so far, solved by the PDE or found in arrays."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import torch

from dinoed.arrays import Array
from dinoed.files.archive.shards import Batch
from dinoed.inference.laplace.evaluators import Evaluator, PDEEvaluator, SurrogateEvaluator
from dinoed.inference.laplace.posterior import Posterior
from dinoed.inference.posterior.fit import Fit, fit_posterior
from dinoed.models.physics.protocol import LowRankSolution, Solution
from dinoed.placement.study.accounting import Ledger
from dinoed.placement.study.request import Request
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.samples.tasks import STREAMS, Wanted
from dinoed.surrogate.samples.workspace import Workspace

Batches = Callable[[], Iterable[Batch]]  # each call reads the samples again


@dataclass(eq=False)
class Source(ABC):
    space: Workspace
    request: Request
    ledger: Ledger

    def __post_init__(self) -> None:
        self.posterior: Posterior | None = None
        self.fit: Fit | None = None
        if measured := self.request.measured:
            noise = self.request.noise.restricted(measured.readings, "Check the noise of the measurements.")
            self.posterior, self.fit = fit_posterior(self._evaluator(), measured.readings, measured.values, noise)

    @property
    def mean(self) -> Array:
        return self.space.problem.prior.mean + (self.posterior.shift if self.posterior else 0.0)

    @property
    def is_truth(self) -> bool:
        """Whether the samples owe nothing to the surrogate, so that they can test it."""
        return True

    @abstractmethod
    def _evaluator(self) -> Evaluator:
        """What fits the measurements."""

    @abstractmethod
    def at_mean(self) -> Solution: ...

    def samples(self, name: str, count: int, line: str, wanted: Wanted) -> Batches:
        """Their cost goes on this line of the ledger."""
        samples = self.space.samples(name, count, wanted, self.posterior)
        self.ledger.charge(line, samples.as_cost())
        self.ledger.failed_solves += samples.failed
        return samples.batches


class PDESource(Source):
    def _evaluator(self) -> Evaluator:
        return PDEEvaluator(self.space.problem.model, self.space.problem.prior, self.request.weight)

    def at_mean(self) -> Solution:
        return self.space.problem.whole_model.solve(self.mean)


@dataclass(eq=False)
class ArraySource(Source):
    """Arrays hold no sample at the mean and none from a posterior. There the surrogate stands in."""

    surrogate: Surrogate

    @property
    def is_truth(self) -> bool:
        return self.posterior is None

    def _evaluator(self) -> SurrogateEvaluator:
        return SurrogateEvaluator(self.surrogate, self.request.weight)

    def _predicted(self, parameters: Array) -> Batch:
        coordinates = self.surrogate.encode(parameters)
        values, rows = self._evaluator().linearise_all(torch.tensor(coordinates))
        return {"values": values.numpy(), "jacobian": rows.numpy(), "coordinates": coordinates}

    def at_mean(self) -> Solution:
        batch = self._predicted(self.mean[None])
        return LowRankSolution(batch["values"][0], batch["jacobian"][0], self.surrogate.input_basis.duals)

    def samples(self, name: str, count: int, line: str, wanted: Wanted) -> Batches:
        if self.posterior is None:
            return super().samples(name, count, line, wanted)
        rng = np.random.default_rng([self.space.data.seed, STREAMS.index(name)])
        batch = self._predicted(self.posterior.sample(self.space.problem.prior, rng, count))
        return lambda: [batch]
