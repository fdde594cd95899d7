"""Does a model's Jacobian agree with its values? Each output is judged on its own scale, so units do not matter."""

from dataclasses import dataclass

import numpy as np

from dinoed.arrays import Array
from dinoed.models.physics.functions.differences import is_single
from dinoed.models.physics.protocol import ForwardModel
from dinoed.models.priors.protocol import Prior

STEPS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
TOLERANCE = 1e-4
_DIRECTIONS = 4  # for an output's usual slope; along one direction it may be near 0 by chance
_FORGIVEN = 3e3  # an error of slope, in units of the output's rounding noise: 30 times what a step of 0.01 makes of it
_EPSILON, _SINGLE_EPSILON = float(np.finfo(float).eps), float(np.finfo(np.float32).eps)


@dataclass(frozen=True)
class JacobianCheck:
    """Relative errors: of J·v against central differences; and of wᵀ(J v) against (Jᵀw)ᵀv.

    The first are by step: that of the worst output, where each takes the best of this step and the longer ones.
    There are none for a function whose derivatives, if it has any, are themselves differences.
    """

    finite_differences: dict[float, float]
    adjoint: float
    fault: str | None = None  # of the prior, or of a function's runs
    notes: tuple[str, ...] = ()  # how a function runs
    noise: float | None = None  # in a function's values, over what they change in one prior standard deviation
    single_precision: bool = False

    @property
    def tangent_passed(self) -> bool:
        return min(self.finite_differences.values(), default=0.0) < TOLERANCE

    @property
    def passed(self) -> bool:
        return self.tangent_passed and self.adjoint < TOLERANCE and self.fault is None


def _rounding_noise(values: Array, ahead: Array, behind: Array, slopes: Array) -> Array:
    """Of each output: over the two shortest steps a smooth function is straight, so what bends it there is noise.

    An output that stands still at some step moves in jumps, and the smallest jump is noise too.
    """
    bends = np.abs(ahead + behind - 2 * values)[-2:].max(axis=0)
    wavering = np.abs(slopes[-1] - slopes[-2]) * STEPS[-1]
    moves = np.abs(np.vstack([ahead, behind]) - values)
    smallest_move = np.where(moves > 0, moves, moves.max(axis=0)).min(axis=0)
    jumps = np.where(moves.all(axis=0), 0.0, smallest_move)
    return np.max([bends, wavering, jumps, _EPSILON * np.abs(values)], axis=0)


def _scales(signal: Array, noise: Array, constant: Array, rounding: Array) -> Array:
    """What each output's errors are relative to: its usual slope, and more where noise hides that.

    `rounding` is the noise that single precision explains.
    """
    largest = float(signal.max()) or 1.0
    allowance = _FORGIVEN / TOLERANCE * noise + 1e-100 * largest
    allowance[constant] += 1e3 * _EPSILON / TOLERANCE * largest  # their own values say nothing of their units
    cleanest = np.argmax(signal / allowance)
    if signal[cleanest] > 0:
        allowance[cleanest] = 0.0  # or a solver that is noisy throughout would excuse any Jacobian
    return signal + np.maximum(allowance, _FORGIVEN / TOLERANCE * rounding)


def check_jacobian(model: ForwardModel, prior: Prior, seed: int = 0, single: bool = False) -> JacobianCheck:
    """Test at a prior sample, along another. `single` says that the model computes in single precision."""
    rng = np.random.default_rng(seed)
    offset, direction = prior.fluctuations(rng, 2).T
    point = prior.mean + offset

    def values_at(steps: Array) -> Array:
        return np.array([np.array(model.solve(point + step * direction).values, dtype=float) for step in steps])

    steps = np.array(STEPS)
    ahead, behind = values_at(steps), values_at(-steps)
    slopes = (ahead - behind) / (2 * steps[:, None])
    solution = model.solve(point)
    values = np.array(solution.values, dtype=float)
    tangents = np.array(solution.tangent(np.column_stack([direction, prior.fluctuations(rng, _DIRECTIONS - 1)])))
    tangent = tangents[:, 0]

    signal = np.maximum(np.abs(tangents).mean(axis=1), np.median(np.abs(slopes), axis=0))
    single = single or is_single(np.vstack([ahead, behind]))
    rounding = single * _SINGLE_EPSILON * np.abs(values)
    scales = _scales(signal, _rounding_noise(values, ahead, behind, slopes), ~slopes.any(axis=0), rounding)
    errors = np.minimum.accumulate(np.abs(slopes - tangent) / scales).max(axis=1)

    weights = rng.standard_normal(len(values)) / scales
    mismatch = abs(weights @ tangent - solution.adjoint(weights[:, None])[:, 0] @ direction)
    size = float(np.linalg.norm(signal / scales)) or 1.0
    by_step = dict(zip(STEPS, errors.tolist(), strict=True))
    return JacobianCheck(by_step, float(mismatch / size), single_precision=single)
