"""Gaussians that stand for the posterior of β, one per mode. They start as Laplace's and are fitted in warm-up."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dinoed.arrays import Array

_TRUST = 10.0  # the former fit counts as this many draws
_LONGEST = 8.0


def _power(matrix: Array, exponent: float) -> Array:
    eigenvalues, axes = np.linalg.eigh(matrix)
    return axes * np.maximum(eigenvalues, 1e-12) ** exponent @ axes.T


def _scatter(rows: Array) -> Array:
    """Their covariance, drawn towards the identity."""
    centred = rows - rows.mean(axis=0)
    return (centred.T @ centred + _TRUST * np.eye(rows.shape[1])) / (len(rows) + _TRUST)


def _widest(standard: Array) -> float:
    """The standard deviation along the widest direction. One half of the draws finds it, and the other measures it."""
    first, second = np.array_split(standard, 2)
    variances = [
        np.var(measured @ np.linalg.eigh(_scatter(searched))[1][:, -1])
        for searched, measured in ((first, second), (second, first))
    ]
    return float(np.sqrt(np.mean(variances)))


@dataclass(frozen=True, eq=False)
class Reference:
    """β = centre + factor · z, with z ~ N(0, I)."""

    centre: Array
    factor: Array
    log_mass: float  # Laplace's estimate
    reach: float = 1.0  # how far the posterior extends in z, which sets the length of a trajectory

    @classmethod
    def laplace(cls, centre: Array, jacobian: Array, log_mass: float) -> "Reference":
        """From the whitened Jacobian (k, r) at a mode."""
        _, singular, axes = np.linalg.svd(jacobian, full_matrices=False)
        shrinkage = 1 - 1 / np.sqrt(1 + singular**2)
        return cls(centre, np.eye(len(centre)) - axes.T * shrinkage @ axes, log_mass)

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.factor)

    @cached_property
    def log_volume(self) -> float:
        return float(np.linalg.slogdet(self.factor)[1])

    def standardise(self, coordinates: Array) -> Array:
        return (coordinates - self.centre) @ self._inverse.T

    def place(self, standard: Array) -> Array:
        return self.centre + self.factor @ standard

    def refitted(self, coordinates: Array, gradients: Array, stretch: float = 1.0) -> "Reference":
        """The Gaussian nearest in Fisher divergence to draws (N, r) with these gradients of the misfit.

        Its covariance Σ solves Σ Cov(gradient) Σ = Cov(z). Unlike a sample covariance, that has no sampling error
        where the posterior is Gaussian. A `stretch` above 1 lengthens the reach by at least that factor.
        """
        standard = self.standardise(coordinates)
        slopes = (gradients + coordinates) @ self.factor
        root = _power(_scatter(standard), 0.5)
        covariance = root @ _power(root @ _scatter(slopes) @ root, -0.5) @ root
        mean = standard.mean(axis=0) - covariance @ slopes.mean(axis=0)
        reach = _widest(standard @ _power(covariance, -0.5))
        if stretch > 1:
            reach = max(reach, self.reach * stretch)
        factor = self.factor @ _power(covariance, 0.5)
        return Reference(self.place(mean), factor, self.log_mass, float(np.clip(reach, 1.0, _LONGEST)))


def log_shares(references: tuple[Reference, ...], coordinates: Array) -> Array:
    """How likely each mode is to be the one that β belongs to."""
    if len(references) == 1:
        return np.zeros(1)
    densities = np.array(
        [each.log_mass - each.log_volume - np.sum(each.standardise(coordinates) ** 2) / 2 for each in references]
    )
    return densities - np.logaddexp.reduce(densities)
