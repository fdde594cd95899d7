"""The sampler: a pure `init` and `step`. Each of its three moves leaves the exact posterior invariant.

- By the PDE: a Hamiltonian trajectory with an adjoint solve at every step.
- By the surrogate: a trajectory on its misfit, while the rest turns as in pCN. If the surrogate accepts, one PDE solve
  decides (delayed acceptance). Moves by the PDE are mixed in, to reach what the surrogate wrongly rules out.
- A jump to the same place in another mode, which the PDE accepts or rejects.

A move uses the reference of the mode that the point belongs to. That is drawn at random, and the chance of drawing it
again for the way back is part of the acceptance ratio.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import SolveError
from dinoed.inference.mcmc.dynamics import Flight, Point, Slope, fly, rotate
from dinoed.inference.mcmc.guide import Features
from dinoed.inference.mcmc.reference import Reference, log_shares
from dinoed.inference.mcmc.subspace import Subspace
from dinoed.inference.mcmc.target import ExactMisfit

PDE, SURROGATE = 0, 1
_ANGLES = math.pi / 3, 5 * math.pi / 6  # a quarter turn gives an independent draw from a Gaussian
_MOST_STEPS = 256
_CAREFUL = 0.1  # this share of trajectories has shorter steps, to get into and out of narrow places
_JUMPS = 0.5


@dataclass(frozen=True, eq=False)
class Kernel:
    subspace: Subspace
    references: tuple[Reference, ...]
    features: Features | None = None
    readout: Array | None = None
    guided: float = 0.0  # the share of moves that the surrogate steers
    learning: bool = False  # whether every point gets its slope, for warm-up to learn from


class State(NamedTuple):
    point: Point
    sizes: Array  # of a step, by the kind of move and the mode


class Info(NamedTuple):
    kind: int
    mode: int  # where the move began
    reached: int  # the mode of its end, if the energy allowed it; else `mode`
    steps: int
    smoothness: float  # the integrator's own chance of acceptance; NaN where that says nothing about the step size
    accepted: bool
    diverged: bool
    failed: int  # solves
    jumped: bool = False


def _locate(kernel: Kernel, target: ExactMisfit, coordinates: Array, rest: Array, sloped: bool = True) -> Point:
    subspace = kernel.subspace
    shift = subspace.join(coordinates, rest)
    solved = target.solve(shift)
    slope = None
    if sloped:
        gradient = target.gradient(solved)
        along = gradient @ subspace.vectors
        slope = Slope(along, rest, rest)
        if not subspace.whole:
            slope = Slope(along, gradient, target.prior.covariance(gradient) - subspace.vectors @ along)
    return Point(coordinates, rest, solved.misfit, solved.residual, solved.forecasts, shift, slope)


def init(kernel: Kernel, target: ExactMisfit, shift: Array) -> State:
    return State(_locate(kernel, target, *kernel.subspace.split(shift)), np.full((2, len(kernel.references)), 0.5))


def _accepts(rng: np.random.Generator, log_ratio: float) -> bool:
    return bool(-rng.exponential() < log_ratio)


def _own_mode(kernel: Kernel, point: Point, rng: np.random.Generator) -> tuple[int, float]:
    """A mode drawn by its share of the point, and the logarithm of that share."""
    shares = log_shares(kernel.references, point.coordinates)
    mode = int(np.argmax(shares + rng.gumbel(size=len(shares))))
    return mode, shares[mode]


def _schedule(reference: Reference, size: float, rng: np.random.Generator) -> tuple[float, int]:
    """The size and number of a trajectory's steps."""
    duration = rng.uniform(*_ANGLES) * reference.reach ** rng.uniform()
    size *= rng.uniform(0.2, 0.5) if rng.uniform() < _CAREFUL else rng.uniform(0.8, 1.2)
    steps = math.ceil(duration / size)
    return duration / steps, min(steps, _MOST_STEPS)


def _smoothness(flight: Flight) -> float:
    if flight.failed:  # either the steps were too long, or the model has no solution there
        return math.nan if flight.steps and abs(flight.energy) < 1 else 0.0
    return math.exp(-max(flight.energy, 0.0))


def _move(
    kernel: Kernel, target: ExactMisfit, state: State, rng: np.random.Generator, rest_velocity: Array
) -> tuple[Point, Info]:
    point, subspace = state.point, kernel.subspace
    mode, log_share = _own_mode(kernel, point, rng)
    kind = SURROGATE if rng.uniform() < kernel.guided else PDE
    size, steps = _schedule(kernel.references[mode], state.sizes[kind, mode], rng)
    velocity = rng.standard_normal(subspace.rank)

    if kind == SURROGATE and kernel.features and kernel.readout is not None:
        locate = partial(kernel.features.locate, kernel.readout)
        start = locate(point.coordinates, np.empty(0))
        flight = fly(locate, kernel.references[mode], start, velocity, np.empty(0), size, steps)
    else:
        locate = partial(_locate, kernel, target)
        try:
            start = point if point.slope else locate(point.coordinates, point.rest)
            flight = fly(locate, kernel.references[mode], start, velocity, rest_velocity, size, steps)
        except SolveError:
            flight = Flight(None, 0.0, 0, failed=True)

    end = flight.end
    diverged = end is None and not flight.failed
    info = Info(kind, mode, mode, steps, _smoothness(flight), False, diverged, int(flight.failed))
    if end is None:
        return point, info
    shares = log_shares(kernel.references, end.coordinates)
    if flight.energy < 1:
        info = info._replace(reached=int(shares.argmax()))
    if not _accepts(rng, shares[mode] - log_share - flight.energy):
        return point, info
    if kind == PDE:
        return end, info._replace(accepted=True)

    rest, _ = rotate(point.rest, rest_velocity, rng.uniform(*_ANGLES))
    try:
        proposal = _locate(kernel, target, end.coordinates, rest, kernel.learning)
    except SolveError:
        return point, info._replace(failed=1)
    if _accepts(rng, (point.misfit - start.misfit) - (proposal.misfit - end.misfit)):
        return proposal, info._replace(accepted=True)
    return point, info


def _log_density(point: Point) -> float:
    return -point.misfit - float(point.coordinates @ point.coordinates) / 2


def _jump(kernel: Kernel, target: ExactMisfit, point: Point, rng: np.random.Generator) -> tuple[Point, bool, bool]:
    """The next point, whether it jumped, and whether the solve failed. Half the jumps are mirrored, as modes may be."""
    references = kernel.references
    mode, log_share = _own_mode(kernel, point, rng)
    other = (mode + int(rng.integers(1, len(references)))) % len(references)
    coordinates = references[other].place(rng.choice([-1.0, 1.0]) * references[mode].standardise(point.coordinates))
    try:
        proposal = _locate(kernel, target, coordinates, point.rest, kernel.learning)
    except SolveError:
        return point, False, True
    way_back = log_shares(references, coordinates)[other] - log_share
    stretch = references[other].log_volume - references[mode].log_volume
    jumped = _accepts(rng, _log_density(proposal) - _log_density(point) + way_back + stretch)
    return proposal if jumped else point, jumped, False


def step(
    kernel: Kernel, target: ExactMisfit, state: State, rng: np.random.Generator, rest_velocity: Array | None = None
) -> tuple[State, Info]:
    """One draw. A failed solve is a rejection. A jump is as likely to come first as last, so a step is reversible.

    `rest_velocity` is a fresh one of `Subspace.draw_rests`, which are cheaper several at a time.
    """
    if rest_velocity is None:
        (rest_velocity,) = kernel.subspace.draw_rests(target.prior, rng, 1)
    order = rng.uniform() if len(kernel.references) > 1 else 1.0
    if order < _JUMPS / 2:
        point, jumped, failed = _jump(kernel, target, state.point, rng)
        point, info = _move(kernel, target, state._replace(point=point), rng, rest_velocity)
    elif order < _JUMPS:
        point, info = _move(kernel, target, state, rng, rest_velocity)
        point, jumped, failed = _jump(kernel, target, point, rng)
    else:
        point, info = _move(kernel, target, state, rng, rest_velocity)
        jumped = failed = False
    return state._replace(point=point), info._replace(jumped=jumped, failed=info.failed + failed)
