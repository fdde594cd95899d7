"""One chain's record of one stage, and the task that extends it.

The random numbers of a draw depend on the seed, the chain, the stage and the draw's number alone. So neither the
workers nor an interruption change a chain.
"""

import math
import time
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dinoed.arrays import Array
from dinoed.inference.mcmc.kernel import PDE, SURROGATE, Info, Kernel, State, step
from dinoed.inference.mcmc.reference import log_shares
from dinoed.inference.mcmc.target import Data, ExactMisfit
from dinoed.models.priors.parameters import scalars_of
from dinoed.problems.problem import Problem

FEWEST_DRAWS = 8  # whatever the limits, since diagnostics need some
_SMOOTHNESS = {PDE: 0.8, SURROGATE: 0.95}  # what a step size is tuned for: the surrogate's steps cost little
_BLOCK = 16  # draws of the rest that are made together
_SIZES = 1e-4, 3.0
_WATCHED_PARAMETERS, _WATCHED_READINGS = 64, 32


def spaced(count: int, most: int) -> Array:
    """At most this many numbers below `count`, spread by the golden ratio so that they follow no line of a grid."""
    if count <= most:
        return np.arange(count)
    return np.unique((np.arange(most) * (math.sqrt(5) - 1) / 2 % 1 * count).astype(int))


def watched(problem: Problem, data: Data) -> tuple[Array, Array]:
    """The parameters and the measurements whose every draw is kept, for the diagnostics. Named scalars all are."""
    scalars = np.array([scalar.place for scalar in scalars_of(problem.prior)], dtype=int)
    others = spaced(len(problem.prior.mean) - len(scalars), _WATCHED_PARAMETERS)
    return np.concatenate([others, scalars]), spaced(len(data.values), _WATCHED_READINGS)


@dataclass(frozen=True, eq=False)
class Chain:
    """Fields are too large to keep them all: there are their moments, and every `stride`-th one."""

    state: State
    origin: Array  # a shift near the draws, about which the moments are taken
    moments: Array  # (2, n): the sums of the first and second powers
    kept: Array  # shifts (count, n)
    stride: int = 1
    trace: dict[str, Array] = field(default_factory=dict)  # one row per draw

    @classmethod
    def starting(cls, state: State) -> "Chain":
        shift = state.point.shift
        return cls(state, shift, np.zeros((2, len(shift))), np.empty((0, len(shift))))

    def __len__(self) -> int:
        return len(self.trace.get("misfit", ()))


class Order(NamedTuple):
    """What a task is to do. It returns early when its seconds or solves are spent."""

    stream: tuple[int, ...]  # of random numbers
    length: int
    keep: int  # fields, at least
    seconds: float
    solves: float


def _adapted(state: State, info: Info, moves: Array) -> State:
    """With the step size nudged by the last move. `moves` counts the earlier ones of each kind and mode."""
    if math.isnan(info.smoothness):
        return state
    at = info.kind, info.mode
    sizes = state.sizes.copy()
    wanted = _SMOOTHNESS[info.kind]
    error = (info.smoothness - wanted) / math.sqrt(1 - wanted)
    gain = 1 / (moves[at] + 2) ** 0.6
    sizes[at] = np.clip(sizes[at] * math.exp(gain * error), *_SIZES)
    return state._replace(sizes=sizes)


def _row(kernel: Kernel, state: State, info: Info, parameters: Array, readings: Array) -> dict[str, object]:
    point = state.point
    row = info._asdict() | {
        "misfit": point.misfit,
        "parameter": point.shift[parameters],
        "residual": point.residual[readings],
        "residuals": point.residual,
        "forecast": point.forecasts,
        "home": log_shares(kernel.references, point.coordinates).argmax(),
        "size": state.sizes[info.kind, info.mode],
    }
    if kernel.learning and point.slope:
        row |= {"coordinates": point.coordinates, "gradient": point.slope.along}
    return row


def advance(problem: Problem, data: Data, kernel: Kernel, chain: Chain, order: Order) -> tuple[Chain, int]:
    """The chain, extended, and the solves that this took."""
    target, deadline = ExactMisfit(problem, data), time.monotonic() + order.seconds
    parameters, readings = watched(problem, data)
    state, moments, kept, stride = chain.state, chain.moments.copy(), list(chain.kept), chain.stride
    moves = np.zeros(state.sizes.shape)
    if len(chain):
        np.add.at(moves, (chain.trace["kind"], chain.trace["mode"]), 1)

    rows: list[dict[str, object]] = []
    for draw in range(len(chain), order.length):
        block, place = divmod(draw, _BLOCK)
        if not place or not rows:
            rests = kernel.subspace.draw_rests(problem.prior, np.random.default_rng([*order.stream, 1, block]), _BLOCK)
        state, info = step(kernel, target, state, np.random.default_rng([*order.stream, 2, draw]), rests[place])
        if kernel.learning:
            state = _adapted(state, info, moves)
        moves[info.kind, info.mode] += 1
        rows.append(_row(kernel, state, info, parameters, readings))
        offset = state.point.shift - chain.origin
        moments[0] += offset
        moments[1] += offset**2
        if (draw + 1) % stride == 0:
            kept.append(state.point.shift)
        if len(kept) == 2 * order.keep:
            kept, stride = kept[1::2], 2 * stride
        spent = time.monotonic() > deadline or target.tally.solves >= order.solves
        if spent and draw + 1 >= FEWEST_DRAWS:
            break

    trace = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    if len(chain):
        trace = {name: np.concatenate([old, trace[name]]) for name, old in chain.trace.items()}
    return Chain(state, chain.origin, moments, np.array(kept), stride, trace), target.tally.solves


def stacked(chains: list[Chain]) -> dict[str, Array]:
    """Their traces as (chain, draw, …), cut to the shortest."""
    length = min(map(len, chains))
    return {name: np.stack([chain.trace[name][:length] for chain in chains]) for name in chains[0].trace}
