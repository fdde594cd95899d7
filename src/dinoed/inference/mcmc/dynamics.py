"""Hamiltonian trajectories on function space (Beskos, Pinski, Sanz-Serna and Stuart, 2011).

The Gaussian part, which is the reference in the subspace and the prior outside it, turns position into velocity by an
exact rotation. Only the remainder is integrated, by kicks. So a linear model needs one step, and no step size depends
on the mesh. The energy itself is infinite in the limit of fine meshes; its change is summed kick by kick.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import SolveError
from dinoed.inference.mcmc.reference import Reference

_DIVERGENT = 400.0  # a kick whose squared length exceeds the rank by this much ends the trajectory, in either direction


class Slope(NamedTuple):
    """The gradient of the misfit. The last two are empty where no rest moves."""

    along: Array  # ∂Φ/∂β
    across: Array  # ∂Φ/∂m
    push: Array  # the rest's covariance times that


class Point(NamedTuple):
    coordinates: Array
    rest: Array
    misfit: float
    residual: Array
    forecasts: Array
    shift: Array  # empty for the surrogate
    slope: Slope | None


class Flight(NamedTuple):
    """`end` is None if the trajectory broke off; `energy` is then the change up to there."""

    end: Point | None
    energy: float
    steps: int
    failed: bool = False  # whether it was a solve that broke it off


def _remainder(point: Point, standard: Array) -> float:
    return point.misfit + (point.coordinates @ point.coordinates - standard @ standard) / 2


def _force(reference: Reference, point: Point, standard: Array) -> Slope:
    """The remainder's gradient, over z."""
    if point.slope is None:
        raise ValueError("A trajectory needs the slope at every point.")
    return point.slope._replace(along=(point.slope.along + point.coordinates) @ reference.factor - standard)


def _square(force: Slope) -> float:
    return force.along @ force.along + force.across @ force.push


def _kick(force: Slope, velocity: Array, rest_velocity: Array, time: float) -> tuple[Array, Array, float]:
    """The new velocities, and the gain in kinetic energy."""
    gain = time**2 / 2 * _square(force) - time * (force.along @ velocity + force.across @ rest_velocity)
    return velocity - time * force.along, rest_velocity - time * force.push, gain


def rotate(position: Array, velocity: Array, angle: float) -> tuple[Array, Array]:
    cos, sin = math.cos(angle), math.sin(angle)
    return cos * position + sin * velocity, cos * velocity - sin * position


def fly(
    locate: Callable[[Array, Array], Point],
    reference: Reference,
    start: Point,
    velocity: Array,
    rest_velocity: Array,
    size: float,
    steps: int,
) -> Flight:
    """`locate` gives the point, with its slope, at β and a rest."""
    point, standard = start, reference.standardise(start.coordinates)
    force, energy = _force(reference, point, standard), 0.0
    limit = (_DIVERGENT + len(standard)) / (size / 2) ** 2
    with np.errstate(all="ignore"):
        for step in range(steps):
            if not _square(force) < limit:
                return Flight(None, math.inf, step)
            before = _remainder(point, standard)
            velocity, rest_velocity, first_gain = _kick(force, velocity, rest_velocity, size / 2)
            standard, velocity = rotate(standard, velocity, size)
            rest, rest_velocity = rotate(point.rest, rest_velocity, size)
            try:
                point = locate(reference.place(standard), rest)
            except SolveError:
                return Flight(None, energy, step, failed=True)
            force = _force(reference, point, standard)
            velocity, rest_velocity, second_gain = _kick(force, velocity, rest_velocity, size / 2)
            energy += first_gain + second_gain + _remainder(point, standard) - before
        if not (_square(force) < limit and math.isfinite(energy)):
            return Flight(None, math.inf, steps)
    return Flight(point, energy, steps)
