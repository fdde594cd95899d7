"""Particles of the model's posterior, from the prior: on the model itself, or most of the way on a surrogate."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, stats

from dinoed.arrays import Array, Indices
from dinoed.inference.mcmc.subspace import Subspace, informed_subspace
from dinoed.inference.mcmc.target import Data
from dinoed.inference.particles.runs import ModelRuns
from dinoed.inference.particles.tempering import Misfit, Particles, Sampler, Simulate, no_misfit
from dinoed.models.priors.parameters import scalars_of
from dinoed.models.priors.protocol import Prior
from dinoed.numerics.linalg.eigen import leading_eigenpairs
from dinoed.surrogate.checkpoint import Surrogate

_DIRECTIONS = 64  # of a large field, in which proposals are fitted
_PER_DIRECTION = 8  # particles, with fewer of which no covariance can be fitted
_PROBES, _MOST_CORRECTIONS = 32, 4
_FALSE_ALARMS = 1e-4  # how often, at most, data that are drawn from the prior are said not to fit it
UNFIT = "The readings fit no draw of the prior. Check their units, the prior and noise.std."


def proposal_subspace(prior: Prior, surrogate: Surrogate | None) -> Subspace:
    """All of a small prior. Of a large one the scalars, and the leading directions of the surrogate or the prior."""
    size = len(prior.mean)
    if surrogate:
        leading = surrogate.input_basis.duals[:, :_DIRECTIONS]
    else:
        leading = leading_eigenpairs(lambda vectors: prior.mass @ vectors, size, _DIRECTIONS, prior.covariance)[2]
    scalars = np.equal.outer(np.arange(size), [scalar.place for scalar in scalars_of(prior)])
    return informed_subspace(prior, [], np.hstack([scalars, leading]))


def enough_particles(subspace: Subspace, least: int) -> int:
    return max(least, _PER_DIRECTION * subspace.rank)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Of the measurements, which are these columns of the particles' outputs."""

    data: Data
    columns: Indices

    def residuals(self, outputs: Array) -> Array:
        return self.data.whiten((outputs[:, self.columns] - self.data.values).T).T

    def __call__(self, outputs: Array) -> Array:
        return np.sum(self.residuals(outputs) ** 2, axis=1) / 2

    def allowing_for(self, errors: Array) -> Misfit:
        """The misfit of a surrogate with these whitened errors (M, k): their mean is added, and their spread is noise.

        M errors show at most M directions, so the variances stand in for the others.
        """
        (count, size), bias = errors.shape, errors.mean(axis=0)
        covariance = (errors - bias).T @ (errors - bias) / count
        covariance += np.diag(1 + min(1.0, size / count) * np.diag(covariance))
        whitener = linalg.solve_triangular(np.linalg.cholesky(covariance), np.eye(size), lower=True)
        return lambda outputs: np.sum(((self.residuals(outputs) + bias) @ whitener.T) ** 2, axis=1) / 2

    def fits(self, particles: Particles, subspace: Subspace) -> bool:
        """Whatever the model, over all data a posterior draw has χ² residuals, and χ² coordinates as a prior draw."""
        squares = 2 * self(particles.outputs), np.sum((particles.shifts @ subspace.duals) ** 2, axis=1)
        limits = stats.chi2.isf(_FALSE_ALARMS / 4, [len(self.columns), subspace.rank])
        return all(particles.weights @ (each > limit) < 0.5 for each, limit in zip(squares, limits, strict=True))


@dataclass(frozen=True, eq=False)
class Posteriors:
    """Both simulators put out the same columns."""

    model: ModelRuns
    surrogate: Simulate | None
    likelihood: Likelihood

    def _corrected(self, sampler: Sampler, surrogate: Simulate, count: int) -> tuple[Particles, Misfit]:
        """Particles of the surrogate's posterior, and its misfit. Its error is measured anew while that shrinks."""
        particles, likelihood = sampler.draw(surrogate, count), self.likelihood
        misfit: Misfit = no_misfit
        variance = np.inf
        for _ in range(_MOST_CORRECTIONS):
            probes = particles.resampled(sampler.rng, _PROBES)
            truth = self.model(sampler.prior.mean + probes.shifts)
            errors = likelihood.residuals(truth) - likelihood.residuals(probes.outputs)
            errors = errors[np.isfinite(errors).all(axis=1)]
            if len(errors) < 2:
                break
            earlier, misfit = misfit, likelihood.allowing_for(errors)
            particles = sampler.bridge(particles, surrogate, earlier, misfit)
            last, variance = variance, errors.var(axis=0).sum()
            if not variance < last / 2:
                break
        return particles, misfit

    def sample(self, sampler: Sampler, count: int) -> Particles:
        """Equally weighted. The last bridge is to the model's likelihood, so a poor surrogate costs only runs."""
        model, surrogate, likelihood = self.model, self.surrogate, self.likelihood
        if surrogate is None:
            return sampler.move(
                sampler.bridge(sampler.draw(model, count), model, no_misfit, likelihood), model, likelihood
            )
        particles, misfit = self._corrected(sampler, surrogate, count)
        particles, width = sampler.move(particles, surrogate, misfit), particles.outputs.shape[1]

        def both(parameters: Array) -> Array:
            return np.hstack([model(parameters), surrogate(parameters)])

        particles = replace(particles, outputs=both(sampler.prior.mean + particles.shifts))
        particles = sampler.bridge(particles, both, lambda outputs: misfit(outputs[:, width:]), likelihood)
        return replace(particles, outputs=particles.outputs[:, :width]).resampled(sampler.rng)
