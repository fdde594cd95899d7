"""The simulated data that designs are scored on, and the ways of scoring them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch

from dinoed.arrays import Array, Indices
from dinoed.inference.evaluators import PDEEvaluator, SurrogateEvaluator
from dinoed.inference.laplace import Posterior, score
from dinoed.placement.objectives import LinearisedObjective, Objective, ScoredObjective, SurrogateObjective
from dinoed.posterior.fit import fit_posterior
from dinoed.reduction.bases import InputBasis
from dinoed.samples.scoring import score_cases, scoring_cost
from dinoed.samples.tasks import STREAMS, Wanted
from dinoed.samples.workspace import Workspace, progress_bar
from dinoed.sensing.noise import Noise
from dinoed.storage.shards import Batch, concatenate
from dinoed.study.request import Request
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.training.bases import Cost, input_basis
from dinoed.training.settings import InputReducer

_SINGLE_PRECISION_UP_TO = 2e3  # the expected sum of a design's eigenvalues


@dataclass(eq=False)
class Scenario:
    """Parameters come from the prior or, after measurements, from their Laplace posterior."""

    space: Workspace
    request: Request
    surrogate: Surrogate | None
    device: str

    def __post_init__(self) -> None:
        self.costs: dict[str, Cost] = {}
        self.failed_solves = 0
        self.solvable = self.space.problem.make_model is not None

    def charge(self, line: str, cost: Cost) -> None:
        total = self.costs.setdefault(line, {})
        total |= {name: total.get(name, 0.0) + float(amount) for name, amount in cost.items()}

    def full(self, designs: list[list[int]]) -> Indices:
        """Designs of one size, with the installed sensors in front."""
        return np.array([[*self.request.constraints.installed, *design] for design in designs], dtype=np.intp)

    @cached_property
    def evaluator(self) -> SurrogateEvaluator:
        assert self.surrogate
        return SurrogateEvaluator(self.surrogate, self.request.weight, torch.float64, self.device)

    @cached_property
    def current(self) -> tuple[Posterior, dict[str, Any]] | None:
        """The posterior given the measurements so far, by the PDE where there is one."""
        if (measured := self.request.measured) is None:
            return None
        problem, noise, sensors = self.space.problem, self.request.noise, self.full([[]])[0, : len(measured)]
        evaluator = PDEEvaluator(problem.model, problem.prior, self.request.weight) if self.solvable else self.evaluator
        return fit_posterior(evaluator, sensors, measured, Noise(noise.std[sensors], noise.block(sensors, sensors)))

    def _linearised_by_surrogate(self, parameters: Array) -> Batch:
        assert self.surrogate
        coordinates = self.surrogate.encode(parameters)
        values, rows = self.evaluator.linearise_all(self.evaluator.tensor(coordinates))
        return {"values": values.cpu().numpy(), "jacobian": rows.cpu().numpy(), "coordinates": coordinates}

    def samples(self, name: str, count: int, line: str, basis: InputBasis | None = None) -> Batch:
        """Solved samples. Arrays hold none at a mean or from a posterior: there the surrogate stands in."""
        posterior, prior = self.current[0] if self.current else None, self.space.problem.prior
        if not self.solvable and name == "centre":
            return self._linearised_by_surrogate(prior.mean[None] + (posterior.shift if posterior else 0.0))
        if not self.solvable and posterior:
            rng = np.random.default_rng([self.space.data.seed, STREAMS.index(name)])
            return self._linearised_by_surrogate(posterior.sample(prior, rng, count))
        samples = self.space.samples(name, count, Wanted(basis=basis), posterior)
        self.charge(line, samples.as_cost())
        self.failed_solves += samples.failed
        return samples.load()

    def _data(self, name: str, values: Array) -> Array:
        """F plus noise at every candidate, drawn once so that all designs share it. Measured values are kept."""
        noise, measured = self.request.noise, self.request.measured
        draws = noise.draw(np.random.default_rng([self.request.seed, STREAMS.index(name), 17]), len(values))
        if measured is not None:
            sensors = self.full([[]])[0, : len(measured)]
            draws = noise.condition(draws, sensors, measured - values[:, sensors])
        return values + draws

    @cached_property
    def search_data(self) -> Array:
        return self._data("design", self.linearised_samples["values"])

    @cached_property
    def fresh_data(self) -> Array:
        """For scoring: a search's own score is biased upward."""
        settings = self.request.settings
        count = max(settings.samples, settings.verify_samples) if self.surrogate else settings.verify_samples
        return self._data("fresh", self.samples("fresh", count, "scoring")["values"])

    def by_pde(self, designs: Indices, data: Array, line: str, details: bool = False) -> Batch:
        space, step = self.space, max(1, self.space.shard_size // (8 * len(designs)))
        shared = self.request.weight if self.request.settings.goal else None, self.request.noise, designs, details
        blocks = [data[start : start + step] for start in range(0, len(data), step)]
        futures = [space.workers.submit(score_cases, space.problem, 0, len(rows), rows, *shared) for rows in blocks]
        parts = []
        with progress_bar(f"{line} by the PDE", len(data), " samples", leave=False) as bar:
            for future, rows in zip(futures, blocks, strict=True):
                parts.append(future.result())
                bar.update(len(rows))
        scores = concatenate(parts)
        cost = scoring_cost(scores, designs.shape[1])
        self.charge(line, cost)
        return scores | {"seconds": np.full(scores["steps"].shape, cost["cpu_seconds"] / scores["steps"].size)}

    def fresh_scores(self, designs: list[list[int]], details: int = 0) -> Batch:
        """Tables (N, D) on the fresh samples, by the surrogate if there is one; with details, on only that many."""
        full, data = self.full(designs), self.fresh_data[: details or None]
        if self.surrogate:
            return score(self.evaluator, self.request.noise, full, data, bool(details))
        return self.by_pde(full, data, "scoring", bool(details))

    @cached_property
    def basis(self) -> InputBasis:
        """The subspace that the linearised methods work in: the surrogate's, or the DIS."""
        if self.surrogate:
            return self.surrogate.input_basis
        basis, cost = input_basis(self.space, InputReducer())
        self.charge("baselines" if self.request.settings.method in ("spread", "random") else "bases", cost)
        return basis

    @cached_property
    def linearised_samples(self) -> Batch:
        line = "design_samples" if self.request.settings.method in ("search", "prior_samples") else "baselines"
        return self.samples("design", self.request.settings.samples, line, self.basis)

    def objective(self, method: str) -> Objective:
        request = self.request
        if method != "search":
            line = "design_samples" if request.settings.method in ("search", method) else "baselines"
            samples = (
                self.linearised_samples if method == "prior_samples" else self.samples("centre", 1, line, self.basis)
            )
            weight = self.basis.vectors.T @ (request.weight @ self.basis.vectors)
            return LinearisedObjective(request.criterion, samples["jacobian"], request.noise, weight)
        data = self.search_data
        if self.surrogate is None:
            return ScoredObjective(request.criterion, len(data), lambda designs: self.by_pde(designs, data, "search"))
        evaluator = self.evaluator
        values, rows = evaluator.linearise_all(evaluator.tensor(np.zeros((1, evaluator.size))))
        strength = np.sort(rows[0].square().sum(1).cpu().numpy() / request.noise.std**2)[::-1]
        sensors = len(request.constraints.installed) + request.constraints.capacity
        faint = np.abs(values[0].cpu().numpy()) < 1e3 * request.noise.std
        if strength[:sensors].sum() < _SINGLE_PRECISION_UP_TO and faint.all() and request.noise.matrix is None:
            evaluator = SurrogateEvaluator(self.surrogate, request.weight, torch.float32, self.device)
        return SurrogateObjective(request.criterion, evaluator, request.noise, data)
