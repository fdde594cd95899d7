"""Posteriors on a surrogate whose error is measured by the model where the particles have gone.

They are found in the surrogate's own coordinates, where the prior is N(0, I) and a step touches no field.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dinoed.arrays import Array, Indices, even_slices
from dinoed.deferred import torch
from dinoed.inference.mcmc.subspace import Subspace
from dinoed.inference.mcmc.target import Data
from dinoed.inference.particles.likelihood import Likelihood
from dinoed.inference.particles.runs import ModelRuns
from dinoed.inference.particles.tempering import DIRECTIONS, PER_DIRECTION, Misfit, Particles, Sampler, no_misfit
from dinoed.models.priors.gaussian import GaussianPrior
from dinoed.surrogate.checkpoint import Surrogate

_PROBES, _MOST_CORRECTIONS = 32, 4
_MOST_NUMBERS = 2**24  # in the pool
_BATCH = 2048  # draws, whose layers then fit the cache


class Guided(NamedTuple):
    particles: Particles  # equally weighted, with the corrected surrogate's outputs
    misfit: Misfit  # of the surrogate's own outputs at the measurements
    errors: Array  # (probes, measurements): what was last seen of its error, in units of the noise


class Guide:
    """Every posterior has `count` particles, and starts from one pool of `draws` times as many prior draws.

    A large pool saves most of the moves.
    """

    def __init__(
        self, surrogate: Surrogate, model: ModelRuns, rng: np.random.Generator, count: int, draws: int = 1
    ) -> None:
        self._surrogate, self._model, self._count = surrogate, model, count
        inputs, outputs = surrogate.input_basis, surrogate.output_basis
        size = count * int(np.clip(_MOST_NUMBERS // (count * (inputs.rank + outputs.rank)), 1, draws))
        self._points = rng.standard_normal((size, inputs.rank), np.float32)
        self._codes = np.vstack([self._coded(self._points[some]) for some in even_slices(size, _BATCH)])
        self._space = Subspace(inputs.vectors, inputs.duals)
        self._rests = self._space.draw_rests(model.problem.prior, rng, count)
        self._prior_errors = self._errors(self._points[:_PROBES], rng)

    def _coded(self, points: Array) -> Array:
        self._model.tally.spend(0)
        with torch.no_grad():
            return self._surrogate.network(torch.as_tensor(points, dtype=torch.float32))[0].numpy()

    def _decoded(self, codes: Array, columns: Indices | None) -> Array:
        basis, rows = self._surrogate.output_basis, slice(None) if columns is None else columns
        return basis.mean[rows] + codes @ basis.decoder[rows].T.astype(np.float32)

    def _shifts(self, points: Array, rng: np.random.Generator) -> Array:
        """What the surrogate does not see is drawn from the prior."""
        shifts = points @ self._space.vectors.T
        return shifts if self._space.whole else shifts + self._rests[rng.permutation(self._count)[: len(points)]]

    def _errors(self, points: Array, rng: np.random.Generator) -> Array:
        """At the model's outputs, with NaN where it fails."""
        runs = self._model(self._model.problem.prior.mean + self._shifts(points, rng))
        return runs - self._decoded(self._coded(points), self._model.kept)

    def outputs(self, parameters: Array, columns: Indices) -> Array:
        return self._decoded(self._coded(self._surrogate.encode(parameters)), columns)

    def _particles(self, points: Array, errors: Array, rng: np.random.Generator) -> Particles:
        outputs, seen = self._decoded(self._coded(points), self._model.kept), _finite(errors)
        return Particles(
            self._shifts(points, rng), outputs + seen.sum(axis=0) / max(len(seen), 1), np.zeros(len(points))
        )

    def prior(self, rng: np.random.Generator) -> Particles:
        return self._particles(self._points[: self._count], self._prior_errors, rng)

    def _informed(self, points: Array, data: Data) -> Subspace:
        """The directions in which, around these points, the data outweigh the prior. Proposals are fitted in them."""
        rows = np.linalg.qr(data.whiten(self._surrogate.output_basis.decoder[data.outputs]), mode="r")
        with torch.no_grad():
            jacobians = self._surrogate.network(torch.tensor(points), torch.tensor(rows, dtype=torch.float32))[1]
        stacked = jacobians.flatten(0, 1).double().numpy()
        strengths, axes = np.linalg.eigh(stacked.T @ stacked / len(points))
        count = int(np.clip(np.count_nonzero(strengths > 1), 1, min(DIRECTIONS, self._count // PER_DIRECTION)))
        leading = axes[:, -count:]
        return Subspace(leading, leading)

    def posterior(self, sampler: Sampler, likelihood: Likelihood, distinct: bool = False) -> Guided:
        """The error is measured anew until that changes the misfit no more than the chance of the probes does.

        `distinct` moves copies apart.
        """
        rng, rank, columns = sampler.rng, self._points.shape[1], likelihood.data.outputs
        pool = Particles(self._points, self._decoded(self._codes, columns), np.zeros(len(self._points)))
        local = replace(likelihood, columns=np.arange(len(columns)))

        def whitened(errors: Array) -> Array:
            return likelihood.data.whiten(_finite(errors)[:, likelihood.columns].T).T

        def simulate(points: Array) -> Array:
            return self._decoded(self._coded(points), columns)

        errors = self._prior_errors
        misfit = local.allowing_for(whitened(errors))
        informed = self._informed(self._points[np.argsort(misfit(pool.outputs))[:_PROBES]], likelihood.data)
        inner = replace(sampler, prior=GaussianPrior(np.zeros(rank), np.ones(rank)), subspace=informed)

        def drawn(misfit: Misfit, needed: int) -> Particles:
            weighted = replace(pool, log_weights=-misfit(pool.outputs))
            if weighted.effective < needed:
                count = max(needed, min(self._count, PER_DIRECTION * max(informed.rank, _PROBES // 2)))
                weighted = inner.bridge(pool, simulate, no_misfit, misfit, count)
            return weighted.resampled(rng, needed)

        for _ in range(_MOST_CORRECTIONS):
            probes = drawn(misfit, _PROBES)
            errors, earlier = self._errors(probes.shifts, rng), misfit
            misfit = local.allowing_for(whitened(errors))
            if np.std(misfit(probes.outputs) - earlier(probes.outputs)) < 1 + len(columns) / np.sqrt(_PROBES):
                break
        particles = drawn(misfit, self._count)
        points = (inner.move(particles, simulate, misfit) if distinct else particles).shifts
        sampler.mixed = inner.mixed
        return Guided(self._particles(points, errors, rng), misfit, whitened(errors))


def _finite(errors: Array) -> Array:
    return errors[np.isfinite(errors).all(axis=1)]
