"""Particles of the model's posterior, from the prior: on the model itself, or most of the way on a surrogate."""

from dataclasses import replace

import numpy as np

from dinoed.arrays import Array
from dinoed.inference.mcmc.subspace import Subspace, informed_subspace
from dinoed.inference.particles.guide import Guide
from dinoed.inference.particles.likelihood import Likelihood
from dinoed.inference.particles.runs import ModelRuns
from dinoed.inference.particles.tempering import DIRECTIONS, PER_DIRECTION, Particles, Sampler, no_misfit
from dinoed.models.priors.parameters import scalars_of
from dinoed.models.priors.protocol import Prior
from dinoed.numerics.linalg.eigen import leading_eigenpairs
from dinoed.surrogate.checkpoint import Surrogate


def proposal_subspace(prior: Prior, surrogate: Surrogate | None) -> Subspace:
    """All of a small prior. Of a large one the scalars, and the leading directions of the surrogate or the prior."""
    size = len(prior.mean)
    if surrogate:
        leading = surrogate.input_basis.duals[:, :DIRECTIONS]
    else:
        leading = leading_eigenpairs(lambda vectors: prior.mass @ vectors, size, DIRECTIONS, prior.covariance)[2]
    scalars = np.equal.outer(np.arange(size), [scalar.place for scalar in scalars_of(prior)])
    return informed_subspace(prior, [], np.hstack([scalars, leading]))


def enough_particles(subspace: Subspace, least: int) -> int:
    return max(least, PER_DIRECTION * subspace.rank)


def sample_posterior(
    model: ModelRuns, guide: Guide | None, likelihood: Likelihood, sampler: Sampler, count: int
) -> Particles:
    """Equally weighted. The last bridge is to the model's likelihood, so a poor surrogate costs only runs."""
    if guide is None:
        particles = sampler.bridge(sampler.draw(model, count), model, no_misfit, likelihood)
        return sampler.move(particles, model, likelihood)
    sampler.latest = guide.prior(sampler.rng)
    particles, misfit, _ = guide.posterior(sampler, likelihood, distinct=True)
    sampler.latest, width = particles, particles.outputs.shape[1]

    def both(parameters: Array) -> Array:
        return np.hstack([model(parameters), guide.outputs(parameters, likelihood.data.outputs)])

    particles = replace(particles, outputs=both(sampler.prior.mean + particles.shifts))
    particles = sampler.bridge(particles, both, lambda outputs: misfit(outputs[:, width:]), likelihood)
    return replace(particles, outputs=particles.outputs[:, :width]).resampled(sampler.rng)
