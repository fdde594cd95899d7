"""How well particles fit the measurements, by the model or by a surrogate that errs."""

from dataclasses import dataclass

import numpy as np
import scipy  # it loads its slow parts on first use

from dinoed.arrays import Array, Indices
from dinoed.inference.mcmc.subspace import Subspace
from dinoed.inference.mcmc.target import Data
from dinoed.inference.particles.tempering import Misfit, Particles, no_misfit

_FALSE_ALARMS = 1e-4  # how often, at most, data that are drawn from the prior are said not to fit it
UNFIT = "The readings fit no draw of the prior. Check their units, the prior and noise.std."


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
        if len(errors) < 2:
            return no_misfit
        (count, size), bias = errors.shape, errors.mean(axis=0)
        covariance = (errors - bias).T @ (errors - bias) / count
        covariance += np.diag(1 + min(1.0, size / count) * np.diag(covariance))
        whitener = scipy.linalg.solve_triangular(np.linalg.cholesky(covariance), np.eye(size), lower=True)
        return lambda outputs: np.sum(((self.residuals(outputs) + bias) @ whitener.T) ** 2, axis=1) / 2

    def fits(self, particles: Particles, subspace: Subspace, misfit: Misfit | None = None) -> bool:
        """Whatever the model, over all data a posterior draw has χ² residuals, and χ² coordinates as a prior draw."""
        squares = 2 * (misfit or self)(particles.outputs), np.sum((particles.shifts @ subspace.duals) ** 2, axis=1)
        limits = scipy.stats.chi2.isf(_FALSE_ALARMS / 4, [len(self.columns), subspace.rank])
        return all(particles.weights @ (each > limit) < 0.5 for each, limit in zip(squares, limits, strict=True))
