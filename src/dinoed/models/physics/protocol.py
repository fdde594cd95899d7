"""What a forward model must offer. Throughout, n counts parameters and d readings."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError


class Solution(Protocol):
    """The model solved at one parameter m, ready to apply its Jacobian J = dF/dm (d, n) there."""

    @property
    def values(self) -> Array:
        """F(m), shape (d,)."""

    def tangent(self, directions: Array) -> Array:
        """J · directions: (n, q) to (d, q)."""

    def adjoint(self, weights: Array) -> Array:
        """Jᵀ · weights: (d, q) to (n, q)."""


class ForwardModel(Protocol):
    def solve(self, parameter: Array) -> Solution:
        """Solve at m (n,). Raise `SolveError` if there is no solution."""


@dataclass(frozen=True)
class DenseSolution:
    """A `Solution` made of F(m) (d,) and the whole Jacobian (d, n)."""

    values: Array
    jacobian: Array

    def tangent(self, directions: Array) -> Array:
        return self.jacobian @ directions

    def adjoint(self, weights: Array) -> Array:
        return self.jacobian.T @ weights


@dataclass(frozen=True)
class LowRankSolution:
    """A `Solution` whose Jacobian is left (d, r) · rightᵀ (r, n)."""

    values: Array
    left: Array
    right: Array

    def tangent(self, directions: Array) -> Array:
        return self.left @ (self.right.T @ directions)

    def adjoint(self, weights: Array) -> Array:
        return self.right @ (self.left.T @ weights)


@dataclass(frozen=True)
class ValuesOnly:
    """The `Solution` of a model that has no derivatives."""

    values: Array

    def tangent(self, directions: Array) -> Array:
        raise DinoedError("This needs the model's derivatives, and it has none.")

    def adjoint(self, weights: Array) -> Array:
        return self.tangent(weights)


def jacobian_rows(solution: Solution, sensors: Array) -> Array:
    """The rows (k, n) of J at these sensors."""
    weights = np.zeros((len(solution.values), len(sensors)))
    weights[sensors, np.arange(len(sensors))] = 1.0
    return solution.adjoint(weights).T


def reduced_jacobian(solution: Solution, basis: Array) -> Array:
    """J · basis (d, r) in the basis's precision, by whichever of d adjoint or r tangent solves is fewer."""
    count = len(solution.values)
    if count >= basis.shape[1]:
        return solution.tangent(basis).astype(basis.dtype)
    return jacobian_rows(solution, np.arange(count)).astype(basis.dtype) @ basis
